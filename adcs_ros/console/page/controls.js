// The buttons and forms, and the node's replies to them.

import { raiseAlarm } from './alarm.js';
import { byId, make, write } from './dom.js';

const MICROTESLA = 1e-6;
const [REPLY_MS, ARMED_MS] = [6000, 4000];
const DOUBLE_CLICK_MS = 500;
const CONTROL = { free: '', yours: 'This page has control', taken: 'Another page has control' };
const RESUME = {
  orbit: 'Back to the orbit',
  table: 'Back to the table',
  sweep: 'Back to the sweep',
  none: 'Release the field',
};

let replyTimer;

export function showReply({ to, text, ok }) {
  const element = byId('reply');
  if (to === 'note' && ok) byId('note').value = '';
  if (to === 'stop' && !ok) raiseAlarm(text);
  if (!text) return;
  write('reply', text, !ok ? 'bad' : to === 'set_field' ? 'warn' : '');
  element.hidden = false;
  clearTimeout(replyTimer);
  replyTimer = setTimeout(() => element.hidden = true, REPLY_MS);
}

/** A browser's own number field drops what it does not know, and so turns 1,5 into 15. */
function numberIn(id) {
  const typed = byId(id).value.trim();
  const text = typed.replace(/^[−–]/, '-');
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(text)) {
    const [whole, decimal] = ['', '.'].map((mark) => text.replace(',', mark));
    throw new RangeError(`"${typed}" can mean two numbers. Write ${whole} or ${decimal}.`);
  }
  if (!/^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d{1,2})?$/i.test(text)) {
    throw new RangeError(`"${typed}" is not a number. Write one such as -1.5, without a unit.`);
  }
  return Number(text.replace(',', '.'));
}

function onSubmit(id, act) {
  byId(id).onsubmit = (event) => {
    event.preventDefault();
    try {
      act();
    } catch (problem) {
      if (!(problem instanceof RangeError)) throw problem;
      showReply({ text: problem.message, ok: false });
    }
  };
}

/** It asks for a second press, since a dialog would block the stop button. */
function onConfirmedClick(id, question, act) {
  const button = byId(id);
  const label = button.textContent;
  let [timer, pressedAt] = [undefined, -Infinity];
  const disarm = () => write(id, label, '');
  button.onkeydown = (event) => !event.repeat; // a key that is held presses once
  button.onclick = ({ detail, timeStamp }) => {
    const isRepeat = detail > 1 || timeStamp - pressedAt < DOUBLE_CLICK_MS;
    if (isRepeat && button.className === 'armed') return;
    pressedAt = timeStamp;
    clearTimeout(timer);
    if (button.className === 'armed') {
      disarm();
      act();
    } else {
      write(id, question, 'armed');
      timer = setTimeout(disarm, ARMED_MS);
    }
  };
}

function setUpFaults(faults, send) {
  const [sensor, kind, size] = ['sensor', 'kind', 'size'].map((part) => byId(`fault-${part}`));
  const options = (names) => names.map((name) => make('option', '', name));
  kind.onchange = () => {
    const { kinds, unit } = faults[sensor.value];
    byId('fault-size-label').hidden = kinds[kind.value] === null;
    size.value = kinds[kind.value] ?? '';
    write('fault-unit', unit);
  };
  sensor.onchange = () => {
    kind.replaceChildren(...options(Object.keys(faults[sensor.value].kinds)));
    kind.onchange();
  };
  sensor.append(...options(Object.keys(faults)));
  sensor.onchange();
  byId('fault-form').hidden = false;

  const setFault = (fault) => send({ do: 'set_fault', sensor: sensor.value, ...fault });
  onSubmit('fault-form', () => {
    const typed = byId('fault-size-label').hidden ? 0 : numberIn('fault-size');
    setFault({ kind: kind.value, size: typed * faults[sensor.value].to_si });
  });
  byId('heal').onclick = () => setFault({ kind: 'none' });
}

function setUpField({ program }, send) {
  const typed = () => [...'xyz'].map((axis) => numberIn(`field-${axis}`) * MICROTESLA);
  onSubmit('field-form', () => send({ do: 'set_field', field: typed() }));
  byId('null-field').onclick = () => send({ do: 'set_field', field: [0, 0, 0] });
  byId('resume').onclick = () => send({ do: 'resume' });
  write('resume', RESUME[program]);
  byId('field-form').hidden = false;
}

export function setUpControls(layout, link) {
  const send = (command) => {
    if (link.send(command)) return;
    const advice = command.do === 'stop' ? ' Switch the supplies off by hand.' : '';
    showReply({ to: command.do, text: `There is no connection to the run.${advice}`, ok: false });
  };
  byId('reply').onclick = () => byId('reply').hidden = true;
  byId('stop').onclick = () => send({ do: 'stop' });
  byId('give-up-control').onclick = () => send({ do: 'give_up_control' });
  onConfirmedClick('take-control', 'Press again to take it', () => send({ do: 'take_control' }));
  onConfirmedClick('reset', 'Press again to reset', () => send({ do: 'reset' }));
  onConfirmedClick('end', 'Press again to end', () => send({ do: 'end' }));
  onConfirmedClick('abort', 'Press again to abort', () => send({ do: 'abort' }));
  byId('confirm').onclick = ({ detail }) => detail < 2 && send({ do: 'confirm' });
  byId('note').maxLength = layout.longest_note;
  onSubmit('note-form', () => send({ do: 'note', text: byId('note').value }));
  if (Object.keys(layout.faults).length) setUpFaults(layout.faults, send);
  if (layout.cage?.guarded) setUpField(layout.cage, send);
}

export function showControls({ layout, run, cage, control = 'free' }) {
  const isLive = run?.phase === 'running' && !run.failure;
  const mayAct = isLive && control !== 'taken';
  const isStopped = cage?.status?.state === 'stopped';
  const allowed = {
    link: isLive,
    control: mayAct,
    cage: mayAct && cage?.status && !isStopped,
    manual: mayAct && cage?.status?.manual,
  };
  for (const button of document.querySelectorAll('[data-needs]')) {
    button.disabled = !allowed[button.dataset.needs];
  }
  // It stays alive without a connection, to say what to do instead.
  const hasCage = layout?.cage?.guarded && run?.phase !== 'ended';
  byId('stop').disabled = !hasCage;
  write(
    'stop',
    layout && !layout.cage?.guarded ? 'No cage' : isStopped ? 'Cage stopped' : 'Stop cage',
    isStopped ? 'pressed' : '',
  );

  write('control', isLive ? CONTROL[control] : '');
  byId('take-control').hidden = !isLive || control !== 'taken';
  byId('give-up-control').hidden = !isLive || control !== 'yours';
  byId('end').hidden = run?.phase === 'ended' || run?.can_end === false;
  const broken = Object.entries(run?.injected ?? {}).map(([name, kinds]) =>
    `${name} (${kinds.join(', ')})`
  );
  write('injected', broken.length ? `Broken on purpose: ${broken.join(', ')}` : '');
}
