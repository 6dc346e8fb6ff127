// For a calibration recording: which directions have been covered, and whether that is enough.

import { byId, make, write } from './dom.js';

const FACES = ['+x', '−x', '+y', '−y', '+z', '−z'];
const VERDICTS = {
  nothing: ['quiet', 'Not enough to calibrate it. Turn it until the grey cells fill.'],
  hard_iron: ['', 'Enough for hard iron. Soft iron needs more directions.'],
  soft_iron: ['good', 'Enough for hard and soft iron: adcs calibrate mag will work.'],
};

function faces({ covered, latest }) {
  const perFace = covered.length / FACES.length;
  const cells = covered.map((isCovered, i) =>
    make('span', i === latest ? 'latest' : isCovered ? 'covered' : '')
  );
  return FACES.map((name, face) => {
    const grid = make('div', 'cells', ...cells.slice(face * perFace, (face + 1) * perFace));
    grid.style.gridTemplateColumns = `repeat(${Math.sqrt(perFace)}, 1fr)`;
    return make('div', 'quiet', grid, name);
  });
}

function magnetometer([name, coverage]) {
  const share = coverage.covered.filter(Boolean).length / coverage.covered.length;
  const [tone, verdict] = VERDICTS[coverage.determined];
  return [
    make('div', 'faces', ...faces(coverage)),
    make('p', tone, `${name}, ${Math.round(100 * share)} % covered. ${verdict}`),
  ];
}

function sweepProgress({ seconds, needed }) {
  const bar = Object.assign(make('progress'), { max: needed, value: seconds });
  return [
    bar,
    seconds >= needed
      ? make('p', 'good', 'Enough for adcs calibrate cage. You can end the run.')
      : make(
        'p',
        '',
        `Swept for ${Math.floor(seconds)} of ${needed} s. Hold the magnetometer still.`,
      ),
  ];
}

export function showCoverage({ coverage, sweep }) {
  const parts = sweep ? sweepProgress(sweep) : Object.entries(coverage ?? {}).flatMap(magnetometer);
  byId('coverage-card').hidden = !parts.length;
  write('coverage-note', sweep ? "the cage's sweep" : "the field's directions, in sensor axes");
  byId('coverage').replaceChildren(...parts);
}
