"""One HTML page that opens offline. All text from a log or a configuration is escaped."""

import importlib.util
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import orjson

from adcs_ros.analysis.accuracy import Accuracy
from adcs_ros.analysis.frame_plots import frame_figures
from adcs_ros.analysis.plots import Figure, Plots
from adcs_ros.estimation.results import Result
from adcs_ros.geometry.time import iso
from adcs_ros.recordings.log import Log

_MOST_EVENTS = 200
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 68em; margin: 2em auto;
  padding: 0 1em }
h1 { font-size: 1.5em; margin: 0 } h2 { font-size: 1.1em; margin: 1.6em 0 0 }
p { margin: .3em 0 } .quiet { color: #5b6675 }
.warning { background: #fff4e0; border-left: 4px solid #e69f00; padding: .4em .8em }
table { border-collapse: collapse; margin-top: .5em }
th, td { text-align: left; padding: .2em 1.1em .2em 0; border-bottom: 1px solid #e1e5ea }
pre { background: #f4f6f8; padding: 1em; overflow-x: auto }
"""
_DRAW = """
for (const source of document.querySelectorAll('script.figure')) {
  const {data, layout} = JSON.parse(source.textContent);
  const modeBarButtons = [['toImage', 'zoom2d', 'pan2d', 'autoScale2d', 'resetScale2d']];
  const options = {responsive: true, displaylogo: false, modeBarButtons};
  Plotly.newPlot(source.previousElementSibling, data, layout, options);
}
"""


def verdict(summary: dict[str, Any]) -> str:
    if 'rms_deg' in summary:
        return (
            f'Error {summary["rms_deg"]:.3g}° RMS, {summary["within_3_sigma"]:.0%} of it inside 3σ'
        )
    return (
        f'Ended {summary["status"]}, with an uncertainty of {summary["sigma_deg"]:.3g}° (no truth '
        'to compare)'
    )


def render_report(
    log: Log, result: Result, scored: Accuracy | None, summary: dict[str, Any]
) -> str:
    plots, settings = Plots(result), log.config.estimator
    when = iso(summary['start']) if 3e8 < summary['start'] < 1e10 else 'an undated start'
    about = (
        f'{log.name}: {summary["estimates"]} estimates over {summary["duration_s"]:.1f} s from '
        f'{when}; '
        f'{settings.filter}, {"smoothed, " * summary.get("smoothed", False)}process '
        f'{settings.process}.'
    )
    parts = [f'<h1>{escape(verdict(summary))}</h1>', _note(about)]
    parts += [f'<p class="warning">{escape(text)}</p>' for text in summary['warnings']]
    if scored:
        parts += _figure(
            'Error',
            'About the body axes, inside the 3σ that the filter reports.',
            plots.error(scored),
        )
    else:
        parts += _figure('Uncertainty', 'About the body axes.', plots.uncertainty())
    parts += _figure(
        'Attitude', 'About the fixed x, y and z axes, in that order.', plots.attitude()
    )
    parts += _figure('Gyro bias', 'In body axes.', plots.bias())
    parts += _figure(
        'Innovations', 'Each sample against its prediction. About 1 is right.', plots.innovations()
    )
    parts += _figure(
        'Sensor health',
        'Green is sound, grey eclipsed, amber faulty, red isolated. The plots above are shaded '
        'alike.',
        plots.health(),
    )
    parts.append(_sensor_table(summary['sensors']))
    for t, figure in frame_figures(log, result.detections):
        title = f'Thermal frames at {t - summary["start"]:.0f} s'
        parts += _figure(
            title, 'The line is the limb that was found, and the ring the Sun.', figure
        )
    if events := summary['events']:
        rows = [
            [
                f'{e["t"] - summary["start"]:.1f}',
                e['sensor'] or 'filter',
                e['condition'] + ', isolated' * e['isolated'],
                e['reason'],
            ]
            for e in events[:_MOST_EVENTS]
        ]
        parts += ['<h2>Events</h2>', _table(['time (s)', 'sensor', 'condition', 'why'], rows)]
        if len(events) > _MOST_EVENTS:
            parts.append(_note(f'summary.json lists all {len(events)}.'))
    parts += [
        '<h2>Configuration</h2>',
        *map(_note, log.notes),
        f'<pre>{escape(log.config.to_yaml())}</pre>',
    ]
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8"><link rel="icon" href="data:,">'
        f'<title>adcs_ros: {escape(log.name)}</title><style>{_STYLE}</style>\n'
        + '\n'.join(parts)
        + f'<script>{_plotly()}</script><script>{_DRAW}</script></html>\n'
    )


def _plotly() -> str:
    spec = importlib.util.find_spec('plotly')
    assert spec is not None and spec.origin is not None
    return (Path(spec.origin).parent / 'package_data' / 'plotly.min.js').read_text('utf-8')


def _note(text: str) -> str:
    return f'<p class="quiet">{escape(text)}</p>'


def _figure(title: str, note: str, figure: Figure) -> list[str]:
    data = orjson.dumps(figure, option=orjson.OPT_SERIALIZE_NUMPY).decode().replace('<', r'\u003c')
    return [
        f'<h2>{title}</h2>',
        _note(note),
        f'<div></div><script class="figure" type="application/json">{data}</script>',
    ]


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [''.join(f'<th>{escape(name)}</th>' for name in header)]
    lines += [''.join(f'<td>{escape(str(cell))}</td>' for cell in row) for row in rows]
    return '<table>' + ''.join(f'<tr>{line}</tr>' for line in lines) + '</table>'


def _sensor_table(sensors: dict[str, dict[str, Any]]) -> str:
    counts = [key for key, value in next(iter(sensors.values())).items() if isinstance(value, int)]
    rows = [
        [name, s['condition'], f'{s["rate_hz"]:.3g}', *(s[key] for key in counts)]
        for name, s in sensors.items()
    ]
    return _table(['sensor', 'at the end', 'rate (Hz)', *counts], rows)
