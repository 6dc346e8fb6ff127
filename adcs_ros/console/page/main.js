// Joins the socket to the cards. `known` has the newest of each section that the node has sent.

import { setUpAlarm, takeOrders } from './alarm.js';
import { showCage } from './cage.js';
import { setUpControls, showControls, showReply } from './controls.js';
import { showCoverage } from './coverage.js';
import { byId } from './dom.js';
import { showEnding } from './ending.js';
import { showHeadline } from './headline.js';
import { Link } from './link.js';
import { addRows, clearRows, setUpPlots } from './plots.js';
import { showProcedure } from './procedure.js';
import { setUpScene } from './scene.js';
import * as tables from './tables.js';
import { setUpThermal, showThermal } from './thermal.js';

/** Each card, and the sections that it shows. */
const CARDS = [
  [showCage, ['cage', 'proof']],
  [showProcedure, ['procedure']],
  [showThermal, ['thermal']],
  [showCoverage, ['coverage', 'sweep']],
  [tables.showSensors, ['health']],
  [tables.showFindings, ['health', 'link']],
  [tables.showRequirements, ['requirements']],
  [tables.showCandidates, ['scores', 'link']],
];

const known = {};

function setUp(layout) {
  for (const name of ['sensors', 'findings']) byId(`${name}-card`).hidden = !layout.estimating;
  setUpControls(layout, link);
  setUpPlots(layout);
  setUpThermal(layout);
  setUpScene(known);
}

function show(changed) {
  showHeadline(known);
  showControls(known);
  for (const [showCard, sections] of CARDS) {
    if (sections.some((name) => changed.includes(name))) showCard(known);
  }
}

/** Old values must never pass for new ones. */
function forget() {
  const stale = Object.keys(known).filter((name) => name !== 'layout');
  for (const name of stale) delete known[name];
  clearRows();
  return stale;
}

function onFrame({ sections, rows, events, replies, control }) {
  if (known.run?.phase === 'ended') return;
  const [before, isFirst] = [known.layout, 'layout' in sections];
  if (before && isFirst && JSON.stringify(before) !== JSON.stringify(sections.layout)) {
    location.reload(); // this browser has been let into another run
    return;
  }
  Object.assign(known, sections, { control });
  if (!before) setUp(known.layout);
  if (isFirst) tables.clearEvents();
  addRows(rows);
  tables.addEvents(events, known.layout.most_events);
  replies.forEach(showReply);
  takeOrders(known.run.orders);
  if (known.run.phase === 'ended') {
    const { run } = known;
    forget();
    known.run = run;
    showEnding(run, link);
  }
  show(Object.keys(sections));
}

function onLoss() {
  if (known.run?.phase === 'ended') link.close();
  else show(forget());
}

const link = new Link({ onFrame, onLoss });
setUpAlarm(link);

// The token is in a cookie by now, and should not stand on a screen that anyone can read.
history.replaceState(null, '', location.pathname);
