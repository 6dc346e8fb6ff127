// The bar of a scripted test: its phase, and the prompt that waits for the operator.

import { byId, write } from './dom.js';

export function showProcedure({ procedure }) {
  byId('procedure').hidden = !procedure;
  if (!procedure) return;
  const { line, prompt, may_steer: maySteer } = procedure;
  byId('procedure').className = prompt ? 'asking' : '';
  write('phase', line);
  write('prompt', prompt);
  byId('confirm').hidden = !prompt || !maySteer;
  byId('abort').hidden = !maySteer;
}
