// The style sheet's colours and sizes, for what Plotly and the canvases draw.

const style = getComputedStyle(document.documentElement);
const named = (name) => style.getPropertyValue(`--${name}`).trim();

export const [TEXT, QUIET, LINE, CARD, WARN] = ['text', 'quiet', 'line', 'card', 'warn'].map(named);
export const AXIS_COLOURS = ['x', 'y', 'z'].map(named);

const OTHERS = ['#ffc857', '#d9a3ff', '#5ee3e0', '#ff9d5c', '#ff9ecb', '#c5e063', '#a5b4ff'];

/** A sensor or a candidate has one colour, wherever it appears. */
export function colourOf(name, layout) {
  const names = [...new Set([...layout.vectors, ...layout.candidates, ...layout.innovating])];
  return OTHERS[names.indexOf(name) % OTHERS.length];
}

export const channelColour = (index) => [...AXIS_COLOURS, ...OTHERS][index % (3 + OTHERS.length)];

export const rem = () => parseFloat(style.fontSize);
