// The 3D view, in reference axes: the estimate is solid, and the truth and candidates are outlines.

import { byId, legendItems, make, write } from './dom.js';
import { placeLabels } from './labels.js';
import { keepDrawn } from './pacing.js';
import { AXIS_COLOURS, colourOf, LINE, QUIET, rem, TEXT } from './palette.js';
import {
  arrow,
  edges,
  ring,
  rotate,
  SATELLITE,
  scaled,
  solid,
  TABLE,
  UNIT_AXES,
} from './shapes.js';

const PERIOD_MS = 90;
const [BODY_AXIS, VECTOR, REFERENCE_AXIS, EXTENT] = [0.95, 1.2, 1.4, 1.7]; // lengths
const OUTLINE_GROWTH = 0.05; // so that outlines that agree do not hide each other
const OPTIONS = { displayModeBar: false, scrollZoom: false };

let camera = {
  eye: { x: 0.78, y: -0.78, z: 0.5 },
  center: { x: 0, y: 0, z: 0.04 },
  up: { x: 0, y: 0, z: 1 },
};

const coordinates = (points) =>
  Object.fromEntries(
    [...'xyz'].map((name, i) => [name, points.map((point) => point?.[i] ?? null)]),
  );

/** Gathers everything into two traces, since Plotly's cost is mostly for each trace. */
class Drawing {
  #mesh = { points: [], colours: [] };
  #lines = { points: [], colours: [] };
  labels = [];

  addSolid(triangles, colour) {
    this.#mesh.points.push(...triangles.flat());
    this.#mesh.colours.push(...triangles.map(() => colour));
  }

  addLine(points, colour) {
    this.#lines.points.push(...points, null);
    this.#lines.colours.push(...points.map(() => colour), colour);
  }

  addLabel(text, point, colour) {
    this.labels.push({ text, point, colour });
  }

  addArrow(text, direction, length, radius, colour) {
    this.addSolid(arrow(direction, length, radius), colour);
    this.addLabel(text, scaled(direction, length + 0.12), colour);
  }

  traces() {
    const [mesh, lines] = [this.#mesh, this.#lines];
    const corner = (which) => mesh.colours.map((_, face) => 3 * face + which);
    return [
      {
        type: 'scatter3d',
        mode: 'lines',
        ...coordinates(lines.points),
        line: { color: lines.colours, width: 0.22 * rem() },
      },
      {
        type: 'mesh3d',
        ...coordinates(mesh.points),
        i: corner(0),
        j: corner(1),
        k: corner(2),
        facecolor: mesh.colours,
        flatshading: true,
        lighting: { ambient: 0.7, diffuse: 0.55, specular: 0.05, facenormalsepsilon: 0 },
      },
    ];
  }
}

function addReference(drawing, layout) {
  const names = layout.in_orbit ? ['GCRS x', 'GCRS y', 'GCRS z'] : ['east', 'north', 'up'];
  const horizon = ring([0, 0, 1], 0, VECTOR, 48);
  drawing.addLine([...horizon, horizon[0]], LINE);
  UNIT_AXES.forEach((axis, i) => {
    drawing.addLine([[0, 0, 0], scaled(axis, REFERENCE_AXIS)], LINE);
    drawing.addLabel(names[i], scaled(axis, REFERENCE_AXIS + 0.1), QUIET);
  });
}

function addEstimate(drawing, body, { q, vectors }, layout) {
  for (const { bottom, top, radius, corners, colour } of body) {
    const triangles = solid([0, 0, 1], [[bottom, radius], [top, radius]], corners);
    drawing.addSolid(triangles.map((three) => three.map((point) => rotate(q, point))), colour);
  }
  UNIT_AXES.forEach((axis, i) => {
    drawing.addArrow('xyz'[i], rotate(q, axis), BODY_AXIS, 0.02, AXIS_COLOURS[i]);
  });
  for (const [name, direction] of Object.entries(vectors)) {
    drawing.addArrow(name, direction, VECTOR, 0.012, colourOf(name, layout));
  }
}

function addOutline(drawing, body, q, size, colour) {
  const axes = UNIT_AXES.map((axis) => [[0, 0, 0], scaled(axis, BODY_AXIS)]);
  for (const points of [...body.flatMap(edges), ...axes]) {
    drawing.addLine(points.map((point) => rotate(q, scaled(point, size))), colour);
  }
}

function draw(element, { layout, estimate, others }) {
  const [drawing, body] = [new Drawing(), layout.in_orbit ? SATELLITE : TABLE];
  if (estimate?.q) addEstimate(drawing, body, estimate, layout);
  addReference(drawing, layout);
  if (others?.truth) addOutline(drawing, body, others.truth, 1 + OUTLINE_GROWTH, TEXT);
  Object.entries(others?.candidates ?? {}).forEach(([name, q], i) => {
    if (q) addOutline(drawing, body, q, 1 + (i + 2) * OUTLINE_GROWTH, colourOf(name, layout));
  });
  const axis = () => ({ visible: false, range: [-EXTENT, EXTENT] });
  // Plotly fits a scene to its height alone.
  const size = Math.min(1, 0.9 * element.clientWidth / element.clientHeight);
  const aspectratio = { x: size, y: size, z: size };
  const scene = { xaxis: axis(), yaxis: axis(), zaxis: axis(), aspectratio, camera };
  placeLabels(byId('scene-labels'), drawing.labels, camera, size / (2 * EXTENT));
  return Plotly.react(element, drawing.traces(), {
    width: element.clientWidth,
    height: element.clientHeight,
    margin: { l: 0, r: 0, t: 0, b: 0 },
    paper_bgcolor: 'transparent',
    showlegend: false,
    scene: { ...scene, aspectmode: 'manual', dragmode: 'turntable', hovermode: false },
  }, OPTIONS);
}

/** `known` is kept up to date by the caller. */
export async function setUpScene(known) {
  const [element, { layout }] = [byId('scene'), known];
  if (!document.createElement('canvas').getContext('webgl')) {
    const advice = 'The 3D view needs WebGL. Turn on graphics acceleration in this browser.';
    element.append(make('p', 'quiet', advice));
    return;
  }
  write('scene-note', 'drag to look around');
  byId('scene-legend').append(...legendItems([
    ['estimate (solid)', '#8fabd1'],
    ['truth (outline)', TEXT],
    ...layout.candidates.map((name) => [`${name} (outline)`, colourOf(name, layout)]),
    ...layout.vectors.map((name) => [name, colourOf(name, layout)]),
  ]));
  await draw(element, known);
  // Each drawing sets the camera, so it has to be the one that a drag has got to.
  for (const event of ['plotly_relayouting', 'plotly_relayout']) {
    element.on(event, (change) => camera = change['scene.camera'] ?? camera);
  }
  keepDrawn(element, PERIOD_MS, () => draw(element, known));
}
