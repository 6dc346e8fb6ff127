"""Whether a few seconds of samples are as the configuration says."""

from dataclasses import dataclass, field

import numpy as np

from adcs_ros.checks.sample_sizes import size_warning
from adcs_ros.configuration.schema import Config
from adcs_ros.geometry.quaternions import unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.model import Payload

_SUSPECT_SHARE = 0.05  # of the samples; more that are NaN or zero are a problem
_MAY_BE_ZERO = ('torque', 'wheel_momentum', 'photodiodes', 'housekeeping', 'actuator')


@dataclass
class Verdict:
    subject: str
    facts: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    advice: str = ''
    """Which keys to look at, for a problem that is in a device's own words."""
    cautions: list[str] = field(default_factory=list)
    """Warnings about what may be intended, which do not fail the check."""


def judge_stamps(verdict: Verdict, t: Array, arrivals: Array, max_delay: float) -> None:
    """`arrivals` are on this host's clock."""
    if len(t) > 1 and np.ptp(arrivals) > 0:
        verdict.facts.append(f'{(len(t) - 1) / np.ptp(arrivals):.3g} Hz')
    if (t == 0).any():
        verdict.problems.append('its stamps are zero; have its driver set header.stamp')
        return
    age, steps = float(np.median(arrivals - t)), np.diff(t)
    verdict.facts.append(f'stamps {age * 1e3:.0f} ms old')
    if not -0.05 < age < max_delay:
        verdict.problems.append(
            f"its stamps are {abs(age):.3g} s {'behind' if age > 0 else 'ahead of'} this host's "
            'clock; synchronise the two, or raise estimator.max_delay'
        )
    if (steps <= 0).any():
        verdict.problems.append(f'{(steps <= 0).sum()} of its {len(t)} stamps repeat or go back')
    elif len(steps) > 5 and steps.max() > 10 * np.median(steps) + 0.2:
        verdict.problems.append(f'it once fell silent for {steps.max():.2g} s')


@np.errstate(all='ignore')
def judge_values(verdict: Verdict, config: Config, name: str, samples: Samples) -> None:
    sensor = config.sensors[name]
    world = config.world()
    values = samples.values
    if values.shape[1] != sensor.channels:
        verdict.problems.append(f'it has {values.shape[1]} values, not {sensor.channels}')
        return
    finite = np.isfinite(values)
    valid = finite.any(axis=1) if sensor.payload is Payload.FRAME else finite.all(axis=1)
    zero = ~values.any(axis=1) & (sensor.type not in _MAY_BE_ZERO)
    for rows, what in ((~valid, 'NaN'), (zero, 'all zero')):
        if rows.mean() > _SUSPECT_SHARE:
            verdict.problems.append(f'{rows.mean():.0%} of its samples are {what}')
    if not (usable := samples[valid & ~zero]):
        return
    may_rest = sensor.type in ('housekeeping', 'actuator')  # as a command or a temperature does
    if (
        len(usable) > 10
        and not may_rest
        and not np.nan_to_num(np.diff(usable.values, axis=0)).any()
    ):
        verdict.problems.append('its samples never change')
    if warning := size_warning(sensor, usable, world):
        verdict.problems.append(f'it {warning}')
    if sensor.payload in (Payload.FRAME, Payload.CHANNELS, Payload.FIX):
        low, high = np.nanmin(usable.values), np.nanmax(usable.values)
        verdict.facts.append(f'from {low:.4g} to {high:.4g}')
        if sensor.payload is Payload.FRAME and np.nanmedian(usable.values) > 200:
            verdict.problems.append('its frames look like kelvin; they must be in °C')
        return
    size = float(np.median(np.linalg.norm(usable.values, axis=1)))
    verdict.facts.append(f'size {size:.3g} {getattr(sensor, "unit", "")}'.rstrip())
    if sensor.type != 'magnetometer' and (warning := sensor.unit_warning(size * sensor.to_si)):
        verdict.problems.append(f'it {warning}')
    if sensor.payload is Payload.QUATERNION and abs(size - 1) > 0.01:
        verdict.problems.append('its quaternions are not of unit length')
    if sensor.type == 'accelerometer':
        up = unit(sensor.in_body_si(usable, world).values.mean(axis=0))
        axis = '+-'[int(up[np.abs(up).argmax()] < 0)] + 'xyz'[np.abs(up).argmax()]
        verdict.facts.append(f'up is body {axis}')
        if axis != '+z':
            verdict.problems.append('a level table has +z up; check its axes and mount')
