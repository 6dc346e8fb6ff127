// Draws each figure. Those over time show the same stretch, and are drawn again when it changes.
/* global Plotly, inView */

const TIME = 'time (s)';
const LOWEST_SHARE = 0.02; // of a curve's values, which may dip below a logarithmic axis
const NARROW = 500; // pixels, on which only whole decades have room for a label
const toolbar = document.querySelector('nav');
let zoom = null;

const unitOf = (axis) => axis?.title?.text?.match(/\(([^()]*)\)$/)?.[1] ?? '';
const spaced = (unit) => /^(°|$)/.test(unit) ? unit : ` ${unit}`;
const axisKey = (trace) => `yaxis${(trace.yaxis ?? 'y').slice(1).replace(/^1$/, '')}`;

const figures = [...document.querySelectorAll('script.figure')].map((source) => {
  const { data, layout } = JSON.parse(source.textContent);
  const isOverTime = layout.xaxis?.title?.text === TIME;
  const isUnified = isOverTime && !layout.hovermode;
  for (const trace of data.filter((one) => one.line && !one.hovertemplate && !one.hoverinfo)) {
    const axis = layout[axisKey(trace)], unit = spaced(unitOf(axis));
    const range = (i) => `%{customdata[${i}]:${axis?.hoverformat}}`;
    const value = `${trace.low ? `${range(0)} to ${range(1)}` : '%{y}'}${unit}`;
    const place = isUnified ? '' : ` at %{x}${spaced(unitOf(layout.xaxis))}`;
    const name = trace.text ? '%{text}' : '%{fullData.name}';
    trace.hovertemplate = `${name}: ${value}${place}<extra></extra>`;
  }
  Object.assign(layout, {
    showlegend: false,
    hovermode: isUnified ? 'x unified' : 'closest',
    hoversubplots: 'axis',
    font: { family: 'system-ui, sans-serif', size: 12, color: '#1c2430' },
  });
  if (isOverTime) {
    Object.assign(layout.xaxis, { hoverformat: '.3~f', unifiedhovertitle: { text: '%{x} s' } });
  }
  return { element: source.previousElementSibling, data, layout, isOverTime, width: 0 };
});

// A whole angle dips towards zero now and then, which would take up most of such an axis.
function logRange(traces) {
  const values = traces.map((one) => one.y.filter((y) => y > 0).sort((a, b) => a - b))
    .filter((sorted) => sorted.length);
  if (!values.length) return undefined;
  const low = Math.min(...values.map((sorted) => sorted[Math.floor(LOWEST_SHARE * sorted.length)]));
  return [Math.log10(low) - 0.2, Math.log10(Math.max(...values.map((one) => one.at(-1)))) + 0.1];
}

function draw(figure, width = figure.element.parentElement.clientWidth) {
  const { element, isOverTime } = figure, layout = structuredClone(figure.layout);
  const range = isOverTime ? zoom ?? layout.xaxis.range : figure.zoom;
  for (const trace of figure.data) trace.isZoomed = isOverTime && zoom;
  const data = figure.data.map((trace) =>
    inView(trace, range, width, layout[axisKey(trace)]?.type === 'log')
  );
  if (range) layout.xaxis.range = layout.xaxis.type === 'log' ? range.map(Math.log10) : [...range];
  for (const key of Object.keys(layout).filter((key) => key.startsWith('yaxis'))) {
    const axis = layout[key], own = data.filter((one) => axisKey(one) === key);
    axis.fixedrange = true;
    axis.automargin ??= !isOverTime; // those over time keep one margin, so that they line up
    if (isOverTime && zoom && axis.visible !== false) delete axis.range;
    if (axis.type !== 'log' || axis.range) continue;
    if (isOverTime) axis.range = logRange(own.filter((one) => one.visible !== false));
    if (axis.range) axis.dtick = axis.range[1] - axis.range[0] > 2.5 ? 1 : undefined;
    if (axis.range && !axis.dtick && axis.range[1] - axis.range[0] > 0.8) axis.dtick = 'D2';
  }
  if (layout.xaxis.type === 'log' && width < NARROW) layout.xaxis.dtick = 1;
  if (layout.aspect) layout.height = Math.round(width * layout.aspect) + 50;
  layout.width = figure.width = width;
  Plotly.react(element, data, layout, {
    displaylogo: false,
    showTips: false,
    doubleClick: false,
    modeBarButtons: [['toImage']],
    displayModeBar: matchMedia('(hover: none)').matches ? false : 'hover',
  });
  for (const svg of element.querySelectorAll('.main-svg')) {
    svg.setAttribute('viewBox', `0 0 ${width} ${layout.height}`);
  }
}

