"""The chart of the whole angle as a plain SVG picture, for where no script runs."""

import math

import numpy as np

from adcs_ros.analysis import readable
from adcs_ros.reports.charts import Figure
from adcs_ros.reports.figure_markup import SharedTimeAxis

_WIDTH, _HEIGHT = 760, 210
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 745, 24, 186
_LOWEST_PERCENT = 2  # of a curve's values, which may dip below the axis


def still_chart(figure: Figure, timeline: SharedTimeAxis) -> str:
    """Its angles are on a logarithmic axis."""
    angles = [y for trace in figure['data'] if len(y := trace['y'][trace['y'] > 0])]
    if not angles or not timeline.duration:
        return ''
    low = math.floor(math.log10(min(np.percentile(y, _LOWEST_PERCENT) for y in angles)))
    high = max(math.ceil(math.log10(max(y.max() for y in angles))), low + 1)

    def across(t: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(t, (0, timeline.duration), (_LEFT, _RIGHT)))

    def up(angle: np.ndarray | float) -> np.ndarray:
        return np.interp(np.log10(np.maximum(angle, 10.0**low)), (low, high), (_BOTTOM, _TOP))

    parts, keys = [], []
    for marks in (one for one in timeline.marks if one.spans):
        path = ''.join(
            f'M{across(a):.1f},{_TOP}H{across(b):.1f}V{_BOTTOM}H{across(a):.1f}Z'
            for a, b in marks.spans
        )
        parts.append(f'<path d="{path}" fill="{marks.paint}" opacity="0.15"/>')
        keys.append(f'<tspan dx="14" fill="{marks.paint}">▒ {marks.name}</tspan>')
    for angle in 10.0 ** np.arange(low, high + 1):
        parts.append(
            f'<path d="M{_LEFT},{up(angle):.1f}H{_RIGHT}" stroke="#e1e5ea"/><text x="{_LEFT - 6}" '
            f'y="{up(angle) + 4:.1f}" text-anchor="end">{readable.angle(angle)}</text>'
        )
    step = 10 ** math.floor(math.log10(timeline.duration / 2))
    step *= 1 if timeline.duration < 8 * step else 2
    for t in np.arange(0, timeline.duration, step):
        place = f'x="{across(t):.1f}" y="{_BOTTOM + 16}" text-anchor="middle"'
        parts.append(f'<text {place}>{readable.number(t)} s</text>')
    for trace in figure['data']:
        paint, x, y = trace['line']['color'], across(trace['x']), trace['y']
        if trace['mode'] == 'markers':
            parts.append(
                f'<circle cx="{x[0]:.1f}" cy="{up(y[0]):.1f}" r="6" fill="none" stroke="#000"/>'
            )
            continue
        parts.append(
            f'<path d="{_path(x, up(trace.get("low", y)), up(y))}" stroke="{paint}" fill="none"/>'
        )
        keys.append(f'<tspan dx="14" fill="{paint}">— {trace["name"]}</tspan>')
    return (
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" font-size="12" font-family="sans-serif" role="img" '
        f'fill="#1c2430" style="background:#fff;max-width:{_WIDTH}px">{"".join(parts)}'
        f'<text x="{_LEFT}" y="15">The whole angle{"".join(keys)}</text></svg>'
    )


def _path(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> str:
    """From the least to the greatest value in each pixel, and not across a gap."""
    firsts = np.flatnonzero(np.diff(np.floor(x), prepend=-1))
    ends = np.maximum.reduceat(low, firsts), np.minimum.reduceat(high, firsts)
    text, move = '', 'M'
    for at, bottom, top in zip(x[firsts], *ends, strict=True):
        is_known = math.isfinite(bottom + top)
        text += f'{move}{at:.1f},{bottom:.1f}V{top:.1f}' * is_known
        move = 'L' if is_known else 'M'
    return text
