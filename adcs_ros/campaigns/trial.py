"""One run, reduced to figures that can be pooled with those of others."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from adcs_ros.analysis.accuracy import accuracy
from adcs_ros.analysis.estimates import estimate
from adcs_ros.analysis.moments import convergence_time
from adcs_ros.campaigns.found_errors import judged
from adcs_ros.campaigns.variations import CampaignPlan
from adcs_ros.configuration.schema import Config
from adcs_ros.estimation.results import Event
from adcs_ros.numerics.samples import Array
from adcs_ros.simulation import simulate
from adcs_ros.validation.errors import InputError
from adcs_ros.world.surroundings import Surroundings

BIN_EDGES = np.geomspace(1e-6, 180, 801)
"""Degrees. Percentiles come from these bins, which are 2.4 % wide."""
QUARTERS = tuple(f'night_{n}' for n in range(1, 5))
MOMENTS = 100  # points of each run's error against time
_GRACE = 60.0  # s after a fault's end in which an alarm is still about that fault
_LONGEST_NIGHT = 4400.0  # s; even a geostationary eclipse is shorter


def trial(plan: CampaignPlan, values: dict[str, Any]) -> dict[str, Any]:
    simulation = simulate(plan.config(values), plan.duration)
    log = simulation.log
    result = estimate(log)
    scored = accuracy(result, log.truth)
    if not scored or not log.truth:
        raise InputError('no estimate lies beside the truth')
    start = log.truth.t[0]
    angle = np.degrees(np.linalg.norm(scored.error, axis=1)).astype(float)
    settled = angle[scored.settled]
    phases = phases_of(scored.t[scored.settled], log.config.world())
    moment = (
        np.minimum((scored.t - start) / plan.duration * MOMENTS, MOMENTS - 1).clip(0).astype(int)
    )
    counts = np.bincount(moment, minlength=MOMENTS)
    course = np.sqrt(np.bincount(moment, angle**2, MOMENTS) / np.maximum(counts, 1))
    return {
        'rms_deg': scored.rms_deg,
        'max_deg': scored.max_deg,
        'nees': scored.nees,
        'convergence_s': convergence_time(scored.t - start, angle, float(np.median(settled))),
        **alarms(log.config, result.events, start, plan.duration),
        **judged(result.findings, simulation.errors),
        'histograms': {
            name: _histogram(settled[rows]) for name, rows in phases.items() if rows.any()
        },
        'course': [
            float(f'{value:.4g}') if count else None
            for value, count in zip(course, counts, strict=True)
        ],
    }


def phases_of(t: Array, world: Surroundings) -> dict[str, Array]:
    """Which stamps are by day, by night, and in each quarter of their night."""
    dark = world.sunlit(t) < 0.5
    phases = {'day': ~dark, 'night': dark}
    if dark.any():
        grid = np.arange(t[0] - _LONGEST_NIGHT, t[-1] + _LONGEST_NIGHT, 5.0)
        light = np.concatenate([grid[:1] - 1, grid[world.sunlit(grid) >= 0.5], grid[-1:] + 1])
        dawn = np.searchsorted(light, t)
        quarter = np.minimum(4 * (t - light[dawn - 1]) / (light[dawn] - light[dawn - 1]), 3).astype(
            int
        )
        phases |= {name: dark & (quarter == n) for n, name in enumerate(QUARTERS)}
    return phases


def alarms(
    config: Config, events: Sequence[Event], start: float, duration: float
) -> dict[str, Any]:
    """The delay to each scheduled fault's alarm, None if it was missed; and all other alarms."""
    raised = _onsets(events, lambda event: event.condition.is_fault)
    isolations = _onsets(events, lambda event: event.isolated)
    delays, explained = [], set[Event]()
    for name in config.fused().sensors:
        for fault in config.faults_of(name):
            begin, end = (t - start for t in fault.span(start, config.timeline))
            if not begin < min(end, duration):
                continue
            about = [
                e
                for e in events
                if e.sensor == name
                and e.condition.is_fault
                and begin <= e.t - start + 1e-4 <= end + _GRACE
            ]
            delays.append(
                {
                    'fault': f'{name} {fault.kind}',
                    'delay_s': max(about[0].t - start - begin, 0.0) if about else None,
                }
            )
            explained.update(about)
    return {
        'faults': delays,
        'false_alarms': len(raised - explained),
        'false_isolations': len(isolations - explained),
    }


def _onsets(events: Sequence[Event], holds: Callable[[Event], bool]) -> set[Event]:
    """The events at which `holds` turns true for a sensor."""
    onsets, holding = set[Event](), set[str]()
    for event in events:
        if event.sensor and holds(event) and event.sensor not in holding:
            onsets.add(event)
        holding = holding | {event.sensor} if holds(event) else holding - {event.sensor}
    return onsets


def _histogram(angles: Array) -> dict[str, Any]:
    bins = np.searchsorted(BIN_EDGES[1:-1], angles)
    return {
        'first': int(bins.min()),
        'counts': np.bincount(bins - bins.min()).tolist(),
        'squares': float(np.square(angles).sum()),
    }
