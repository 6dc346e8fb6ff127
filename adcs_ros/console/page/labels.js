// The names in the 3D view. They are the page's own text, so that they keep their size and stay apart.

import { make } from './dom.js';
import { cross, scaled } from './shapes.js';

const FOCAL_LENGTH = 1 / Math.tan(Math.PI / 8); // of Plotly's camera, in half heights of the view
const STEPS = [0, -0.5, 0.5, -1, 1, -1.5, 1.5]; // lines by which a name may move
const SIDEWAYS = [0, 0.6, -0.6, 1.2, -1.2]; // and its own widths

const dot = (a, b) => a.reduce((total, part, i) => total + part * b[i], 0);
const unit = (v) => scaled(v, 1 / Math.hypot(...v));
const overlap = (a, b) =>
  Math.abs(a.x - b.x) < (a.width + b.width) / 2 + 2 &&
  Math.abs(a.y - b.y) < (a.height + b.height) / 2;

/** From a point in the camera's units to pixels. */
function projection(camera, width, height) {
  const [eye, centre, up] = ['eye', 'center', 'up'].map((key) =>
    [...'xyz'].map((n) => camera[key][n])
  );
  const ahead = unit(centre.map((part, i) => part - eye[i]));
  const right = unit(cross(ahead, up));
  const above = cross(right, ahead);
  return (point) => {
    const ray = point.map((part, i) => part - eye[i]);
    const pixels = FOCAL_LENGTH * height / 2 / dot(ray, ahead);
    return { x: width / 2 + pixels * dot(ray, right), y: height / 2 - pixels * dot(ray, above) };
  };
}

/** Each label has a text, a point and a colour. A later one gives way, or is left out. */
export function placeLabels(layer, labels, camera, unitsPerLength) {
  const spans = labels.map(({ text, colour }) => {
    const span = make('span', '', text);
    span.style.color = colour;
    return span;
  });
  layer.replaceChildren(...spans);
  const { clientWidth, clientHeight } = layer;
  const project = projection(camera, clientWidth, clientHeight);
  const sizes = spans.map((span) => ({ width: span.offsetWidth, height: span.offsetHeight }));
  const within = (value, size, room) => Math.min(Math.max(value, size / 2), room - size / 2);
  const placed = [];
  labels.forEach(({ point }, i) => {
    const [{ x, y }, { width, height }] = [project(scaled(point, unitsPerLength)), sizes[i]];
    const places = STEPS.flatMap((step) =>
      SIDEWAYS.map((side) => ({
        x: within(x + side * width, width, clientWidth),
        y: within(y + step * height, height, clientHeight),
        width,
        height,
      }))
    );
    const place = places.find((one) => !placed.some((other) => overlap(one, other)));
    if (!place) return spans[i].remove();
    placed.push(place);
    spans[i].style.translate = `${place.x - width / 2}px ${place.y - height / 2}px`;
  });
}
