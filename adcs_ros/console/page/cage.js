// The cage's card: its state, and the wanted and measured field and currents.

import { byId, fixed, make, write } from './dom.js';

const PROGRAMS = {
  orbit: 'following the orbit',
  table: 'following the table',
  sweep: 'sweeping',
  none: 'driving',
};

function state({ guarded, program }, status) {
  if (!guarded) return ['not driven from here', 'quiet'];
  if (!status) return ['not reporting', 'bad'];
  if (status.state === 'stopped') return ['stopped', 'bad'];
  if (status.state !== 'driving') return [status.state, 'quiet'];
  return status.manual ? ['set by hand', 'warn'] : [PROGRAMS[program], 'good'];
}

function proofSentence({ measured_by, rms_ut, lag_s, out_of_reach_s }) {
  const lag = lag_s === null ? '' : `, ${fixed(lag_s, 2)} s late`;
  return `Over the last minute, by ${measured_by}: ${fixed(rms_ut, 2)} µT RMS off${lag}, ` +
    `and out of reach for ${fixed(out_of_reach_s, 0)} s.`;
}

export function showCage({ layout, cage, proof }) {
  byId('cage-card').hidden = !layout?.cage;
  if (!layout?.cage) return;
  const [text, tone] = state(layout.cage, cage?.status);
  write('cage-state', text, `badge ${tone}`);
  write('cage-note', layout.cage.emulated ? 'emulated' : '');
  write('cage-problem', cage?.status?.problem ?? '');
  byId('cage-problem').hidden = !cage?.status?.problem;
  const rows = [
    ['Wanted, µT', cage?.wanted, 1],
    [layout.cage.has_controller && !proof ? 'Reported, µT' : 'Measured, µT', cage?.field, 1],
  ];
  // Nothing measures a controller's currents.
  if (!layout.cage.guarded) rows.push(['Current set, A', cage?.setpoints, 3]);
  else if (!layout.cage.has_controller) rows.push(['Current, A', cage?.status?.currents, 3]);
  const unproved = cage?.status?.state === 'driving' ? 'The field is not proved.' : '';
  write('cage-proof', proof ? proofSentence(proof) : unproved);
  byId('cage').replaceChildren(...rows.map(([title, vector, decimals]) => {
    const cells = [0, 1, 2].map((i) => make('td', 'number', fixed(vector?.[i], decimals)));
    return make('tr', '', make('td', '', title), ...cells);
  }));
}
