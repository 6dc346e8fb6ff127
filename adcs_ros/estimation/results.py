"""What the estimator gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property

import numpy as np

from adcs_ros.samples import Array, Samples


class Status(IntEnum):
    """How far an estimate can be trusted."""

    WAITING = 0
    """Nothing has been observed yet."""
    ALIGNING = 1
    """The angle about some axis is still unknown."""
    TRACKING = 2
    COASTING = 3
    """No sensor is being fused."""
    INCONSISTENT = 4
    """The sensors contradict each other and none has proved itself; the uncertainty covers it."""


class Condition(IntEnum):
    """A sensor's health."""

    WAITING = 0
    OK = 1
    NOISY = 2
    BIASED = 3
    STUCK = 4
    SATURATED = 5
    SILENT = 6
    DISTURBED = 7
    ECLIPSED = 8

    @property
    def is_fault(self) -> bool:
        return self not in (Condition.WAITING, Condition.OK, Condition.ECLIPSED)


# Where each part of an estimate is in its row.
Q, COVARIANCE, RATE, BIAS, STATUS, ROW_WIDTH = 1, 5, 14, 17, 20, 21


@dataclass(frozen=True)
class Estimates:
    """Estimates in time order, one to a row."""

    rows: Array

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def t(self) -> Array:
        """(n,) Unix seconds."""
        return self.rows[:, 0]

    @property
    def q(self) -> Array:
        """(n, 4) body to reference, x y z w."""
        return self.rows[:, Q:COVARIANCE]

    @property
    def covariance(self) -> Array:
        """(n, 3, 3) of the attitude error about the body axes, rad²."""
        return self.rows[:, COVARIANCE:RATE].reshape(-1, 3, 3)

    @cached_property
    def sigma(self) -> Array:
        """(n, 3) rad about the body axes."""
        return np.sqrt(self.rows[:, COVARIANCE:RATE:4])

    @property
    def rate(self) -> Array:
        """(n, 3) rad/s in body axes, with the bias removed."""
        return self.rows[:, RATE:BIAS]

    @property
    def bias(self) -> Array:
        """(n, 3) of the gyro, rad/s in body axes."""
        return self.rows[:, BIAS:STATUS]

    @property
    def status(self) -> Array:
        """(n,) values of `Status`."""
        return self.rows[:, STATUS].astype(int)


@dataclass(frozen=True)
class SensorHealth:
    name: str
    condition: Condition
    isolated: bool
    since: float
    reason: str
    rate: float
    """Hz, of usable samples."""
    noise_factor: float
    """How many times its configured noise the filter takes it to have."""
    counts: dict[str, int]
    """received; then fused, rejected, and skipped as invalid, zero, repeated, saturated or late."""


@dataclass(frozen=True)
class Event:
    """A change in a sensor's health, or in the filter's (`sensor` is then empty)."""

    t: float
    sensor: str
    condition: Condition
    isolated: bool
    reason: str

    def __str__(self) -> str:
        state = self.condition.name.lower() + ' and isolated' * self.isolated
        return f'{self.sensor} is {state}: {self.reason}' if self.sensor else self.reason


@dataclass(frozen=True)
class Innovations:
    """How one sensor's samples compared with the filter's predictions."""

    t: Array
    nis: Array
    """Normalised innovation squared, for each degree of freedom; its mean should be 1."""
    fused: Array

    @staticmethod
    def join(parts: Sequence['Innovations']) -> 'Innovations':
        return Innovations(
            *map(np.concatenate, zip(*((p.t, p.nis, p.fused) for p in parts), strict=True))
        )


@dataclass(frozen=True)
class Result(Estimates):
    """A whole log's estimates, with the story of its sensors."""

    health: Sequence[SensorHealth] = ()
    events: Sequence[Event] = ()
    innovations: dict[str, Innovations] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    learnt: dict[str, list[float]] = field(default_factory=dict)
    """The final value of each parameter that the filter estimated."""
    detections: dict[str, Samples] = field(default_factory=dict)
    """The directions found in thermal frames, in body axes."""
