"""Euler's equation, integrated over windows of a log, so that no rate is differentiated.

With H = Jω + h, in body axes:

    ΔH + ∫(ω × H + Jω/T) = ∫τ + w r × ∫down + m × ∫B + ∫tide × J·tide

J is the inertia, h the wheels' momentum, T the friction time, τ the known torques, w r the weight
times the offset of a table's centre of mass, and m the dipole. Each Δ and ∫ runs from one window's
mean to the next's, since means are far quieter than single samples. The integrals do not depend on
the unknowns, so they are taken once.
"""

from collections.abc import Iterator

import numpy as np
from scipy.integrate import cumulative_trapezoid

from adcs_ros.calibration import inputs
from adcs_ros.calibration.outcome import Undetermined
from adcs_ros.calibration.rates import Rates
from adcs_ros.geometry.quaternions import to_matrix
from adcs_ros.numerics.samples import Array, Samples, sample_period
from adcs_ros.recordings.log import Log
from adcs_ros.reports.charts import Figure, axis_lines, chart
from adcs_ros.sensors.actuator_telemetry import ActuatorReport
from adcs_ros.world.orbit import EARTH_GM
from adcs_ros.world.surroundings import Laboratory, Space

_FEWEST_WINDOWS = 10
_AMPLE_WINDOWS = 30  # with fewer, σ is too rough to choose a window's length by
_GAP = 5.0  # usual intervals, after which a sample is missing or a command has lapsed
_SHORTEST_HOLD = 1.0  # s
_AXES = 'time (s)', 'torque (mN·m)'
_QUANTITIES = {'wheel_momentum': 'momentum', 'torque': 'torque'}


def _axial(moments: Array) -> Array:
    """a × b, from the matrices a bᵀ."""
    return (moments - moments.transpose(0, 2, 1))[:, [1, 2, 0], [2, 0, 1]]


class MomentumTerms:
    """The terms of the equation at each sample, before they are cut into windows.

    If `magnetic`, samples with no known field are left out; otherwise the field is then zero.
    """

    def __init__(self, log: Log, rates: Rates, magnetic: bool = False) -> None:
        self.rates, self._log, self._world = rates, log, inputs.world_of(log)
        t, rate, q = rates.t, rates.rate_body, rates.q_body_to_ref
        to_body = np.zeros((len(t), 3, 3)) if q is None else to_matrix(q).transpose(0, 2, 1)
        field_ref = None if q is None else self._field_ref()
        self.has_field = field_ref is not None
        field = np.zeros_like(rate) if field_ref is None else _apply(to_body, field_ref)
        stored, torque = self._actuation(field)
        field = field if magnetic else np.nan_to_num(field)
        self.is_driven = bool(np.nan_to_num(np.diff(stored, axis=0)).any() or torque.any())
        self.down_body = -to_body[:, :, 2] * isinstance(self._world, Laboratory)
        tide = np.zeros_like(rate)
        if isinstance(self._world, Space) and q is not None:
            place = np.nan_to_num(self._world.position(t), nan=1e12)
            radius = np.linalg.norm(place, axis=1, keepdims=True)
            tide = _apply(to_body, place * np.sqrt(3 * EARTH_GM / radius**5))

        rows = np.isfinite(stored + field + torque).all(axis=1)
        self.t = t[rows] - t[0]

        def integral(values: Array) -> Array:
            if not rows.any():
                return values[rows]
            return cumulative_trapezoid(values[rows], self.t, axis=0, initial=0)

        self.terms = {
            'rate': rate[rows],
            'time': self.t,
            'turn': integral(rate),
            'squares': integral(_outer(rate) - _outer(tide)),
            'stored': integral(stored),
            'known': integral(torque - np.cross(rate, stored)) - stored[rows],
            'down': integral(self.down_body),
            'field': integral(field),
            'to_body': integral(to_body),
        }

    def _field_ref(self) -> Array | None:
        t, world = self.rates.t, self._world
        if self._log.cage_field and (cage := inputs.tidy(self._log.cage_field)):
            off = ~cage.values.any(axis=1, keepdims=True)  # zeros mean that the coils are off
            return _within(t, Samples(cage.t, np.where(off, np.nan, cage.values)))
        if isinstance(world, Laboratory) and (world.caged or not world.settings.field):
            return None
        return world.field(t)

    def _actuation(self, field_body: Array) -> tuple[Array, Array]:
        """The wheels' momentum, and the known torque."""
        t = self.rates.t
        stored, torque = np.zeros((2, len(t), 3))
        for name, sensor in self._log.config.sensors.items():
            is_report = isinstance(sensor, ActuatorReport)
            quantity = getattr(sensor, 'quantity', _QUANTITIES.get(sensor.type))
            if (
                not quantity
                or name not in self._log.sensors
                or not getattr(sensor, 'turns_body', True)
            ):
                continue
            if len(raw := inputs.tidy(self._log.sensors[name])) < 2:
                continue
            samples = sensor.in_body_si(raw, self._world)
            if quantity == 'momentum':
                stored += _within(t, samples)
                continue
            actuator = self._log.config.actuators.get(getattr(sensor, 'actuator', ''))
            impulse = _held_integral(t, samples, actuator.timeout if actuator else None)
            if quantity == 'dipole':
                dipole = np.gradient(impulse, t, axis=0)
                driven = dipole.any(axis=1)
                torque[driven] += np.cross(dipole, field_body)[driven]
            elif is_report:  # wheels that report nothing, taken to start at rest
                stored -= impulse
            else:
                torque += np.gradient(impulse, t, axis=0)
        return stored, torque

    def windows(self, lengths: tuple[float, ...]) -> Iterator['Impulses']:
        """The impulses for each window length, in seconds, that fits the log often enough."""
        for length in lengths:
            try:
                impulses = Impulses(self, length)
            except Undetermined:
                return
            if len(impulses.times) >= _AMPLE_WINDOWS:
                yield impulses


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.einsum('nij,nj->ni', matrices, vectors)


