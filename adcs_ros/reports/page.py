"""One HTML page that opens offline. All text that goes into it is escaped."""

import contextlib
import importlib.util
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from itertools import zip_longest
from pathlib import Path

from adcs_ros.analysis import readable
from adcs_ros.host.files import as_unicode, replacing
from adcs_ros.reports.charts import Figure
from adcs_ros.reports.figure_markup import Chart, SharedTimeAxis
from adcs_ros.reports.packing import Store

_MOST_PACKED = 14e6  # characters, which with Plotly's own keep a page under 20 MB
_NARROW_COLUMNS = 3  # of a table that fits a phone; a wider one becomes a list there
_EXPONENT = re.compile(r'(?<![\w./=-])-?\d(\.\d+)?e\+0\d(?![\w/]|\.\w)')
_FAILURE = re.compile(r'\b(FAIL(S|ED)?|NOT MET)\b')
_MATRIX_ROW = re.compile(r'(?<=\d); (?=-?[\d.e-]+, )')
_SHORT_CELL = 14  # characters, which stay on one line
_ROUNDING = re.compile(r'(?<= )-?\d(\.\d+)?e-[1-9]\d(?=°| µT| s\b)')
_LONG_WORD = re.compile(r'\S{22}')
_TOOLS = {
    'in': ('+', 'Zoom in'),
    'out': ('−', 'Zoom out'),
    'earlier': ('◂', 'Earlier'),
    'later': ('▸', 'Later'),
    'all': ('Whole run', 'Show the whole run'),
}


class TypedCommand(str):
    """A line to type, among sentences."""


@dataclass(frozen=True)
class Answer:
    question: str
    lead: str
    more: Sequence[str] = ()
    """Sentences and `TypedCommand`s."""
    tone: str = ''
    """good, doubtful or bad."""
    zoom: tuple[float, float] | None = None
    """The seconds of the run that it is about."""

    def html(self) -> str:
        zoom = ' <button data-zoom="{:.3f},{:.3f}">Zoom to it</button>'
        return (
            f'<section class="{self.tone}"><h2>{_text(self.question)}</h2>'
            f'<p class="lead">{_text(self.lead)}{zoom.format(*self.zoom) if self.zoom else ""}</p>'
            f'{"".join(map(_line, self.more))}</section>'
        )


