// Orders to switch the cage off by hand. Each stays until it is acknowledged, whatever becomes of the run.

import { byId, make } from './dom.js';

const waiting = new Set();
const heard = new Set();

function show() {
  byId('alarm').hidden = !waiting.size;
  byId('alarm-orders').replaceChildren(...[...waiting].map((text) => make('p', '', text)));
}

export function raiseAlarm(text) {
  waiting.add(text);
  show();
}

/** The node repeats its orders, and an acknowledged one must not come back. */
export function takeOrders(orders = []) {
  for (const text of orders.filter((text) => !heard.has(text))) {
    heard.add(text);
    raiseAlarm(text);
  }
}

export function setUpAlarm(link) {
  byId('acknowledge').onclick = () => {
    link.send({ do: 'note', text: 'The order to switch off by hand was acknowledged.' });
    waiting.clear();
    show();
  };
}
