"""The estimate beside the truth, the candidates and the measured vectors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from adcs_ros.analysis.accuracy import KnownAttitude
from adcs_ros.configuration.schema import Config
from adcs_ros.console.recent import Recent, RecentAttitudes
from adcs_ros.estimation.results import Estimates, Status
from adcs_ros.geometry.quaternions import difference_body, interpolate, roll_pitch_yaw, rotate, unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.infrared import observers

_MARGIN = 3.0  # s of attitudes that are kept, beyond the time that a sample takes to settle
_LATEST_TRUTH = 1.0  # s by which the view may wait for a truth that lags
_MOST_ESTIMATES = 400


@dataclass(frozen=True)
class Pairing:
    """An attitude and the true one, at one stamp."""

    t: float
    q: Array
    true_q: Array

    @property
    def error(self) -> Array:
        """rad about the body axes, from the attitude to the truth, as in the report."""
        return difference_body(self.q, self.true_q)


def vector_sensors(config: Config) -> list[str]:
    """The sensors on the body that measure a direction, with `ir_sun` and `ir_nadir`."""
    world, fixed = config.world(), config.cage.reference if config.cage else None
    return [
        name
        for name, sensor in observers(config.sensors, world).items()
        if name != fixed and sensor.model(world).kind.is_vector
    ]


class ShownAttitudes:
    def __init__(self, config: Config) -> None:
        seconds = config.estimator.max_delay + _MARGIN
        self.ours, self.truth = RecentAttitudes(seconds), RecentAttitudes(seconds)
        self.candidates = {name: RecentAttitudes(seconds) for name in config.candidate_topics()}
        self.vectors_body = {name: Recent[Samples]() for name in vector_sensors(config)}
        self._estimates: Estimates | None = None

    def add_estimates(self, new: Estimates, now: float) -> None:
        self.ours.add(Samples(new.t, new.q), now)
        old = self._estimates.rows if self._estimates else new.rows[:0]
        self._estimates = Estimates(np.concatenate([old, new.rows])[-_MOST_ESTIMATES:])

    def paired(self, source: RecentAttitudes, now: float) -> Pairing | None:
        """A source's newest attitude for which there is a truth, together with that truth."""
        theirs, truth = source.get(now), self.truth.get(now)
        if not theirs or not truth:
            return None
        samples = theirs.samples
        samples = samples[samples.t >= samples.t[-1] - _LATEST_TRUTH]
        rows, true_q = truth.at(samples.t)
        if not (samples := samples[rows]):
            return None
        return Pairing(float(samples.t[-1]), unit(samples.values[-1]), true_q[-1])

    def view(self, now: float) -> dict[str, Any] | None:
        """The estimate for the page, in degrees. Before any direction it is only a status."""
        if not (ours := self.ours.get(now)) or not (estimates := self._estimates):
            return None
        pairing, row = self.paired(self.ours, now), len(estimates) - 1
        if pairing and len(same := np.flatnonzero(estimates.t == pairing.t)):
            row = int(same[-1])
        status = Status(estimates.status[row])
        if status == Status.WAITING:
            return {'status': 'waiting'}
        q = estimates.q[row]
        return {
            'status': status.name.lower(),
            'q': q.tolist(),
            'angles': np.degrees(roll_pitch_yaw(q)),
            'bound': 3 * np.degrees(estimates.sigma[row]),
            'error': np.degrees(pairing.error) if pairing else None,
            'rate': np.degrees(estimates.rate[row]),
            'bias': np.degrees(estimates.bias[row]),
            'vectors': self._vectors(ours, now),
        }

    def others(self, now: float) -> dict[str, Any]:
        """The truth is taken at the stamp of `view`, or a turning body would seem to be off."""
        pairing = self.paired(self.ours, now)
        return {
            'truth': pairing.true_q.tolist() if pairing else _newest(self.truth, now),
            'candidates': {name: _newest(one, now) for name, one in self.candidates.items()},
        }

    def _vectors(self, ours: KnownAttitude, now: float) -> dict[str, Array]:
        """Each sensor's latest direction in reference axes. A correct one matches its reference."""
        found = {}
        for name, recent in self.vectors_body.items():
            if seen := recent.get(now):
                q = interpolate(seen.t[-1:], ours.samples.t, unit(ours.samples.values))[0]
                if np.isfinite(direction := rotate(q, unit(seen.values[-1]))).all():
                    found[name] = direction
        return found


def _newest(source: RecentAttitudes, now: float) -> list[float] | None:
    known = source.get(now)
    return unit(known.samples.values[-1]).tolist() if known else None
