"""The report's figures, as Plotly's JSON. Time is in seconds from the first estimate."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from adcs_ros.analysis import moments
from adcs_ros.analysis.accuracy import Accuracy
from adcs_ros.analysis.causes import Story
from adcs_ros.analysis.course import Course, Span, joined, whole_deg
from adcs_ros.analysis.rejections import unpredicted
from adcs_ros.estimation.results import Condition, Event, Innovations, Result
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.numerics.spool import excerpt, in_stamp_order, parts, spooled, stretches
from adcs_ros.recordings.log import Log
from adcs_ros.reports.charts import (
    BAD,
    DARK,
    GOOD,
    TIME,
    WARY,
    Figure,
    axis,
    axis_lines,
    broken_line,
    chart,
    colour,
    label,
    level,
    points,
)
from adcs_ros.reports.figure_markup import Marks, SharedTimeAxis

_LEAST_REACH_DEG = 1e-4  # of an error's axis, so that rounding is not drawn as if it were error
_MOST_BARS = 2000  # of the sensors' health; Plotly is slow with more
ANGLES = ('roll', 'pitch', 'yaw')
FIXED_NOTE = 'About the fixed x, y and z axes, in that order.'
LVLH_NOTE = (
    'Against the local orbital frame (LVLH): x ahead, y against the normal of the orbit, z to '
    'nadir. Yaw, then pitch, then roll (3-2-1).'
)
ERROR_NOTE = 'The start may be off the scale, until you zoom.'


def timeline(story: Story, distrust: str = 'do not trust') -> SharedTimeAxis:
    def marks(name: str, paint: str, spans: Sequence[Span]) -> Marks:
        return Marks(
            name, paint, [(a - story.course.start, b - story.course.start) for a, b in spans]
        )

    stretches = joined([(one.start, one.end) for one in story.trust.stretches])
    dark = marks('eclipse' if story.in_orbit else 'lamp off', DARK, story.dark)
    return SharedTimeAxis(story.course.duration, [dark, marks(distrust, BAD, stretches)])


def whole_angle(
    t: Array, vectors: Array, start: float, name: str, paint: str, **style: Any
) -> Figure:
    return broken_line(t, vectors, name, paint, convert=whole_deg, origin=start, **style)


def three_panels(panels: Sequence[list[Figure]], axes: Sequence[Figure]) -> Figure:
    """One above the other, over the same time. `axes` has each one's y axis."""
    traces = [trace | {'yaxis': f'y{i + 1}'} for i, panel in enumerate(panels) for trace in panel]
    layout = {
        f'yaxis{i + 1 if i else ""}': {'domain': [0.69 - 0.345 * i, 1 - 0.345 * i], **one}
        for i, one in enumerate(axes)
    }
    return chart(traces, TIME, '', height=420, xaxis={'anchor': 'y3'}, **layout)


def error_figure(scored: Accuracy, start: float) -> Figure:
    """The error about each axis, inside its 3σ where that is known."""
    panels, axes = [], []
    band = {'fill': 'tozeroy', 'fillcolor': 'rgba(120,130,150,0.18)', 'origin': start}
    for i, name in enumerate('xyz'):
        error, sigma = scored.error[:, i], scored.sigma[:, i]
        panel = []
        if not np.isnan(excerpt(sigma)).all():
            above = {'convert': _three_sigma, 'showlegend': False}
            below = {
                'convert': lambda s: -_three_sigma(s),
                'showlegend': False,
                'hoverinfo': 'skip',
            }
            panel += [
                broken_line(scored.t, sigma, f'3σ about {name}', '#aaaabb', **band, **side)
                for side in (above, below)
            ]
        style: dict[str, Any] = {'convert': np.degrees, 'origin': start, 'showlegend': False}
        panels.append([*panel, broken_line(scored.t, error, f'about {name}', colour(i), **style)])
        reach = 1.2 * max(
            np.percentile(_three_sigma(excerpt(sigma[scored.settled])), 90),
            *(np.degrees(np.abs(part).max()) for part in parts(error[scored.settled])),
            _LEAST_REACH_DEG,
        )
        axes.append(axis(f'about {name} (°)', range=[-float(reach), float(reach)]))
    return three_panels(panels, axes)


def _three_sigma(sigma: Array) -> Array:
    return np.nan_to_num(np.degrees(3 * sigma))


def angle_line(t: Array, angle: Array, start: float, name: str, paint: str, **style: Any) -> Figure:
    return broken_line(t, angle, name, paint, convert=np.degrees, origin=start, wraps=360, **style)


