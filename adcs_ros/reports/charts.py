"""Figures as Plotly's JSON, kept small."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from adcs_ros.files import as_unicode
from adcs_ros.samples import Array
from adcs_ros.spool import stretches

Figure = dict[str, Any]
COLOURS = ('#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#666666')
_BUCKETS = 1000
_SKETCH_BUCKETS = 10 * _BUCKETS  # finer than a plot, so that its gaps are still the log's own
_GAP_STEPS = 10  # usual steps without a value, over which no line is drawn


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def label(text: str) -> str:
    """Plotly would take some tags in a name for links and styles."""
    return escape(as_unicode(text), quote=False)


def thin(y: Array) -> Array:
    """The indices that keep a plot of a long log small, without losing its spikes."""
    return extremes(y, -(-len(y) // _BUCKETS))


def extremes(y: Array, size: int) -> Array:
    """The indices of the least and the greatest of each so many values."""
    if size <= 2:
        return np.arange(len(y))
    buckets = np.pad(y, (0, -len(y) % size), 'edge').reshape(-1, size)
    starts, gaps = np.arange(len(buckets)) * size, np.isnan(buckets)
    lowest = np.where(gaps, np.inf, buckets).argmin(axis=1)
    highest = np.where(gaps, -np.inf, buckets).argmax(axis=1)
    return np.unique(np.concatenate([starts + lowest, starts + highest]))


def sketch(x: Array, *curves: Array) -> list[Array]:
    """The same arrays, with only the rows that a plot needs. Each curve may have several columns.

    They are read a part at a time, so that they may be longer than the memory.
    """
    size, found = len(x) // _SKETCH_BUCKETS, []
    for rows in stretches(len(x)):
        columns = np.column_stack([curve[rows] for curve in curves]).T
        kept = np.unique(np.concatenate([extremes(y, size) for y in columns]))
        found.append([array[rows][kept] for array in (x, *curves)])
    return [np.concatenate(batches) for batches in zip(*found, strict=True)]


def broken_line(x: Array, y: Array, name: str, paint: str, **style: Any) -> Figure:
    """A line that is not drawn across a gap in x that is wide enough to see."""
    trace, steps = line(x, y, name, paint, **style), np.diff(x)
    if len(steps):
        gaps = steps > max(_GAP_STEPS * np.median(steps), (x[-1] - x[0]) / _BUCKETS)
        middles = (x[:-1] + steps / 2)[gaps]
        cuts = np.searchsorted(trace['x'], middles)
        trace['x'] = np.insert(trace['x'], cuts, middles)
        trace['y'] = np.insert(trace['y'], cuts, np.nan)
    return trace


def line(x: Array, y: Array, name: str, paint: str, **style: Any) -> Figure:
    dash = style.pop('dash', 'solid')
    kept = thin(y)
    trace = {'x': x[kept].astype(float), 'y': y[kept].astype(np.float32), 'name': label(name)}
    return trace | {'mode': 'lines', 'line': {'color': paint, 'width': 1.3, 'dash': dash}} | style


def points(
    x: Array, y: Array, name: str, paint: str, size: int = 3, symbol: str = 'circle'
) -> Figure:
    marker = {'size': size, 'color': paint, 'symbol': symbol}
    return line(x, y, name, paint, mode='markers', marker=marker)


def axis_lines(x: Array, values: Array, names: Sequence[str] = 'xyz') -> list[Figure]:
    return [line(x, values[:, i], name, colour(i)) for i, name in enumerate(names)]


def shade(start: float, end: float, paint: str) -> Figure:
    span = {'type': 'rect', 'yref': 'paper', 'x0': start, 'x1': end, 'y0': 0, 'y1': 1}
    return span | {'fillcolor': paint, 'opacity': 0.13, 'line': {'width': 0}, 'layer': 'below'}


def chart(traces: Sequence[Figure], x: str, y: str, log: str = '', /, **layout: Any) -> Figure:
    """`x` and `y` are the axes' titles, with units. `log` names those that are logarithmic."""
    axes = {
        f'{name}axis': {'title': {'text': title}, 'zeroline': False, 'automargin': True}
        | ({'type': 'log', 'tickformat': '~g'} if name in log else {})
        | layout.pop(f'{name}axis', {})
        for name, title in (('x', x), ('y', y))
    }
    usual = {
        'height': 280,
        'margin': {'l': 80, 'r': 10, 't': 30, 'b': 40},
        'legend': {'orientation': 'h', 'y': 1, 'yanchor': 'bottom', 'itemsizing': 'constant'},
    }
    return {'data': list(traces), 'layout': usual | axes | layout}
