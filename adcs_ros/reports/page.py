"""One HTML page that opens offline. All text that goes into it is escaped."""

import importlib.util
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import orjson

from adcs_ros.files import as_unicode, replacing
from adcs_ros.reports.charts import Figure

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 68em; margin: 2em auto;
  padding: 0 1em }
h1 { font-size: 1.5em; margin: 0 } h2 { font-size: 1.25em; margin: 2em 0 0 }
h3 { font-size: 1.1em; margin: 1.6em 0 0 }
p, ul { margin: .3em 0 } .quiet { color: #5b6675 }
.failed { background: #fdeaea; color: #a31515; border-left: 6px solid; padding: .4em .6em }
.warning { background: #fff4e0; border-left: 4px solid #e69f00; padding: .4em .8em }
table { border-collapse: collapse; margin-top: .5em; font-size: .92em }
th, td { text-align: left; padding: .2em 1.1em .2em 0; border-bottom: 1px solid #e1e5ea }
pre { background: #f4f6f8; padding: 1em; overflow-x: auto }
"""
_FAILED = ' class="failed"'
_DRAW = """
for (const source of document.querySelectorAll('script.figure')) {
  const {data, layout} = JSON.parse(source.textContent);
  const modeBarButtons = [['toImage', 'zoom2d', 'pan2d', 'autoScale2d', 'resetScale2d']];
  const options = {responsive: true, displaylogo: false, modeBarButtons};
  Plotly.newPlot(source.previousElementSibling, data, layout, options);
}
"""


class Page:
    def __init__(self, verdict: str, about: str, failed: bool = False) -> None:
        self.verdict = verdict
        self._parts = [f'<h1{_FAILED * failed}>{escape(verdict)}</h1>']
        self.note(about)

    def section(self, title: str) -> None:
        self._parts.append(f'<h2>{escape(title)}</h2>')

    def heading(self, title: str) -> None:
        self._parts.append(f'<h3>{escape(title)}</h3>')

    def paragraph(self, text: str) -> None:
        self._parts.append(f'<p>{escape(text)}</p>')

    def note(self, text: str) -> None:
        self._parts.append(f'<p class="quiet">{escape(text)}</p>')

    def warnings(self, texts: Iterable[str]) -> None:
        self._parts += [f'<p class="warning">{escape(text)}</p>' for text in texts]

    def items(self, texts: Iterable[str]) -> None:
        self._parts.append('<ul>' + ''.join(f'<li>{escape(text)}</li>' for text in texts) + '</ul>')

    def listing(self, text: str) -> None:
        self._parts.append(f'<pre>{escape(text)}</pre>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [''.join(f'<th>{escape(name)}</th>' for name in header)]
        lines += [''.join(f'<td>{escape(str(cell))}</td>' for cell in row) for row in rows]
        self._parts.append('<table>' + ''.join(f'<tr>{line}</tr>' for line in lines) + '</table>')

    def figure(self, title: str, note: str, figure: Figure) -> None:
        self.heading(title)
        self.note(note)
        data = (
            orjson.dumps(figure, option=orjson.OPT_SERIALIZE_NUMPY).decode().replace('<', r'\u003c')
        )
        self._parts.append(
            f'<div></div><script class="figure" type="application/json">{data}</script>'
        )

    def write(self, path: Path) -> None:
        head = (
            '<!doctype html>\n<html lang="en"><meta charset="utf-8"><link rel="icon" href="data:,">'
            f'<title>adcs_ros: {escape(self.verdict)}</title><style>{_STYLE}</style>'
        )
        library = plotly_script().read_text('utf-8')
        scripts = f'<script>{library}</script><script>{_DRAW}</script></html>\n'
        with replacing(path) as partial:
            partial.write_text(as_unicode('\n'.join([head, *self._parts, ''])) + scripts, 'utf-8')


def plotly_script() -> Path:
    spec = importlib.util.find_spec('plotly')
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / 'package_data' / 'plotly.min.js'
