// The scrolling plots. Each row from the node has `t`, and a list of numbers under each key.

import { byId, legendItems, make } from './dom.js';
import { keepDrawn } from './pacing.js';
import { AXIS_COLOURS, channelColour, colourOf, LINE, QUIET, rem } from './palette.js';

const PERIOD_MS = 500;
const LONGEST_STEP = 1.5; // s between two rows, beyond which a line is broken
const ALWAYS_IN_RANGE = 50; // of the newest rows
const NIS_RANGE = [-2.5, 3]; // powers of ten
const AXES = ['x', 'y', 'z'].map((name, index) => [name, AXIS_COLOURS[index]]);

let rows = [];
let span = 0;
let newest = 'now';
let speed = 1; // of a replay

export function addRows(added) {
  for (const row of added) {
    if (row.t - rows.at(-1)?.t > LONGEST_STEP) rows.push({ t: row.t });
    rows.push(row);
  }
  rows = rows.filter((row) => row.t >= rows.at(-1).t - span);
  for (const card of byId('plots').querySelectorAll('section[hidden]')) {
    card.hidden = !added.some((row) => row[card.dataset.key]);
  }
}

/** The plots then keep their last minute of data. */
export function stopRows() {
  rows = rows.slice(0, rows.findLastIndex((row) => Object.keys(row).length > 1) + 1);
  newest = 'end';
}

export function clearRows() {
  rows = [];
}

const ages = () => rows.map((row) => row.t - rows.at(-1).t);
const column = (key, index) => rows.map((row) => row[key]?.[index] ?? null);

function line(key, index, color, style = {}) {
  return { x: ages(), y: column(key, index), mode: 'lines', line: { color, width: 2, ...style } };
}

const lines = (key, names) => names.map(([, colour], index) => line(key, index, colour));

function axis(extra) {
  return { gridcolor: LINE, zerolinecolor: LINE, nticks: 5, exponentformat: 'e', ...extra };
}

/** An old spike, as at the start, leaves the plot, or it would flatten all that came after. */
function reach(...columns) {
  const sizes = rows.map((_, i) => Math.max(...columns.map((one) => Math.abs(one[i]))));
  const usual = sizes.filter(Boolean).sort((a, b) => a - b);
  const typical = usual[Math.floor(0.8 * usual.length)] ?? 1;
  return 1.25 * Math.max(typical, ...sizes.slice(-ALWAYS_IN_RANGE));
}

/** One polygon for each stretch in which the bound is known. */
function band(bound, colour) {
  const t = ages();
  const [x, y] = [[], []];
  let start = 0;
  for (let end = 0; end <= bound.length; end++) {
    if (end < bound.length && bound[end] !== null) continue;
    if (end > start) {
      const [times, sizes] = [t.slice(start, end), bound.slice(start, end)];
      x.push(...times, ...times.reverse(), null);
      y.push(...sizes, ...sizes.reverse().map((size) => -size), null);
    }
    start = end + 1;
  }
  return { x, y, mode: 'none', fill: 'toself', fillcolor: `${colour}38` };
}

function errorFigure() {
  const [traces, axes] = [[], { xaxis: { anchor: 'y3' } }];
  AXES.forEach(([, colour], index) => {
    const suffix = index ? index + 1 : '';
    const [bound, error] = [column('bound', index), line('error', index, colour)];
    const top = 1 - index * 0.35;
    const most = reach(bound, error.y);
    axes[`yaxis${suffix}`] = axis({ domain: [Math.max(top - 0.3, 0), top], range: [-most, most] });
    traces.push(...[band(bound, colour), error].map((one) => ({ ...one, yaxis: `y${suffix}` })));
  });
  return { traces, axes };
}

function innovationFigure(sensors) {
  const [lowest, highest] = NIS_RANGE.map((power) => 10 ** (0.95 * power));
  const clipped = (nis) => nis === null ? null : Math.min(Math.max(nis, lowest), highest);
  // Each trace is one path, whose round caps make the dots. Markers would be thousands of elements.
  const dots = (key, index, color, width) => {
    const [x, y, t] = [[], [], ages()];
    column(key, index).map(clipped).forEach((nis, i) => {
      if (nis === null) return;
      x.push(t[i], t[i] + 0.05, null);
      y.push(nis, nis, null);
    });
    return { x, y, mode: 'lines', line: { color, width, simplify: false } };
  };
  const traces = sensors.flatMap(([, colour], index) => [
    dots('fused', index, colour, 0.2 * rem()),
    dots('rejected', index, colour, 0.5 * rem()),
  ]);
  const ticks = { tickvals: [0.01, 1, 100], exponentformat: 'none' };
  return { traces, axes: { yaxis: axis({ type: 'log', range: NIS_RANGE, ...ticks }) } };
}

function fieldFigure() {
  const wanted = AXES.map(([, colour], i) => line('wanted', i, `${colour}55`, { width: 7 }));
  return { traces: [...wanted, ...lines('field', AXES)] };
}

function draw(element, { traces, axes = {} }) {
  const size = rem();
  const layout = {
    width: element.clientWidth,
    height: element.clientHeight,
    margin: { l: 3.4 * size, r: 1.2 * size, t: 0.3 * size, b: 1.5 * size },
    paper_bgcolor: 'transparent',
    plot_bgcolor: 'transparent',
    font: { color: QUIET, size: 0.9 * size, family: 'system-ui, sans-serif' },
    showlegend: false,
    yaxis: axis(),
    ...axes,
    xaxis: axis({
      range: [-span, 0],
      tickvals: [-span, -span / 2, 0],
      ticktext: [`−${speed * span} s`, `−${speed * span / 2} s`, newest],
      ...axes.xaxis,
    }),
  };
  return Plotly.react(element, traces, layout, { staticPlot: true });
}

function addPlot(key, title, note, names, figure = () => ({ traces: lines(key, names) })) {
  const plot = make('div', 'plot');
  const legend = make('ul', 'legend', ...legendItems(names));
  const card = make('section', '', make('h2', '', title, make('small', '', note), legend), plot);
  card.dataset.key = key;
  byId('plots').append(card);
  keepDrawn(plot, PERIOD_MS, () => draw(plot, figure()));
  return card;
}

export function setUpPlots(layout, playback) {
  [span, speed] = [layout.span, playback?.rate ?? 1];
  if (layout.estimating) {
    const sensors = layout.innovating.map((name) => [name, colourOf(name, layout)]);
    const note = 'degrees about the body axes, inside the shaded 3σ';
    addPlot('error', 'Error', note, AXES, errorFigure);
    addPlot('rate', 'Rate', '°/s', AXES);
    addPlot('bias', 'Gyro bias', '°/s', AXES);
    addPlot(
      'nis',
      'Innovations',
      'about 1; big dots: rejected',
      sensors,
      () => innovationFigure(sensors),
    );
  }
  if (layout.cage) addPlot('field', 'Cage field', 'µT; pale: wanted', AXES, fieldFigure);
  for (const [topic, plot] of Object.entries(layout.commands)) {
    const names = plot.lines.map((name, index) => [name, channelColour(index)]);
    addPlot(topic, plot.title, plot.unit, names).hidden = !plot.always;
  }
}
