"""What the estimator gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from adcs_ros.numerics.samples import Array, Samples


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


_FIELDS = {'t': (), 'q': (4,), 'covariance': (3, 3), 'rate': (3,), 'bias': (3,), 'status': ()}
ROW = np.dtype((np.record, [(name, float, shape) for name, shape in _FIELDS.items()]))
"""One estimate. Its fields are in the order of the `AttitudeEstimate` message."""
ROW_WIDTH = ROW.itemsize // 8
INNOVATION = np.dtype((np.record, [('t', float), ('sensor', int), ('nis', float), ('fused', bool)]))
"""One sample's entry in the loop's log; see `Innovations`."""


def row_bytes(first: str, last: str) -> slice:
    """Where a run of fields is in the bytes of a row."""
    fields: Any = ROW.fields
    return slice(fields[first][1], fields[last][1] + ROW[last].itemsize)


@dataclass(frozen=True)
class Estimates:
    """Estimates in time order, one to a row."""

    rows: Array
    """(n, ROW_WIDTH) floats."""

    @staticmethod
    def of(records: Array) -> 'Estimates':
        return Estimates(records.view(float).reshape(-1, ROW_WIDTH))

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def records(self) -> Array:
        """(n,) of `ROW`, in the rows' own memory if that is contiguous."""
        return np.ascontiguousarray(self.rows).view(ROW)[:, 0]

    @property
    def t(self) -> Array:
        """(n,) Unix seconds."""
        return self.records['t']

    @property
    def q(self) -> Array:
        """(n, 4) body to reference, x y z w."""
        return self.records['q']

    @property
    def covariance(self) -> Array:
        """(n, 3, 3) of the attitude error about the body axes, rad²."""
        return self.records['covariance']

    @cached_property
    def sigma(self) -> Array:
        """(n, 3) rad about the body axes."""
        return np.sqrt(self.covariance.diagonal(axis1=1, axis2=2))

    @property
    def rate(self) -> Array:
        """(n, 3) rad/s in body axes, with the bias removed."""
        return self.records['rate']

    @property
    def bias(self) -> Array:
        """(n, 3) of the gyro, rad/s in body axes."""
        return self.records['bias']

    @property
    def status(self) -> Array:
        """(n,) values of `Status`."""
        return self.records['status'].astype(int)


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
class Finding:
    """An error that the estimator has learnt, beyond what the configuration says."""

    sensor: str
    """Its name, or `orbit` for the orbit's clock, or `cage`."""
    kind: str
    value: float | list[float]
    sigma: float | list[float]
    unit: str
    text: str

    def __str__(self) -> str:
        return self.text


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
    findings: Sequence[Finding] = ()
    body_axes: str = ''
    """The sensor that defines the body's axes, once something has been found."""
    calibration: dict[str, Any] = field(default_factory=dict)
    """A layer of configuration with the findings in it, for the next run to start from."""
