// Building and writing the page. Text only ever goes in as text, never as markup.

export const UNKNOWN = '–';

export const byId = (id) => document.getElementById(id);

/** A new element. Children that are strings become text, and those that are false are left out. */
export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children.filter(Boolean));
  return element;
}

/** Sets an element's text, and its class if one is given. */
export function write(id, text, className) {
  const element = byId(id);
  if (element.textContent !== text) element.textContent = text;
  if (className !== undefined) element.className = className;
}

export function legendItems(entries) {
  return entries.map(([name, colour]) => {
    const item = make('li', '', name);
    item.style.color = colour;
    return item;
  });
}

export function fixed(value, decimals, unit = '') {
  if (!Number.isFinite(value)) return UNKNOWN;
  return value.toFixed(decimals).replace(/^-(?=[0.]*$)/, '').replace('-', '−') + unit;
}

/** With as many decimals as make two or three figures. */
export function rounded(value, unit = '') {
  const size = Math.abs(value);
  return fixed(value, size >= 100 ? 0 : size >= 10 ? 1 : size >= 0.1 ? 2 : 3, unit);
}

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
