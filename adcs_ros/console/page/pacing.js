// Draws the costly figures in turn, and rests between them, so that buttons answer on any device.

const REST_SHARE = 1; // of the time that a figure took

const figures = new Map();
const watcher = new IntersectionObserver((changes) => {
  for (const { target, isIntersecting } of changes) figures.get(target).inView = isIntersecting;
});

/** Calls `draw` about once in each period, while the element is in view. */
export function keepDrawn(element, periodMs, draw) {
  figures.set(element, { periodMs, draw, due: 0, inView: false });
  watcher.observe(element);
}

async function drawNext() {
  const began = performance.now();
  const [figure] = [...figures.values()].filter((one) => one.inView).sort((a, b) => a.due - b.due);
  let rest = figure ? figure.due - began : 100;
  try {
    if (rest <= 0) {
      figure.due = began + figure.periodMs;
      await figure.draw();
      rest = REST_SHARE * (performance.now() - began);
    }
  } finally {
    setTimeout(() => requestAnimationFrame(drawNext), rest);
  }
}

requestAnimationFrame(drawNext);