def _those(found: Innovations, fused: bool) -> Iterator[Array]:
    """The stamps, and then the NIS, of the samples that were fused or of those that were not."""
    for column in (found.t, found.nis):
        yield spooled(column[rows][found.fused[rows] == fused] for rows in stretches(len(column)))


def _paint(event: Event) -> str:
    if event.condition.is_fault:
        return BAD if event.isolated else WARY
    return DARK if event.condition == Condition.ECLIPSED else GOOD


class Plots:
    def __init__(self, result: Result, course: Course | None = None) -> None:
        """With a course, the result need not have its rows."""
        self._result, self._rows = result, course or result
        self._start, self._end = float(self._rows.t[0]), float(self._rows.t[-1])
        self._span = {'range': [0, self._end - self._start]}

    def _lines(self, values: Array, convert: Any = np.degrees) -> list[Figure]:
        return axis_lines(self._rows.t, values, convert=convert, origin=self._start)

    def attitude(self, angles: Array) -> Figure:
        lines = [
            angle_line(self._rows.t, angles[:, i], self._start, name, colour(i))
            for i, name in enumerate(ANGLES)
        ]
        return chart(lines, TIME, 'angle (°)', yaxis={'hoverformat': '.3f'})

    def bias(self) -> Figure:
        return chart(self._lines(self._rows.bias), TIME, 'bias (°/s)')

    def uncertainty(self) -> Figure:
        return chart(
            self._lines(self._rows.sigma, _three_sigma), TIME, '3σ (°)', 'y', xaxis=self._span
        )

    def channels(self, samples: Samples, names: Sequence[str], title: str) -> Figure:
        samples = in_stamp_order(samples)
        return chart(axis_lines(samples.t, samples.values, names, origin=self._start), TIME, title)

    def innovations(self, log: Log | None = None) -> Figure:
        """With the log, samples that were rejected before any prediction go along the top."""
        traces: list[Figure] = []
        style: dict[str, Any] = {'convert': np.sqrt, 'origin': self._start}
        for i, (name, found) in enumerate(self._tested().items()):
            (fused_t, fused), (t, nis) = _those(found, True), _those(found, False)
            if len(fused_t):
                traces.insert(i, points(fused_t, fused, name, colour(i), 4, opacity=0.55, **style))
            if len(t):
                traces.append(points(t, nis, f'{name}, rejected', colour(i), 7, 'x', **style))
            if log and len(t := unpredicted(log, self._result, name)):
                top: dict[str, Any] = {
                    'yaxis': 'y2',
                    'hovertemplate': f'{label(name)}: rejected<extra></extra>',
                }
                name = f'{name}, rejected with no prediction'
                traces.append(points(t - self._start, 0 * t, name, colour(i), 7, 'x', **top))
        strip = {'overlaying': 'y', 'range': [-30, 1], 'visible': False}
        return chart(
            traces,
            TIME,
            'miss (σ)',
            'y',
            height=290,
            shapes=[level(1)],
            xaxis=self._span,
            yaxis2=strip,
        )

    def _tested(self) -> dict[str, Innovations]:
        rejecting = [health.name for health in self._result.health if health.counts['rejected']]
        every = self._result.innovations.items()
        return {name: found for name, found in every if len(found.t) or name in rejecting}

    def health(self) -> Figure:
        names = [h.name for h in self._result.health if h.name in self._result.innovations]
        spans = [
            s for s in moments.conditions(self._result.events, self._end) if s[0].sensor in names
        ]
        spans.sort(key=lambda span: span[0].t - span[1])
        kept = spans[:_MOST_BARS]
        bars = {
            'type': 'bar',
            'orientation': 'h',
            'y': [label(event.sensor) for event, _ in kept],
            'base': [event.t - self._start for event, _ in kept],
            'x': [end - event.t for event, end in kept],
            'marker': {'color': [_paint(event) for event, _ in kept]},
            'hovertext': [label(str(event).rstrip(': ')) for event, _ in kept],
            'hoverinfo': 'text',
        }
        order = {'categoryarray': [label(name) for name in reversed(names)], 'type': 'category'}
        return chart(
            [bars],
            TIME,
            '',
            height=50 + 26 * len(names),
            barmode='overlay',
            hovermode='closest',
            yaxis=order | {'automargin': True},
            remark=f'Only the longest {_MOST_BARS} are drawn.' * (len(spans) > _MOST_BARS),
        )
