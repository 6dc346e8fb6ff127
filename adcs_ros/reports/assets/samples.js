// The samples of a curve: unpacking them, and picking those that a chart draws at its zoom.
// deno-lint-ignore-file no-unused-vars

const BLOCK = 32;
const MOST_DRAWN = 3000; // samples in view, up to which all are drawn
const MOST_MARKED = 120; // and up to which each gets a dot
const CELL_PIXELS = 10;
const unpackedArrays = new Map();

// The inverse of packing.py.
function integers({ packed, count, order }) {
  const text = atob(document.getElementById(packed).textContent);
  const blocks = Math.ceil(count / BLOCK);
  const found = new Float64Array(blocks * BLOCK);
  let wide = Array.from({ length: blocks }, (_, block) => block);
  for (let bit = 0, at = blocks, worth = 1; wide.length; bit++, worth *= 2) {
    wide = wide.filter((block) => text.charCodeAt(block) > bit);
    for (const block of wide) {
      for (let i = block * BLOCK, end = i + BLOCK; i < end; at++) {
        const byte = text.charCodeAt(at);
        for (let k = 0; k < 8; k++) found[i++] += ((byte >> k) & 1) * worth;
      }
    }
  }
  for (let i = 0; i < count; i++) {
    const half = Math.floor(found[i] / 2);
    found[i] = found[i] === 2 * half ? half : -half - 1;
  }
  for (let pass = 0; pass < order; pass++) {
    for (let i = 1; i < count; i++) found[i] += found[i - 1];
  }
  return found.subarray(0, count);
}

function unpack(array) {
  if (Array.isArray(array)) return Float64Array.from(array, (value) => value ?? NaN);
  const key = JSON.stringify(array);
  if (!unpackedArrays.has(key)) {
    const values = integers(array), { step } = array, perUnit = Math.round(1 / step);
    const isFine = Math.abs(step) < 1; // dividing then gives 0.3, and not 0.30000000000000004
    for (let i = 0; i < values.length; i++) {
      values[i] = isFine ? values[i] / perUnit : values[i] * step;
    }
    const edges = array.gaps ? integers(array.gaps) : [];
    for (let i = 0; i < edges.length; i += 2) values.fill(NaN, edges[i], edges[i + 1]);
    for (const [index, value] of array.huge ?? []) values[index] = value;
    unpackedArrays.set(key, values);
  }
  return unpackedArrays.get(key);
}

// With the neighbour on each side, if a line must reach the edges.
function rowsInView(x, [from, to], withNeighbours) {
  const rows = [];
  for (let i = 0; i < x.length; i++) {
    const before = withNeighbours && i ? x[i - 1] : x[i];
    const after = withNeighbours && i + 1 < x.length ? x[i + 1] : x[i];
    if (Math.max(before, x[i], after) >= from && Math.min(before, x[i], after) <= to) rows.push(i);
  }
  return rows;
}

// The first, least, greatest and last sample of each pixel give the picture that all of them would.
function lineRows(rows, { x, y }, isCut, pixelOf) {
  const kept = [];
  let piece = null, pixel = NaN, cuts = 0;
  const close = () => {
    if (piece) kept.push(...[...new Set(piece)].sort((a, b) => a - b));
    piece = null;
  };
  for (const i of rows) {
    if (Number.isNaN(y[i])) {
      if (piece && cuts++ < 2) {
        close();
        kept.push(-1);
      }
      continue;
    }
    if (pixelOf(x[i]) !== pixel) {
      close();
      [pixel, cuts] = [pixelOf(x[i]), 0];
    }
    if (isCut(i) && cuts++ < 2) {
      close();
      kept.push(-1);
    }
    piece ??= [i, i, i, i];
    if (y[i] < y[piece[1]]) piece[1] = i;
    if (y[i] > y[piece[2]]) piece[2] = i;
    piece[3] = i;
  }
  close();
  return kept;
}

