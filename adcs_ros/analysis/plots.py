"""The report's figures, as Plotly's JSON. Time is in seconds from the first estimate."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from adcs_ros.analysis.accuracy import Accuracy
from adcs_ros.estimation.results import Condition, Event, Result
from adcs_ros.geometry.quaternions import roll_pitch_yaw
from adcs_ros.samples import Array

Figure = dict[str, Any]
_BUCKETS = 1000
_COLOURS = ('#0072b2', '#d55e00', '#009e73', '#cc79a7', '#e69f00', '#56b4e9', '#666666')
_GOOD, _WARY, _BAD, _DARK = '#009e73', '#e69f00', '#d55e00', '#8a94a6'


def thin(y: Array) -> Array:
    """The indices of each bucket's extremes, so that a long log is small but keeps its spikes."""
    size = -(-len(y) // _BUCKETS)
    if size <= 2:
        return np.arange(len(y))
    buckets = np.pad(y, (0, -len(y) % size), 'edge').reshape(-1, size)
    starts = np.arange(len(buckets)) * size
    return np.unique(
        np.concatenate([starts + buckets.argmin(axis=1), starts + buckets.argmax(axis=1)])
    )


def _line(t: Array, y: Array, name: str, colour: str, **style: Any) -> Figure:
    kept = thin(y)
    trace = {'x': t[kept].round(4), 'y': y[kept].astype(np.float32), 'name': name, 'mode': 'lines'}
    return trace | {'line': {'color': colour, 'width': 1.3}} | style


def _spans(events: Sequence[Event], end: float) -> Iterator[tuple[Event, float]]:
    """Each sensor's event, and when the next one replaced it."""
    following: dict[str, float] = {}
    for event in reversed(events):
        if event.sensor:
            yield event, following.get(event.sensor, end)
            following[event.sensor] = event.t


def _colour(event: Event) -> str:
    if event.condition.is_fault:
        return _BAD if event.isolated else _WARY
    return _DARK if event.condition == Condition.ECLIPSED else _GOOD


class Plots:
    def __init__(self, result: Result) -> None:
        self._result, self._start = result, result.t[0]
        self._t = result.t - self._start
        self._spans = list(_spans(result.events, result.t[-1]))
        shaded = [span for span in self._spans if span[0].condition > Condition.OK]
        shaded.sort(key=lambda span: span[0].t - span[1])
        self._shading = [
            {
                'type': 'rect',
                'yref': 'paper',
                'x0': event.t - self._start,
                'x1': end - self._start,
                'y0': 0,
                'y1': 1,
                'fillcolor': _colour(event),
                'opacity': 0.13,
                'line': {'width': 0},
                'layer': 'below',
            }
            for event, end in shaded[:100]
        ]

    def _figure(self, traces: list[Figure], height: int = 260, **axes: Any) -> Figure:
        layout = {
            'height': height,
            'margin': {'l': 80, 'r': 10, 't': 30, 'b': 40},
            'legend': {'orientation': 'h', 'y': 1, 'yanchor': 'bottom'},
            'xaxis': {
                'title': {'text': 'time (s)'},
                'range': [0, float(self._t[-1])],
                'zeroline': False,
            },
            'shapes': self._shading,
        }
        return {'data': traces, 'layout': layout | axes}

    def _three(self, values: Array, names: Sequence[str], unit: str, **axis: Any) -> Figure:
        lines = [_line(self._t, values[:, i], name, _COLOURS[i]) for i, name in enumerate(names)]
        return self._figure(lines, yaxis={'title': {'text': unit}, **axis})

    def attitude(self) -> Figure:
        return self._three(
            np.degrees(roll_pitch_yaw(self._result.q)), ('roll', 'pitch', 'yaw'), 'angle (°)'
        )

    def bias(self) -> Figure:
        return self._three(np.degrees(self._result.bias), 'xyz', 'bias (°/s)')

    def uncertainty(self) -> Figure:
        return self._three(np.degrees(3 * self._result.sigma), 'xyz', '3σ (°)', type='log')

    def error(self, scored: Accuracy) -> Figure:
        t, error, bound = (
            scored.t - self._start,
            np.degrees(scored.error),
            np.degrees(3 * scored.sigma),
        )
        traces, axes = [], {}
        for i, name in enumerate('xyz'):
            on = {'yaxis': f'y{i + 1}', 'showlegend': False}
            band = {'fill': 'tozeroy', 'fillcolor': 'rgba(120,130,150,0.18)', **on}
            traces += [_line(t, side * bound[:, i], '3σ', '#aab', **band) for side in (1, -1)]
            traces.append(_line(t, error[:, i], name, _COLOURS[i], **on))
            reach = 1.2 * max(
                np.percentile(bound[scored.settled, i], 90), np.abs(error[scored.settled, i]).max()
            )
            axes[f'yaxis{i + 1 if i else ""}'] = {
                'title': {'text': f'about {name} (°)'},
                'domain': [0.69 - 0.345 * i, 1 - 0.345 * i],
                'range': [-float(reach), float(reach)],
            }
        figure = self._figure(traces, 460, **axes)
        figure['layout']['xaxis']['anchor'] = 'y3'
        return figure

    def innovations(self) -> Figure:
        traces = []
        tested = [(name, found) for name, found in self._result.innovations.items() if len(found.t)]
        for i, (name, found) in enumerate(tested):
            t, size, colour = found.t - self._start, np.sqrt(found.nis), _COLOURS[i % len(_COLOURS)]
            for rows, label, marker in [
                (found.fused, name, {'size': 3, 'color': colour}),
                (~found.fused, f'{name}, rejected', {'size': 5, 'color': colour, 'symbol': 'x'}),
            ]:
                if rows.any():
                    traces.append(
                        _line(
                            t[rows],
                            np.maximum(size[rows], 0.01),
                            label,
                            colour,
                            mode='markers',
                            marker=marker,
                        )
                    )
        return self._figure(
            traces, 300, yaxis={'title': {'text': 'innovation (σ)'}, 'type': 'log', 'dtick': 1}
        )

    def health(self) -> Figure:
        spans = self._spans[:5000]
        bars = {
            'type': 'bar',
            'orientation': 'h',
            'y': [event.sensor for event, _ in spans],
            'base': [event.t - self._start for event, _ in spans],
            'x': [end - event.t for event, end in spans],
            'marker': {'color': [_colour(event) for event, _ in spans]},
            'hovertext': [f'{event.condition.name.lower()} {event.reason}' for event, _ in spans],
            'hoverinfo': 'text',
        }
        names = [
            h.name for h in reversed(self._result.health) if h.name in self._result.innovations
        ]
        return self._figure(
            [bars],
            90 + 28 * len(names),
            shapes=[],
            barmode='overlay',
            yaxis={'categoryarray': names},
        )
