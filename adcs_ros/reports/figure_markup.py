"""A figure as the HTML of a page: its key, its caption and its data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from html import escape, unescape
from typing import Any

import numpy as np
import orjson

from adcs_ros.analysis import readable
from adcs_ros.analysis.course import Span
from adcs_ros.reports import curves
from adcs_ros.reports.charts import TIME, Figure, shade
from adcs_ros.reports.packing import Store

_MOST_PLAIN = 2000  # samples of a curve that are written as they are, and all drawn at once
_LONG = 50_000  # samples, below which an envelope saves little
_MOST_SHAPES = 200  # of one colour; Plotly is slow with more, so they become one outline
_PHASE_LINE = {'color': '#5b6675', 'width': 1, 'dash': 'dot'}
_ARRAYS = {'x': True, 'until': True, 'y': False, 'low': False}  # whether each is along x


@dataclass(frozen=True)
class Marks:
    """Stretches that are shaded, in seconds of the run."""

    name: str
    paint: str
    spans: Sequence[Span]

    def shapes(self) -> list[Figure]:
        if len(self.spans) <= _MOST_SHAPES:
            return [shade(start, end, self.paint) for start, end in self.spans]
        path = ''.join(f'M{a:.3f},0L{b:.3f},0L{b:.3f},1L{a:.3f},1Z' for a, b in self.spans)
        return [shade(0, 0, self.paint) | {'type': 'path', 'path': path}]


@dataclass(frozen=True)
class SharedTimeAxis:
    """What all of a page's charts over time have in common."""

    duration: float
    marks: Sequence[Marks] = ()
    phases: Sequence[float] = ()
    """When each begins."""


@dataclass
class Chart:
    note: str
    figure: Figure
    _packed: list[Figure] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.figure = self.figure | {'data': list(map(_with_arrays, self.figure['data']))}

    def pack(self, store: Store) -> set[str]:
        """Returns the keys of the arrays that it needs."""
        self._packed = self._packed or [_packed(trace, store) for trace in self.figure['data']]
        every = (one.get(key) for one in self._packed for key in _ARRAYS)
        arrays = [one for one in every if isinstance(one, dict)]
        return {one['packed'] for array in arrays for one in (array, array.get('gaps')) if one}

    def shorten(self) -> None:
        """For a page that would be too large."""
        data = []
        for trace in self.figure['data']:
            if len(trace.get('x', ())) > _LONG and 'low' not in trace:
                reduce = curves.sprinkled if trace['mode'] == 'markers' else curves.envelope
                trace, self._packed = trace | reduce(trace['x'], trace['y']), []
            data.append(trace)
        self.figure = self.figure | {'data': data}

    def html(self, timeline: SharedTimeAxis | None) -> str:
        layout = dict(self.figure['layout'])
        marks, notes = [], [self.note, layout.pop('remark', ''), *self._limits()]
        if timeline and layout.get('xaxis', {}).get('title', {}).get('text') == TIME:
            layout['xaxis'] = layout['xaxis'] | {'range': [0, timeline.duration or 1]}
            marks = [one for one in timeline.marks if one.spans]
            upright = {'type': 'line', 'yref': 'paper', 'y0': 0, 'y1': 1, 'line': _PHASE_LINE}
            lines = [upright | {'x0': t, 'x1': t} for t in timeline.phases]
            layout['shapes'] = [*layout.get('shapes', ()), *lines]
        layout['shapes'] = [*layout.get('shapes', ()), *(s for m in marks for s in m.shapes())]
        figure = {'data': self._packed, 'layout': layout}
        data = orjson.dumps(figure, _as_list, orjson.OPT_SERIALIZE_NUMPY).decode()
        keys = self._keys() if layout.get('showlegend', True) else ''
        keys += ''.join(
            f'<span><i class="shade" style="background:{m.paint}"></i>{escape(m.name)}</span>'
            for m in marks
        )
        return (
            f'<p class="quiet">{escape(" ".join(filter(None, notes)))}</p>'
            f'<div class="key">{keys}</div><div class="plot"><div></div>'
            '<script class="figure" type="application/json">'
            + data.replace('<', r'\u003c')
            + '</script></div>'
        )

    def _keys(self) -> str:
        """Plotly's own legend would cover a narrow chart."""
        found = ''
        for index, trace in enumerate(self.figure['data']):
            if 'line' in trace and trace.get('showlegend', True) and len(trace['x']):
                kind = trace.get('marker', {}).get('symbol', trace['line'].get('dash', 'solid'))
                found += (
                    f'<button data-trace="{index}" title="Show or hide">'
                    f'<i class="{kind}" style="color:{trace["line"]["color"]}"></i>'
                    f'{escape(unescape(trace["name"]))}</button>'
                )
        return found

    def _limits(self) -> list[str]:
        data, found = self.figure['data'], []
        if widths := [np.median(np.diff(one['x'])) for one in data if 'low' in one]:
            found.append(
                'The log is too long to show each sample, so this is its envelope: the least and '
                f'the greatest value of each {readable.number(max(widths), 2)} s.'
            )
        if any('sprinkled' in one for one in data):
            found.append(
                'The log is too long to show each sample, so these are evenly spaced ones, with '
                'the largest between each two.'
            )
        return found


def _with_arrays(trace: Figure) -> Figure:
    """A figure that was stored as JSON has lists, with null for NaN."""
    if 'line' not in trace:
        return trace
    return trace | {key: np.asarray(trace[key], float) for key in _ARRAYS if key in trace}


def _packed(trace: Figure, store: Store) -> Figure:
    if not isinstance(trace.get('y'), np.ndarray):
        return trace
    if len(trace['y']) <= _MOST_PLAIN and 'low' not in trace:
        with np.errstate(over='ignore'):
            return trace | {'y': trace['y'].astype(np.float32)}
    return trace | {key: store.pack(trace[key], x) for key, x in _ARRAYS.items() if key in trace}


def _as_list(array: Any) -> Any:
    """For those that orjson does not take, such as a column."""
    return array.tolist()