// Evenly spaced points keep the spread, and one in each cell of the chart keeps every stray.
function pointRows(rows, { x, y }, pixelOf, isLog) {
  const height = isLog ? (i) => Math.log(y[i]) : (i) => y[i];
  let low = Infinity, high = -Infinity;
  for (const i of rows) {
    const value = height(i);
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  const stride = Math.ceil(2 * rows.length / MOST_DRAWN), levels = 20;
  const cellOf = (i) =>
    Math.floor(pixelOf(x[i]) / CELL_PIXELS) * (levels + 1) +
    Math.floor(levels * (height(i) - low) / (high - low || 1));
  const taken = new Set(rows.filter((_, number) => number % stride === 0).map(cellOf));
  return rows.filter((i, number) => {
    if (number % stride === 0) return true;
    const cell = cellOf(i);
    return !taken.has(cell) && taken.add(cell);
  });
}

// An outline round the buckets, with those of one pixel as one.
function outline(rows, { x, until, low, y }, pixelOf, fromZero) {
  const pieces = [[]];
  for (const i of rows) {
    const piece = pieces.at(-1), last = piece.at(-1);
    if (Number.isNaN(y[i])) {
      if (last) pieces.push([]);
    } else if (last && pixelOf(last.from) === pixelOf(x[i])) {
      [last.to, last.low, last.high] = [
        until[i],
        Math.min(last.low, low[i]),
        Math.max(last.high, y[i]),
      ];
    } else {
      piece.push({ from: x[i], to: until[i], low: low[i], high: y[i] });
    }
  }
  const drawn = { x: [], y: [], customdata: [] };
  for (const piece of pieces) {
    for (
      const [buckets, side, ends, limit] of [
        [piece, 'high', ['from', 'to'], Math.max],
        [piece.toReversed(), 'low', ['to', 'from'], Math.min],
      ]
    ) {
      for (const bucket of buckets) {
        for (const end of ends) {
          drawn.x.push(bucket[end]);
          drawn.y.push(fromZero ? limit(bucket[side], 0) : bucket[side]);
          drawn.customdata.push([bucket.low, bucket.high]);
        }
      }
    }
    for (const values of Object.values(drawn)) values.push(null);
  }
  return drawn;
}

// The trace as it is drawn over a range of x, or over all of it, on so many pixels.
function inView(trace, range, pixels, isLog) {
  if (!trace.line || !trace.x) return trace;
  const arrays = trace.arrays ??= Object.fromEntries(
    ['x', 'until', 'low', 'y'].filter((key) => key in trace).map((
      key,
    ) => [key, unpack(trace[key])]),
  );
  const { x, y } = arrays, isLine = trace.mode === 'lines';
  range ??= [
    x.reduce((a, b) => Math.min(a, b), Infinity),
    x.reduce((a, b) => Math.max(a, b), -Infinity),
  ];
  const pixelOf = (value) => Math.floor(pixels * (value - range[0]) / (range[1] - range[0] || 1));
  const isCut = (i) => Math.abs(y[i] - y[i - 1]) > trace.wraps / 2;
  const drawn = { ...trace, arrays: undefined, until: undefined, low: undefined };
  let rows = rowsInView(x, range, isLine);
  if (trace.low) {
    const fillcolor = trace.fillcolor ?? `${trace.line.color}66`;
    const shape = outline(rows, arrays, pixelOf, trace.fill === 'tozeroy');
    return { ...drawn, ...shape, fill: 'toself', fillcolor, hoveron: 'points' };
  }
  if (isLine && trace.isZoomed && !trace.fill && rows.length <= MOST_MARKED) {
    Object.assign(drawn, { mode: 'lines+markers', marker: { size: 4, color: trace.line.color } });
  }
  if (rows.length > MOST_DRAWN) {
    rows = isLine
      ? lineRows(rows, arrays, isCut, pixelOf)
      : pointRows(rows, arrays, pixelOf, isLog);
  } else if (trace.wraps) {
    rows = rows.flatMap((i) => isCut(i) ? [-1, i] : [i]);
  }
  const pick = (values) => rows.map((i) => i < 0 || Number.isNaN(y[i]) ? null : values[i]);
  const texts = trace.text ? { text: pick(trace.text) } : {};
  return { ...drawn, x: pick(x), y: pick(y), ...texts };
}