function wholeRun() {
  const ends = figures.filter((one) => one.isOverTime).flatMap((one) => one.whole);
  return [Math.min(...ends), Math.max(...ends)];
}

function zoomTo(range) {
  const [first, last] = wholeRun();
  if (range) {
    const span = Math.min(range[1] - range[0], last - first);
    const from = Math.max(Math.min(range[0], last - span), first);
    range = span < last - first ? [from, from + span] : null;
  }
  zoom = range;
  const digits = zoom ? Math.min(Math.max(2 - Math.floor(Math.log10(zoom[1] - zoom[0])), 0), 6) : 0;
  toolbar.querySelector('output').value = zoom
    ? `${zoom.map((t) => t.toFixed(digits)).join(' to ')} s`
    : '';
  for (const figure of figures) if (figure.isOverTime) draw(figure);
}

function useTool(name) {
  const [from, to] = zoom ?? wholeRun(), span = to - from;
  const moves = { in: [1 / 3, -1 / 3], out: [-1, 1], earlier: [-0.5, -0.5], later: [0.5, 0.5] };
  zoomTo(moves[name] && [from + moves[name][0] * span, to + moves[name][1] * span]);
}

function follow(figure) {
  const { element, isOverTime } = figure;
  const show = (range) => {
    if (isOverTime) return zoomTo(range);
    figure.zoom = range && (figure.layout.xaxis.type === 'log' ? range.map((x) => 10 ** x) : range);
    draw(figure);
  };
  figure.whole = [...element.layout.xaxis.range];
  element.on('plotly_relayout', (change) => {
    if (change['xaxis.autorange']) show(undefined);
    else if (Object.keys(change).some((key) => key.startsWith('xaxis.range'))) {
      show([...element.layout.xaxis.range]);
    }
  });
  element.on('plotly_doubleclick', () => show(undefined));
  // Plotly would take a swipe for a zoom. A tap still reaches it, as a mouse's move.
  element.parentElement.addEventListener('touchstart', (event) => event.stopPropagation(), {
    capture: true,
    passive: true,
  });
  for (const key of element.closest('figure').querySelectorAll('[data-trace]')) {
    key.addEventListener('click', () => {
      figure.data[key.dataset.trace].visible = !key.classList.toggle('off');
      draw(figure);
    });
  }
}

for (const figure of figures) {
  draw(figure);
  follow(figure);
}
const inSight = new Set();
const watcher = new IntersectionObserver((changes) => {
  for (const { target, isIntersecting } of changes) {
    inSight[isIntersecting ? 'add' : 'delete'](target);
  }
  toolbar.hidden = !inSight.size;
});
for (const figure of figures) if (figure.isOverTime) watcher.observe(figure.element);
for (const button of document.querySelectorAll('[data-tool]')) {
  button.addEventListener('click', () => useTool(button.dataset.tool));
}
for (const button of document.querySelectorAll('[data-zoom]')) {
  button.addEventListener('click', () => {
    zoomTo(button.dataset.zoom.split(',').map(Number));
    document.querySelector('figure').scrollIntoView({ block: 'nearest', behavior: 'smooth' });
  });
}

const PAPER_WIDTH = 690; // pixels between the margins of A4
let isPrinting = false;
function fit() {
  for (const figure of figures) {
    const width = isPrinting ? PAPER_WIDTH : figure.element.parentElement.clientWidth;
    if (width && width !== figure.width) draw(figure, width);
  }
}
addEventListener('resize', fit);
for (const [name, value] of [['beforeprint', true], ['afterprint', false]]) {
  addEventListener(name, () => {
    isPrinting = value;
    fit();
  });
}
fit(); // a scroll bar may have come since the first was drawn
