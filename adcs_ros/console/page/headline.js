// The bar at the top: the estimate in large figures, and a plain word when the data stop.

import { byId, capitalised, fixed, rounded, write } from './dom.js';
import { isPlayedOut } from './playback.js';

const STATUSES = {
  waiting: ['warn', 'Nothing has been observed yet'],
  aligning: ['warn', 'One angle is still unknown'],
  tracking: ['good', 'The sensors fix the attitude'],
  coasting: ['warn', 'No sensor is being fused'],
  inconsistent: ['bad', 'The sensors contradict each other'],
};
const MOST_NAMED = 2; // of the faulty sensors
const LOST = 'No connection to the run, so nothing is shown and no button works. ' +
  'If it has ended, open the address that the next run prints.';

function faults(sensors) {
  const named = sensors.slice(0, MOST_NAMED).map(({ name, condition }) =>
    `${name} is ${condition}`
  );
  const more = sensors.length - named.length;
  return [...named, ...more ? [`${more} more`] : []].join(', and ');
}

/** The title, its class and its meaning, and any banner with its class. */
function situation(known) {
  const { layout, run, estimate, silence, cage, health } = known;
  if (run?.failure) return ['Failed', 'bad', 'The run is over', capitalised(run.failure), ''];
  if (isPlayedOut(known)) return ['Ended', '', 'These are the last values'];
  if (run?.phase === 'ended') return ['Ended', '', 'The run is over'];
  if (!run) return ['No connection', 'bad', 'Trying again', LOST, ''];
  if (run.phase === 'ending') {
    return ['Ending', '', '', 'Stopping the nodes, and closing the bag…', 'calm'];
  }
  if (estimate) {
    const [tone, meaning] = STATUSES[estimate.status], title = capitalised(estimate.status);
    const faulty = health?.sensors.filter((sensor) => sensor.is_fault) ?? [];
    if (!faulty.length || tone === 'bad') return [title, tone, meaning];
    return [title, 'warn', `But ${faults(faulty)}`];
  }
  if (silence !== null) {
    const text = `The data have stopped: no estimate has come for ${silence} s.`;
    return ['No data', 'bad', 'No estimate is coming', text, ''];
  }
  if (!layout.estimating && (cage?.field || cage?.status)) {
    return ['Recording', 'good', 'This run has no estimator'];
  }
  return ['Waiting', 'warn', 'No data are coming yet'];
}

const length = (vector) => vector ? Math.hypot(...vector) : NaN;

export function showHeadline(known) {
  const [title, tone, meaning, banner = '', bannerTone = ''] = situation(known);
  write('status', title, tone);
  write('status-meaning', meaning, tone === 'good' ? '' : tone);
  document.querySelector('header').className = tone;
  write('banner', banner, bannerTone);
  byId('banner').hidden = !banner;

  const { error, bound, angles } = known.estimate ?? {};
  const isOutside = error?.some((part, i) => Math.abs(part) > bound[i]);
  if (bound && !error) write('error', 'no truth', 'quiet');
  else write('error', rounded(length(error), '°'), isOutside ? 'warn' : '');
  write('bound', rounded(length(bound), '°'));
  ['roll', 'pitch', 'yaw'].forEach((id, i) => write(id, fixed(angles?.[i], 1, '°')));
}