class Page:
    def __init__(self, verdict: str, about: str, failed: bool = False) -> None:
        self.verdict = verdict
        self.timeline: SharedTimeAxis | None = None
        self._parts: list[str | Chart] = [headline(verdict, failed)]
        self.note(about)

    def section(self, title: str) -> None:
        self._parts.append(f'<h2>{_text(title)}</h2>')

    def heading(self, title: str) -> None:
        self._parts.append(f'<h3>{_text(title)}</h3>')

    def paragraph(self, text: str) -> None:
        self._parts.append(_line(text))

    def note(self, text: str) -> None:
        self._parts.append(f'<p class="quiet">{_text(text)}</p>')

    def warnings(self, texts: Iterable[str]) -> None:
        self._parts += [f'<p class="warning">{_text(text)}</p>' for text in texts]

    def items(self, texts: Iterable[str]) -> None:
        self._parts.append(f'<ul>{"".join(_element("li", text) for text in texts)}</ul>')

    def listing(self, text: str) -> None:
        self._parts.append(f'<pre>{escape(text)}</pre>')

    def command(self, text: str) -> None:
        self._parts.append(_line(TypedCommand(text)))

    def answers(self, answers: Iterable[Answer]) -> None:
        self._parts.append(answers_html(answers))

    @contextlib.contextmanager
    def folded(self, title: str) -> Iterator[None]:
        """What is added in the block opens on a click, and is printed."""
        self._parts.append(f'<details><summary>{_text(title)}</summary>')
        yield
        self._parts.append('</details>')

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = ''
        for row in rows:  # a matrix takes a row of the table for each of its own
            for part in zip_longest(*(_MATRIX_ROW.split(str(cell)) for cell in row), fillvalue=''):
                pairs = zip(header, part, strict=False)
                cells = (_element('td', text, f' data-name="{escape(n)}"') for n, text in pairs)
                lines += f'<tr>{"".join(cells)}</tr>'
        head = ''.join(_element('th', name) for name in header)
        wide = ' class="wide"' * (len(header) > _NARROW_COLUMNS)
        self._parts.append(f'<table{wide}><thead><tr>{head}</tr></thead>{lines}</table>')

    def figure(self, title: str, note: str, figure: Figure) -> None:
        self._parts += [f'<figure><h3>{_text(title)}</h3>', Chart(note, figure), '</figure>']

    def write(self, path: Path) -> None:
        store, charts = Store(), [part for part in self._parts if isinstance(part, Chart)]
        for chart in [*reversed(charts), None]:  # the later a chart, the less it matters
            keys = sorted(key for keys in [one.pack(store) for one in charts] for key in keys)
            packed = {key: store.texts[key] for key in keys}
            if not chart or sum(map(len, packed.values())) <= _MOST_PACKED:
                break
            chart.shorten()
        head = (
            '<!doctype html>\n<html lang="en"><meta charset="utf-8"><link rel="icon" href="data:,">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<title>adcs_ros: {_text(self.verdict)}</title>'
            f'<style>{asset("answers.css")}{asset("report.css")}</style>'
        )
        parts = [one if isinstance(one, str) else one.html(self.timeline) for one in self._parts]
        tools = ''.join(
            f'<button data-tool="{name}" aria-label="{says}" title="{says}">{sign}</button>'
            for name, (sign, says) in _TOOLS.items()
        )
        parts.append(f'<nav hidden><output></output>{tools}</nav>')
        scripts = [
            f'<script type="text/plain" id="{k}">{text}</script>' for k, text in packed.items()
        ]
        if charts:
            scripts.append(f'<script>{plotly_script().read_text("utf-8")}</script>')
        own = ''.join(map(asset, ('samples.js', 'figures.js', 'reading.js')))
        scripts.append(f'<script>{own}</script></html>\n')
        with replacing(path) as partial:
            partial.write_text(
                as_unicode('\n'.join([head, *parts, ''])) + ''.join(scripts), 'utf-8'
            )


def headline(verdict: str, failed: bool) -> str:
    tone = ' class="failed"' * failed
    return f'<h1{tone}>{_text(verdict)}</h1>'


def answers_html(answers: Iterable[Answer], buttons: bool = True) -> str:
    found = ''.join(one.html() for one in answers)
    found = found if buttons else re.sub(r'<button.*?</button>', '', found)
    return f'<div class="adcs-answers">{found}</div>'


def asset(name: str) -> str:
    return (Path(__file__).parent / 'assets' / name).read_text('utf-8')


def plotly_script() -> Path:
    spec = importlib.util.find_spec('plotly')
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / 'package_data' / 'plotly.min.js'


def _text(text: str) -> str:
    """Three figures of a large number come out as 1.2e+03, wherever the sentence was made."""
    text = _ROUNDING.sub('0', text)
    return escape(_EXPONENT.sub(lambda found: readable.number(float(found[0])), text), quote=False)


def _element(tag: str, text: str, attributes: str = '') -> str:
    """A failure looks like one wherever it stands."""
    kinds = ['fails'] * bool(_FAILURE.search(text)) + ['long'] * bool(_LONG_WORD.search(text))
    kinds += ['short'] * (tag == 'td' and len(text) <= _SHORT_CELL)
    attributes += f' class="{" ".join(kinds)}"' * bool(kinds)
    return f'<{tag}{attributes}>{_text(text)}</{tag}>'


def _line(text: str) -> str:
    if isinstance(text, TypedCommand):
        return f'<div class="command"><code>{escape(text)}</code><button>Copy</button></div>'
    return _element('p', text)
