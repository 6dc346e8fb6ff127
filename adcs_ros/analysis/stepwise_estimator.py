"""The public estimator for one sample at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from adcs_ros.checks.audit import Audit
from adcs_ros.configuration.schema import Config
from adcs_ros.estimation.estimator import EstimatorCore
from adcs_ros.estimation.results import Estimates, Finding, Status
from adcs_ros.middleware import topics
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.validation.arguments import expect
from adcs_ros.validation.errors import InputError

_BACKLOG = 3000  # samples that may wait unread: enough to amortise Python, and little memory


@dataclass(frozen=True)
class Estimate:
    """One row of a result; see docs/python.md."""

    t: float
    q: Array
    sigma: Array
    covariance: Array
    rate: Array
    bias: Array
    status: Status


class Estimator:
    """Give it samples with `add`, and read `latest`. It needs no ROS, and reads no clock.

    One filter stays `estimator.max_delay` behind the newest stamp, where no more samples can come.
    A copy runs on to the present. If a sample is older than the copy, the copy is made again.
    """

    def __init__(self, config: Config) -> None:
        expect(config, Config, 'config', 'come from load_config')
        fused = config.for_estimator()
        self._settled, self._audit = EstimatorCore(fused), Audit(fused)
        self._channels = {name: sensor.channels for name, sensor in config.sensors.items()}
        self._offsets = {name: sensor.time_offset for name, sensor in fused.sensors.items()}
        if config.cage:
            self._channels[topics.CAGE_FIELD], self._offsets[topics.CAGE_FIELD] = 3, 0.0
        self._delay = fused.estimator.max_delay - min(0.0, *self._offsets.values())
        self._newest = -math.inf
        self._backlog: list[tuple[str, float, Array]] = []
        self._ahead: EstimatorCore | None = None
        self._given_ahead = 0
        self._latest: Estimate | None = None

    def add(self, sensor: str, t: float, values: ArrayLike) -> None:
        """Take a raw sample, in the sensor's own axes and unit, stamped in Unix seconds."""
        t, numbers = self._checked(sensor, t, values)
        if sensor not in self._offsets:  # it has `fuse: false`
            return
        self._newest = max(self._newest, t)
        t += self._offsets[sensor]
        if t < self._newest - self._delay:
            self._settled.log.skip(sensor, 'late', 1)
            return
        self._backlog.append((sensor, t, numbers))
        if len(self._backlog) > _BACKLOG:
            self._settle()
        elif self._ahead and t <= self._ahead.settled_until:
            self._ahead = None

    @property
    def latest(self) -> Estimate | None:
        """The estimate at the newest gyro stamp. With no gyro, it is at the newest observation."""
        if not self._ahead:
            self._settle()
            self._ahead, self._given_ahead = self._settled.fork(), 0
        self._ahead.add(_by_sensor(self._backlog[self._given_ahead :]))
        self._given_ahead = len(self._backlog)
        self._keep_last(self._ahead.settle(self._newest))
        if self._ahead.awaits_a_burst:  # after a gap, which may yet prove to be a stall
            self._keep_last(self._ahead.look_ahead(self._newest))
        return self._latest

    @property
    def warnings(self) -> list[str]:
        """Sentences about what looks wrong, such as a wrong unit or samples that came too late."""
        self._settle()
        return self._settled.warnings() + self._audit.look()

    @property
    def findings(self) -> list[Finding]:
        """The sensors' errors that have been learnt so far, beyond the configuration."""
        self._settle()
        return self._settled.findings()

    @property
    def body_axes(self) -> str:
        """The sensor that defines the body's axes. It is empty until errors have been fitted."""
        self._settle()
        return self._settled.calibration()[0]

    def _checked(self, sensor: str, t: float, values: ArrayLike) -> tuple[float, Array]:
        if not isinstance(sensor, str) or sensor not in self._channels:
            raise InputError(f'There is no sensor "{sensor}"; use {", ".join(self._channels)}.')
        try:
            t, numbers = float(t), np.array(values, float).ravel()
        except (TypeError, ValueError) as problem:
            raise InputError(f'A sample of {sensor} is not made of numbers: {problem}') from None
        if len(numbers) != self._channels[sensor]:
            raise InputError(
                f'A sample of {sensor} has {self._channels[sensor]} numbers, not {len(numbers)}.'
            )
        if not math.isfinite(t):
            raise InputError(f'A sample of {sensor} has the stamp {t}; give it Unix seconds.')
        return t, numbers

    def _settle(self) -> None:
        batches = _by_sensor(self._backlog)
        self._audit.remember(batches)
        self._settled.add(batches)
        self._backlog, self._ahead = [], None
        self._keep_last(self._settled.settle(math.nextafter(self._newest - self._delay, -math.inf)))

    def _keep_last(self, estimates: Estimates) -> None:
        if estimates:
            row = Estimates(estimates.rows[-1:].copy())
            vectors = row.q[0], row.sigma[0], row.covariance[0], row.rate[0], row.bias[0]
            self._latest = Estimate(float(row.t[0]), *vectors, Status(row.status[0]))


def _by_sensor(samples: Sequence[tuple[str, float, Array]]) -> dict[str, Samples]:
    rows: dict[str, list[tuple[float, Array]]] = {}
    for name, t, values in samples:
        rows.setdefault(name, []).append((t, values))
    return {name: Samples(*map(np.array, zip(*own, strict=True))) for name, own in rows.items()}
