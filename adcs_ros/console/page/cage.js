// The cage's card: its state, and the wanted and measured field and currents.

import { byId, fixed, make, write } from './dom.js';

const PROGRAMS = { orbit: 'following the orbit', sweep: 'sweeping', none: 'driving' };

function state({ guarded, program }, status) {
  if (!guarded) return ['not driven from here', 'quiet'];
  if (!status) return ['not reporting', 'bad'];
  if (status.state === 'stopped') return ['stopped', 'bad'];
  if (status.state !== 'driving') return [status.state, 'quiet'];
  return status.manual ? ['set by hand', 'warn'] : [PROGRAMS[program], 'good'];
}

export function showCage({ layout, cage }) {
  byId('cage-card').hidden = !layout?.cage;
  if (!layout?.cage) return;
  const [text, tone] = state(layout.cage, cage?.status);
  write('cage-state', text, `badge ${tone}`);
  write('cage-note', layout.cage.emulated ? 'emulated' : '');
  write('cage-problem', cage?.status?.problem ?? '');
  byId('cage-problem').hidden = !cage?.status?.problem;
  const rows = [
    ['Wanted, µT', cage?.wanted, 1],
    ['Measured, µT', cage?.field, 1],
    layout.cage.guarded
      ? ['Current, A', cage?.status?.currents, 3]
      : ['Current set, A', cage?.setpoints, 3],
  ];
  byId('cage').replaceChildren(...rows.map(([title, vector, decimals]) => {
    const cells = [0, 1, 2].map((i) => make('td', 'number', fixed(vector?.[i], decimals)));
    return make('tr', '', make('td', '', title), ...cells);
  }));
}
