// Thermal frames, with the Sun and the limb that were found in them.

import { byId, fixed, make } from './dom.js';
import { LINE } from './palette.js';

const ZOOM = 10; // canvas pixels for each of the array's
const SCALE = [[0, 34, 78], [87, 93, 109], [165, 156, 116], [254, 232, 56]]; // cold to hot
const MARK_COLOUR = '#ff6a2b';
const HOT_SHARE = 0.02; // of the pixels, which may be off the scale, as the Sun is
const LEAST_SPAN = 40; // °C, so that the noise of an empty sky stays dark

const figures = new Map();

export function setUpThermal({ arrays, frame_size: [columns, rows] }) {
  byId('thermal-card').hidden = !arrays.length;
  for (const name of arrays) {
    const [canvas, caption] = [make('canvas'), make('figcaption', 'quiet')];
    Object.assign(canvas, { width: ZOOM * columns, height: ZOOM * rows });
    byId('thermal').append(make('figure', '', canvas, caption));
    figures.set(name, { pen: canvas.getContext('2d'), caption, columns, rows });
  }
}

function colour(share) {
  const place = Math.min(Math.max(share, 0), 0.999) * (SCALE.length - 1);
  const [low, high] = SCALE.slice(Math.floor(place));
  return `rgb(${low.map((part, i) => Math.round(part + (high[i] - part) * (place % 1)))})`;
}

function drawMarks(pen, { sun = [], limb = [] }) {
  const placed = (point) => point.map((part) => ZOOM * (part + 0.5));
  const isSeen = (point) => point?.every((part) => part !== null);
  pen.beginPath();
  limb.forEach((point, i) => {
    if (isSeen(point)) pen[isSeen(limb[i - 1]) ? 'lineTo' : 'moveTo'](...placed(point));
  });
  for (const [x, y] of sun.filter(isSeen).map(placed)) {
    pen.moveTo(x + 3 * ZOOM, y);
    pen.arc(x, y, 3 * ZOOM, 0, 2 * Math.PI);
  }
  Object.assign(pen, { strokeStyle: MARK_COLOUR, lineWidth: ZOOM / 2 });
  pen.stroke();
}

export function showThermal({ thermal }) {
  // One scale for all, so that the frames can be compared.
  const pixels = Object.values(thermal ?? {}).flatMap((frame) => frame?.celsius ?? []);
  const sorted = Float32Array.from(pixels.filter((value) => value !== null)).sort();
  const [cold, hot] = [HOT_SHARE, 1 - HOT_SHARE].map((at) =>
    sorted[Math.floor(at * sorted.length)]
  );
  const span = Math.max(hot - cold, LEAST_SPAN);
  for (const [name, { pen, caption, columns, rows }] of figures) {
    const frame = thermal?.[name];
    pen.fillStyle = LINE;
    pen.fillRect(0, 0, ZOOM * columns, ZOOM * rows);
    caption.textContent = `${name}: no frames`;
    if (!frame) continue;
    frame.celsius.forEach((value, i) => {
      pen.fillStyle = colour(((value ?? cold) - cold) / span || 0);
      pen.fillRect(ZOOM * (i % columns), ZOOM * Math.floor(i / columns), ZOOM, ZOOM);
    });
    drawMarks(pen, frame);
    const hottest = Math.max(...frame.celsius.filter((value) => value !== null));
    caption.textContent = `${name}: to ${fixed(hottest, 0, ' °C')}`;
  }
}
