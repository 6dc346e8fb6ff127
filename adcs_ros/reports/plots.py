"""The report's figures, as Plotly's JSON. Time is in seconds from the first estimate."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from adcs_ros.analysis.accuracy import Accuracy
from adcs_ros.estimation.results import Condition, Event, Innovations, Result
from adcs_ros.reports.charts import (
    Figure,
    axis_lines,
    broken_line,
    chart,
    colour,
    line,
    points,
    shade,
    sketch,
)
from adcs_ros.samples import Array, Samples
from adcs_ros.spool import in_stamp_order, spooled, stretches

_GOOD, _WARY, _BAD, _DARK = '#009e73', '#e69f00', '#d01c1c', '#8a94a6'
_MOST_SHADES = 100
_LARGEST_PLOTTED = 1e38  # a figure holds 32-bit numbers
_LEAST_REACH_DEG = 1e-4  # of an error's axis, so that rounding is not drawn as if it were error
ANGLES = ('roll', 'pitch', 'yaw')
FIXED_NOTE = 'About the fixed x, y and z axes, in that order.'
LVLH_NOTE = (
    'Against the local orbital frame (LVLH): x ahead, y against the normal of the orbit, z to '
    'nadir. Yaw, then pitch, then roll (3-2-1).'
)


def _spans(events: Sequence[Event], end: float) -> Iterator[tuple[Event, float]]:
    """Each sensor's event, and when the next one replaced it."""
    following: dict[str, float] = {}
    for event in reversed(events):
        if event.sensor:
            yield event, following.get(event.sensor, end)
            following[event.sensor] = event.t


def _paint(event: Event) -> str:
    if event.condition.is_fault:
        return _BAD if event.isolated else _WARY
    return _DARK if event.condition == Condition.ECLIPSED else _GOOD


def shading(result: Result) -> list[Figure]:
    """Of the longest eclipses and faults."""
    spans = [
        span for span in _spans(result.events, result.t[-1]) if span[0].condition > Condition.OK
    ]
    spans.sort(key=lambda span: span[0].t - span[1])
    start = result.t[0]
    return [
        shade(event.t - start, end - start, _paint(event)) for event, end in spans[:_MOST_SHADES]
    ]


def three_panels(
    panels: Sequence[list[Figure]], axes: Sequence[Figure], end: float, shapes: list[Figure]
) -> Figure:
    """One above the other, over the same time. `axes` has each one's y axis."""
    traces = [trace | {'yaxis': f'y{i + 1}'} for i, panel in enumerate(panels) for trace in panel]
    layout = {
        f'yaxis{i + 1 if i else ""}': {
            'zeroline': False,
            'domain': [0.69 - 0.345 * i, 1 - 0.345 * i],
            **axis,
        }
        for i, axis in enumerate(axes)
    }
    time = {'range': [0, float(end)], 'anchor': 'y3'}
    return chart(traces, 'time (s)', '', height=460, shapes=shapes, xaxis=time, **layout)


def error_figure(scored: Accuracy, start: float, end: float, shapes: list[Figure]) -> Figure:
    """The error about each axis, inside its 3σ where that is known."""
    stamps, errors, sigmas = sketch(scored.t, scored.error, scored.sigma)
    settled = stamps >= min(scored.t[scored.settled][0], stamps[-1])
    t, panels, axes = stamps - start, [], []
    band = {'fill': 'tozeroy', 'fillcolor': 'rgba(120,130,150,0.18)', 'showlegend': False}
    for i, name in enumerate('xyz'):
        error = np.degrees(errors[:, i])
        bound = np.nan_to_num(np.degrees(3 * sigmas[:, i]))
        bands = [line(t, side * bound, '3σ', '#aab', **band) for side in (1, -1) if bound.any()]
        panels.append([*bands, broken_line(t, error, name, colour(i), showlegend=False)])
        reach = 1.2 * max(
            np.percentile(bound[settled], 90),
            np.abs(error[settled]).max(),
            _LEAST_REACH_DEG,
        )
        axes.append(
            {'title': {'text': f'about {name} (°)'}, 'range': [-float(reach), float(reach)]}
        )
    return three_panels(panels, axes, end, shapes)


def _those(found: Innovations, fused: bool) -> Iterator[Array]:
    """The stamps, and then the NIS, of the samples that were fused or of those that were not."""
    for column in (found.t, found.nis):
        yield spooled(column[rows][found.fused[rows] == fused] for rows in stretches(len(column)))


class Plots:
    def __init__(self, result: Result) -> None:
        self._result, self._start = result, result.t[0]
        self._t = result.t - self._start
        self._spans = list(_spans(result.events, result.t[-1]))
        self._shading = shading(result)

    def _figure(self, traces: list[Figure], unit: str, log: str = '', /, **layout: Any) -> Figure:
        span = {'xaxis': {'range': [0, float(self._t[-1])]}, 'shapes': self._shading}
        return chart(traces, 'time (s)', unit, log, **span | layout)

    def attitude(self, angles: Array) -> Figure:
        return self._figure(axis_lines(self._t, np.degrees(angles), ANGLES), 'angle (°)')

    def bias(self) -> Figure:
        return self._figure(axis_lines(self._t, np.degrees(self._result.bias)), 'bias (°/s)')

    def uncertainty(self) -> Figure:
        return self._figure(axis_lines(self._t, np.degrees(3 * self._result.sigma)), '3σ (°)', 'y')

    def channels(self, samples: Samples, names: Sequence[str]) -> Figure:
        samples = in_stamp_order(samples)
        t, values = sketch(samples.t, samples.values)
        values = np.where(np.abs(values) < _LARGEST_PLOTTED, values, np.nan)
        return self._figure(axis_lines(t - self._start, values, names), '', showlegend=True)

    def error(self, scored: Accuracy) -> Figure:
        return error_figure(scored, self._start, self._t[-1], self._shading)

    def innovations(self) -> Figure:
        traces = []
        tested = [(name, found) for name, found in self._result.innovations.items() if len(found.t)]
        for i, (name, found) in enumerate(tested):
            for fused in (True, False):
                t, nis = sketch(*_those(found, fused))
                style = (name, colour(i)) if fused else (f'{name}, rejected', colour(i), 5, 'x')
                if len(t):
                    traces.append(points(t - self._start, np.sqrt(nis).clip(0.01), *style))
        return self._figure(traces, 'innovation (σ)', 'y', height=300, yaxis={'dtick': 1})

    def health(self) -> Figure:
        spans = self._spans[:5000]
        bars = {
            'type': 'bar',
            'orientation': 'h',
            'y': [event.sensor for event, _ in spans],
            'base': [event.t - self._start for event, _ in spans],
            'x': [end - event.t for event, end in spans],
            'marker': {'color': [_paint(event) for event, _ in spans]},
            'hovertext': [f'{event.condition.name.lower()} {event.reason}' for event, _ in spans],
            'hoverinfo': 'text',
        }
        names = [
            h.name for h in reversed(self._result.health) if h.name in self._result.innovations
        ]
        return self._figure(
            [bars],
            '',
            height=90 + 28 * len(names),
            shapes=[],
            barmode='overlay',
            yaxis={'categoryarray': names},
        )
