// The cards that are text: sensors, requirements, candidates, findings and events.

import { byId, capitalised, fixed, make, rounded, UNKNOWN, write } from './dom.js';

const EARLIEST_DATE = 1e9; // a smaller stamp counts from some start of its own

const cell = (className, ...children) => make('td', className, ...children);
const remark = (text) => text && make('small', '', text);

function fill(id, rows, whenEmpty) {
  const empty = cell('quiet', whenEmpty);
  empty.colSpan = 4;
  byId(id).replaceChildren(
    ...(rows?.length ? rows : [[empty]]).map((row) => make('tr', '', ...row)),
  );
}

export function showSensors({ health }) {
  const rows = health?.sensors.map(({ name, rate, condition, is_fault, isolated, reason }) => {
    const tone = is_fault ? 'bad' : condition === 'ok' ? 'good' : 'warn';
    const words = condition + (isolated ? ', not used' : '');
    return [
      cell('', name),
      cell('number', condition === 'silent' ? UNKNOWN : fixed(rate, rate < 9.95 ? 1 : 0, ' Hz')),
      cell(tone, words, condition !== 'ok' && remark(reason)),
    ];
  });
  fill('sensors', rows, 'The estimator is not reporting.');
}

export function showFindings({ health, link }) {
  const warnings = [...health?.warnings ?? [], ...link?.warnings ?? []];
  const items = [
    ...warnings.map((text) => make('li', 'warn', text)),
    ...(health?.findings ?? []).map((text) => make('li', '', text)),
  ];
  const none = health ? 'None so far. Sensor errors appear here as they are learnt.' : UNKNOWN;
  byId('findings').replaceChildren(...items.length ? items : [make('li', 'quiet', none)]);
}

export function showRequirements({ requirements }) {
  if (requirements?.length) byId('requirements-card').hidden = false;
  const rows = requirements?.map((one) => [
    cell('', capitalised(one.name), remark(`limit: ${one.limit}`)),
    cell('number', one.value ?? UNKNOWN),
    one.passed === null
      ? cell('', remark(one.remark))
      : cell(one.passed ? 'good' : 'bad', one.passed ? 'met' : 'not met'),
  ]);
  fill('requirements', rows, UNKNOWN);
}

export function showCandidates({ layout, scores, link }) {
  byId('candidates-card').hidden = !layout?.candidates.length;
  const against = scores?.against === 'truth' ? 'the truth' : 'our estimate';
  write('candidates-note', scores ? `against ${against}, over 10 s` : '');
  const rows = scores?.candidates.map(({ name, silence, rms_deg, within_3_sigma, delay_s }) => [
    cell(silence ? 'warn' : '', name, remark(silence)),
    ...[
      rounded(rms_deg, '°'),
      fixed(100 * (within_3_sigma ?? NaN), 0, ' %'),
      fixed(1000 * (delay_s ?? NaN), 0, ' ms'),
    ].map((text) => cell('number', silence ? UNKNOWN : text)),
  ]);
  fill('candidates', rows, 'No scores are coming.');
  write('link', link ? linkSentence(link) : '');
}

function linkSentence({ port, connected, steps, missed_steps, round_trip_s }) {
  if (!connected) return `The link on ${port} is not connected.`;
  const trip = fixed(1000 * (round_trip_s ?? NaN), 1, ' ms');
  return `Link: round trip ${trip}; ${missed_steps} of ${steps} steps missed.`;
}

export function addEvents(events, most) {
  const list = byId('events');
  for (const { t, text, kind } of events) {
    const when = t > EARLIEST_DATE
      ? new Date(1000 * t).toLocaleTimeString('en-GB')
      : fixed(t, 1, ' s');
    list.prepend(make('li', kind, make('time', '', when), text));
  }
  while (list.childElementCount > most) list.lastChild.remove();
}

export function clearEvents() {
  byId('events').replaceChildren();
}
