"""Figures as Plotly's JSON. A curve has all its samples, and the page draws those in view."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from adcs_ros.host.files import as_unicode
from adcs_ros.numerics.samples import Array
from adcs_ros.reports import curves

Figure = dict[str, Any]
COLOURS = ('#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#666666')
GOOD, WARY, BAD, DARK = '#009e73', '#e69f00', '#d01c1c', '#8a94a6'
TIME = 'time (s)'
"""A page's charts with this x axis zoom together."""


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label(text: str) -> str:
    """Plotly would take some tags in a name for links and styles."""
    return escape(as_unicode(text), quote=False)


def line(
    x: Array,
    y: Array,
    name: str,
    paint: str,
    *,
    convert: curves.Convert = np.asarray,
    origin: float = 0.0,
    broken: bool = False,
    dash: str = 'solid',
    **style: Any,
) -> Figure:
    """Of `convert(y)` over `x - origin`, which are read in parts, and so may be of any length.

    With `wraps=360` in the style, no line is drawn where an angle goes round.
    """
    if len(x) <= curves.MOST_SAMPLES:
        data = curves.samples(x, y, convert, origin, broken)
    else:
        reduce = curves.sprinkled if style.get('mode') == 'markers' else curves.envelope
        data = reduce(x, y, convert, origin)
    drawn = {'mode': 'lines', 'line': {'color': paint, 'width': 1.3, 'dash': dash}}
    return data | {'name': label(name)} | drawn | style


def broken_line(x: Array, y: Array, name: str, paint: str, **style: Any) -> Figure:
    """A line that is not drawn across a gap in x."""
    return line(x, y, name, paint, broken=True, **style)


def points(
    x: Array, y: Array, name: str, paint: str, size: int = 3, symbol: str = 'circle', **style: Any
) -> Figure:
    marker = {'size': size, 'color': paint, 'symbol': symbol}
    return line(x, y, name, paint, mode='markers', marker=marker, **style)


def axis_lines(x: Array, values: Array, names: Sequence[str] = 'xyz', **style: Any) -> list[Figure]:
    return [broken_line(x, values[:, i], name, colour(i), **style) for i, name in enumerate(names)]


def shade(start: float, end: float, paint: str) -> Figure:
    span = {'type': 'rect', 'yref': 'paper', 'x0': start, 'x1': end, 'y0': 0, 'y1': 1}
    return span | {'fillcolor': paint, 'opacity': 0.13, 'line': {'width': 0}, 'layer': 'below'}


def level(y: float, paint: str = COLOURS[-1]) -> Figure:
    """A line right across a chart, as for a limit."""
    span = {'type': 'line', 'xref': 'paper', 'x0': 0, 'x1': 1, 'y0': y, 'y1': y}
    return span | {'line': {'color': paint, 'width': 1.5, 'dash': 'dash'}}


def axis(title: str, log: bool = False, **more: Any) -> Figure:
    """A title such as "error (°)" also gives the hover its unit."""
    usual = {'title': {'text': title, 'standoff': 4}, 'zeroline': False, 'hoverformat': '.4~r'}
    plain = {'type': 'log', 'tickformat': '~r'} if log else {'exponentformat': 'none'}
    return usual | plain | more


def chart(traces: Sequence[Figure], x: str, y: str, log: str = '', /, **layout: Any) -> Figure:
    """`x` and `y` are the axes' titles, with units. `log` names those that are logarithmic."""
    axes = {
        f'{name}axis': axis(title, name in log) | layout.pop(f'{name}axis', {})
        for name, title in (('x', x), ('y', y))
    }
    usual = {'height': 250, 'margin': {'l': 66, 'r': 10, 't': 6, 'b': 40}}
    return {'data': list(traces), 'layout': usual | axes | layout}
