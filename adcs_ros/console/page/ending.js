// The end of a run. The node leaves once every page has closed its socket, so the report comes first.

import { byId, write } from './dom.js';

function words({ has_report, folder, failure }, isReplay) {
  const how = `The ${isReplay ? 'replay' : 'run'} has ${failure ? 'FAILED' : 'ended'}`;
  if (isReplay && !folder) {
    return `${how}. Nothing was recorded; adcs estimate makes a report of a bag.`;
  }
  if (has_report) return `${how}. Its bag and report are in ${folder}.`;
  if (!folder) return `${how}. Nothing was recorded.`;
  return `${how}, without a report. Its bag is in ${folder}/bag, for adcs estimate or adcs calibrate.`;
}

/** A replay has no report to show, so it keeps its cards. */
export function showEnding(run, link, keepsCards) {
  document.querySelector('main').hidden = !keepsCards;
  Object.assign(byId('ended'), { hidden: false, className: keepsCards ? 'brief' : '' });
  write('ended-text', words(run, keepsCards));
  if (!run.has_report) {
    link.close();
    return;
  }
  Object.assign(byId('report'), { hidden: false, onload: () => link.close(), src: 'report' });
}
