"""Thermal frames for the report, with what was found in them drawn on top."""

from typing import Any

import numpy as np

from adcs_ros.analysis.course import Course
from adcs_ros.estimation.results import Result
from adcs_ros.geometry.quaternions import conjugate, interpolate, multiply, rotate, unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.log import Log
from adcs_ros.reports.charts import Figure
from adcs_ros.sensors.infrared import NADIR, SUN, InfraredArray, arrays_among
from adcs_ros.sensors.infrared.optics import COLUMNS, ROWS
from adcs_ros.world.surroundings import Surroundings

_MOMENTS, _ACROSS = 2, 3


def frame_figures(log: Log, result: Result, course: Course) -> list[tuple[float, Figure]]:
    """A few moments through the log, with the Sun in view if it ever was."""
    arrays = {
        name: array
        for name, array in arrays_among(log.config.sensors).items()
        if log.sensors.get(name)
    }
    if not arrays:
        return []
    detections = result.detections
    stamps = (detections.get(SUN) or detections.get(NADIR) or log.sensors[next(iter(arrays))]).t
    chosen = np.unique(stamps[(np.arange(_MOMENTS) * 2 + 1) * len(stamps) // (2 * _MOMENTS)])
    return [(t, _figure(log, arrays, result, course, t)) for t in chosen]


def marks_at(world: Surroundings, detections: dict[str, Samples], t: float) -> dict[str, Array]:
    """Directions in body axes: the Sun, and points round the limb."""
    found = {name: samples.values[samples.t == t] for name, samples in detections.items()}
    marks = {'Sun': found[SUN]} if SUN in found else {}
    for nadir in found.get(NADIR, []):
        radius = world.limb_angle(np.array([t]))[0]
        angles = np.linspace(0, 2 * np.pi, 361)
        first = unit(np.cross(nadir, np.eye(3)[np.abs(nadir).argmin()]))
        ring = np.outer(np.cos(angles), first) + np.outer(np.sin(angles), np.cross(nadir, first))
        marks['limb'] = np.cos(radius) * nadir + np.sin(radius) * ring
    return marks


def _figure(
    log: Log, arrays: dict[str, InfraredArray], result: Result, course: Course, t: float
) -> Figure:
    lines = -(-len(arrays) // _ACROSS)
    marks = marks_at(log.config.world(), result.detections, t)
    layout: dict[str, Any] = {
        'aspect': 0.25 * lines,  # the page keeps its height in this ratio to its width
        'margin': {'l': 10, 'r': 10, 't': 10, 'b': 30},
        'grid': {
            'rows': lines,
            'columns': _ACROSS,
            'pattern': 'independent',
            'xgap': 0.04,
            'ygap': 0.24,
        },
        'coloraxis': {
            'colorscale': 'Cividis',
            'cmin': -80,
            'cmax': 80,
            'colorbar': {'title': {'text': '°C'}, 'thickness': 10, 'xpad': 2},
        },
        'plot_bgcolor': '#00224e',
        'showlegend': False,
    }
    traces: list[Figure] = []
    for number, (name, array) in enumerate(arrays.items(), 1):
        frames, on = log.sensors[name], {'xaxis': f'x{number}', 'yaxis': f'y{number}'}
        nearest = np.abs(frames.t - t).argmin()
        frame = frames.values[nearest].reshape(ROWS, COLUMNS)
        # A free-running array has looked at another moment than the one that the marks are for.
        both = np.array([t, frames.t[nearest]])
        first, last = np.searchsorted(course.t, np.sort(both))
        near = slice(max(first - 2, 0), last + 2)
        now, then = interpolate(both, course.t[near], course.q[near].astype(float))
        to_then = multiply(conjugate(then), now)
        traces.append(
            {'type': 'heatmap', 'z': frame.round(1).tolist(), 'coloraxis': 'coloraxis', **on}
            | {'hovertemplate': '%{z} °C<extra></extra>'}
        )
        for label, directions in marks.items():
            rows, columns = array.optics.project(array.in_sensor_axes(rotate(to_then, directions)))
            style = {'mode': 'lines', 'line': {'color': '#d55e00', 'width': 2}}
            if label == 'Sun':
                style = {
                    'mode': 'markers',
                    'marker': {'color': '#d55e00', 'size': 36, 'symbol': 'circle-open-dot'},
                }
            place = {'x': columns.round(2).tolist(), 'y': rows.round(2).tolist()}
            traces.append({**place, 'name': label, 'hoverinfo': 'skip', **style, **on})
        suffix = number if number > 1 else ''
        layout[f'xaxis{suffix}'] = {
            'range': [-0.5, COLUMNS - 0.5],
            'showticklabels': False,
            'showgrid': False,
            'zeroline': False,
            'fixedrange': True,
            'ticks': '',
            'title': {'text': name, 'standoff': 0, 'font': {'size': 12}},
        }
        layout[f'yaxis{suffix}'] = {'range': [ROWS - 0.5, -0.5], 'visible': False}
    return {'data': traces, 'layout': layout}
