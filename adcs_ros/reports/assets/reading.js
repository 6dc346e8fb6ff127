// Copying a command, and printing what is folded.

// A browser would break a line between the two dashes of a flag.
for (const code of document.querySelectorAll('.command code')) {
  code.replaceChildren(
    ...code.textContent.split(/(--[a-z-]+)/).map((text, index) => {
      const span = Object.assign(document.createElement('span'), { textContent: text });
      if (index % 2) span.style.whiteSpace = 'nowrap';
      return span;
    }),
  );
}

// A long key or path breaks best after one of its parts.
for (const cell of document.querySelectorAll('table .long')) {
  const parts = cell.textContent.split(/(?<=[a-z][.=]|\/)/);
  cell.replaceChildren(...parts.flatMap((text) => [text, document.createElement('wbr')]));
}

for (const button of document.querySelectorAll('.command button')) {
  button.addEventListener('click', async () => {
    const code = button.previousElementSibling;
    getSelection().selectAllChildren(code);
    try {
      await navigator.clipboard.writeText(code.textContent);
      button.textContent = 'Copied';
    } catch { // as in the console's frame, or on a page from another host without TLS
      button.textContent = document.execCommand('copy') ? 'Copied' : 'Press Ctrl-C';
    }
    setTimeout(() => button.textContent = 'Copy', 2000);
  });
}

let openedForPrint = [];
addEventListener('beforeprint', () => {
  openedForPrint = [...document.querySelectorAll('details:not([open])')];
  for (const details of openedForPrint) details.open = true;
});
addEventListener('afterprint', () => {
  for (const details of openedForPrint) details.open = false;
});
