// The end of a run. The node leaves once every page has closed its socket, so the report comes first.

import { byId, write } from './dom.js';

function words({ has_report, folder }) {
  if (has_report) return `The run has ended. Its bag and report are in ${folder}.`;
  if (!folder) return 'The run has ended. Nothing was recorded.';
  return `The run has ended without a report. Its bag is in ${folder}/bag, for adcs estimate or adcs calibrate.`;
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
