// The socket to the console's node. It asks for one frame at a time, and reconnects by itself.

const LONGEST_SILENCE_MS = 3000;
const WATCH_PERIOD_MS = 500;

export class Link {
  #socket = null;
  #silentFor = 0;
  #watch;
  #listener;

  /** The listener has `onFrame(frame)` and `onLoss()`. */
  constructor(listener) {
    this.#listener = listener;
    // Silence is counted in turns of this timer, so a page that was busy does not blame the run.
    this.#watch = setInterval(() => this.#look(), WATCH_PERIOD_MS);
    this.#connect();
  }

  /** Returns whether there was a connection to send it on. */
  send(command) {
    if (this.#socket?.readyState !== WebSocket.OPEN) return false;
    this.#socket.send(JSON.stringify(command));
    return true;
  }

  close() {
    clearInterval(this.#watch);
    this.#drop();
  }

  #connect() {
    this.#silentFor = 0;
    this.#socket = new WebSocket(`ws://${location.host}/socket`);
    this.#socket.onclose = () => this.#lose();
    this.#socket.onmessage = ({ data }) => {
      this.#silentFor = 0;
      this.#listener.onFrame(JSON.parse(data));
      this.send({ do: 'next' });
    };
  }

  #look() {
    this.#silentFor += WATCH_PERIOD_MS;
    if (!this.#socket) this.#connect();
    else if (this.#silentFor > LONGEST_SILENCE_MS) this.#lose();
  }

  #lose() {
    this.#drop();
    this.#listener.onLoss();
  }

  #drop() {
    if (!this.#socket) return;
    this.#socket.onclose = this.#socket.onmessage = null;
    this.#socket.close();
    this.#socket = null;
  }
}