def _outer(vectors: Array) -> Array:
    return vectors[:, :, None] * vectors[:, None]


def _within(t: Array, samples: Samples) -> Array:
    """Interpolated, and NaN outside the samples and in their gaps."""
    after = np.searchsorted(samples.t, t).clip(1, len(samples) - 1)
    longest = max(_GAP * sample_period(samples.t), _SHORTEST_HOLD)
    known = (t >= samples.t[0]) & (t <= samples.t[-1]) & (np.diff(samples.t)[after - 1] <= longest)
    return np.where(known[:, None], inputs.interpolated(t, samples), np.nan)


def _held_integral(t: Array, commands: Samples, timeout: float | None) -> Array:
    """The integral up to `t` of commands that each hold until the next, or until they time out."""
    intervals = np.diff(commands.t, append=np.inf)
    held = np.minimum(intervals, timeout or max(_GAP * np.median(intervals), _SHORTEST_HOLD))
    parts = commands.values * held[:, None]
    latest = np.maximum(np.searchsorted(commands.t, t, 'right') - 1, 0)
    since = np.clip(t - commands.t[latest], 0, held[latest])[:, None]
    return (np.cumsum(parts, axis=0) - parts)[latest] + commands.values[latest] * since


class Impulses:
    """Each method gives a row in N·m·s for each pair of neighbouring windows."""

    def __init__(self, motion: MomentumTerms, window: float) -> None:
        self.motion, self.window = motion, window
        edges = np.unique(motion.t // window, return_index=True)[1]
        if len(edges) <= _FEWEST_WINDOWS:
            raise Undetermined('The log is too short, or its sensors hardly overlap in time.')
        steps = np.diff(motion.t)[: edges[-1]]
        whole = np.maximum.reduceat(steps, edges[:-1]) < _GAP * np.median(steps)
        pairs = whole[1:] & whole[:-1]
        if pairs.sum() < _FEWEST_WINDOWS:
            raise Undetermined('The gyro or the truth has too many gaps.')
        self.times = motion.t[edges[1:-1]][pairs]

        def changes(values: Array) -> Array:
            means = (np.add.reduceat(values[: edges[-1]], edges[:-1]).T / np.diff(edges)).T
            return np.diff(means, axis=0)[pairs]

        self._of = {name: changes(values) for name, values in motion.terms.items()}

    def of_body(self, inertia: Array, bias: Array, friction: float) -> Array:
        """The impulse that the motion needs. `bias` is the rate's bias, and `friction` is 1/T."""
        of = self._of
        crossed = of['turn'][:, :, None] * bias
        squares = of['squares'] - crossed - crossed.transpose(0, 2, 1)
        squares += of['time'][:, None, None] * np.outer(bias, bias)
        turn = of['turn'] - of['time'][:, None] * bias
        return (of['rate'] + friction * turn) @ inertia + _axial(squares @ inertia)

    def of_actuators(self, bias: Array) -> Array:
        return self._of['known'] + np.cross(bias, self._of['stored'])

    def of_weight(self, weight_arm_body: Array) -> Array:
        return np.cross(weight_arm_body, self._of['down'])

    def of_dipole(self, dipole_body: Array) -> Array:
        return np.cross(dipole_body, self._of['field'])

    def of_steady_torque(self, torque_ref: Array) -> Array:
        return self._of['to_body'] @ torque_ref

    def of_body_torque(self, torque_body: Array) -> Array:
        return self._of['time'][:, None] * torque_body

    def figures(self, seen: Array, residuals: Array) -> list[tuple[str, str, Figure]]:
        """Impulses as mean torques."""
        return [
            (title, note, chart(axis_lines(self.times, rows / self.window * 1e3), *_AXES))
            for title, note, rows in [
                ('Torque', f'As {self.motion.rates.source} shows it.', seen),
                ('Residual', 'What the fit does not explain.', residuals),
            ]
        ]
