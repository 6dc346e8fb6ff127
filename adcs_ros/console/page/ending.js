// The end of a run. The node leaves once every page has closed its socket, so the report comes first.

import { byId, write } from './dom.js';

function words({ has_report, folder, failure }) {
  const how = failure ? 'The run has FAILED' : 'The run has ended';
  if (has_report) return `${how}. Its bag and report are in ${folder}.`;
  if (!folder) return `${how}. Nothing was recorded.`;
  return `${how}, without a report. Its bag is in ${folder}/bag, for adcs estimate or adcs calibrate.`;
}

export function showEnding(run, link) {
  document.querySelector('main').hidden = true;
  byId('ended').hidden = false;
  write('ended-text', words(run));
  if (!run.has_report) {
    link.close();
    return;
  }
  Object.assign(byId('report'), { hidden: false, onload: () => link.close(), src: 'report' });
}
