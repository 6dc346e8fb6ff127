// The solids and outlines of the 3D view, as lists of points. Quaternions are x, y, z, w.

export const UNIT_AXES = [[1, 0, 0], [0, 1, 0], [0, 0, 1]];

export const scaled = (v, factor) => v.map((part) => part * factor);
const sum = (...vectors) => vectors.reduce((a, b) => a.map((part, i) => part + b[i]));
export const cross = ([a, b, c], [x, y, z]) => [b * z - c * y, c * x - a * z, a * y - b * x];

/** v + 2w (u × v) + 2 u × (u × v), where u is the quaternion's vector part. */
export function rotate(q, v) {
  const twice = scaled(cross(q, v), 2);
  return sum(v, scaled(twice, q[3]), cross(q, twice));
}

/** The corners of a regular polygon around a unit axis, at some height along it. */
export function ring(axis, height, radius, corners) {
  const across = cross(axis, Math.abs(axis[2]) < 0.9 ? [0, 0, 1] : [1, 0, 0]);
  const first = scaled(across, radius / Math.hypot(...across));
  const second = cross(axis, first);
  return Array.from({ length: corners }, (_, i) => {
    const angle = 2 * Math.PI * (i + 0.5) / corners;
    return sum(
      scaled(axis, height),
      scaled(first, Math.cos(angle)),
      scaled(second, Math.sin(angle)),
    );
  });
}

/** The triangles of a closed solid about an axis. Its profile is a list of [height, radius]. */
export function solid(axis, profile, corners) {
  const closed = [[profile[0][0], 0], ...profile, [profile.at(-1)[0], 0]];
  const rings = closed.map(([height, radius]) => ring(axis, height, radius, corners));
  return rings.slice(1).flatMap((upper, level) =>
    upper.flatMap((point, i) => {
      const [lower, next] = [rings[level], (i + 1) % corners];
      const [below, above] = [closed[level][1], closed[level + 1][1]];
      return [below && [lower[i], lower[next], point], above && [lower[next], upper[next], point]];
    })
  ).filter(Boolean);
}

export function arrow(direction, length, radius) {
  const neck = length - 7 * radius;
  return solid(direction, [[0, radius], [neck, radius], [neck, 2.6 * radius], [length, 0]], 6);
}

/** The edges of a prism about z, as lines. */
export function edges({ bottom, top, radius, corners }) {
  const [lower, upper] = [bottom, top].map((height) => ring([0, 0, 1], height, radius, corners));
  const uprights = corners > 4 ? [] : lower.map((point, i) => [point, upper[i]]);
  return [[...lower, lower[0]], [...upper, upper[0]], ...uprights];
}

export const SATELLITE = [{ bottom: -0.62, top: 0.62, radius: 0.3, corners: 4, colour: '#5b7598' }];
export const TABLE = [
  { bottom: -0.07, top: 0, radius: 0.72, corners: 24, colour: '#44566e' },
  { bottom: 0, top: 0.36, radius: 0.26, corners: 4, colour: '#6b88ae' },
];
