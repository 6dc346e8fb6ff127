// The bar of a replay: which bag it is, and how far it has come.

import { byId, write } from './dom.js';

function clock(seconds) {
  const [minutes, rest] = [Math.floor(seconds / 60), Math.floor(seconds % 60)];
  return `${minutes}:${String(rest).padStart(2, '0')}`;
}

/** From then on the page keeps what it has, since the nodes only stop. */
export const isPlayedOut = ({ playback, run }) =>
  Boolean(playback && run && (playback.is_through || run.phase !== 'running'));

export function showPlayback({ playback }) {
  byId('playback').hidden = !playback;
  if (!playback) return;
  const { name, rate, position, duration } = playback;
  write('playback-name', name);
  const speed = rate === 1 ? '' : `, at ${rate} times real time`;
  write('playback-position', `${clock(position)} of ${clock(duration)}${speed}`);
  Object.assign(byId('playback-bar'), { max: duration || 1, value: position });
}
