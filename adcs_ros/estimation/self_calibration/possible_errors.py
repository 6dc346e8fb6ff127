"""The errors that a testbed's sensors may have, as one vector of parameters θ in groups."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from adcs_ros.estimation.aiding.gyro_driven import RATE_MEMORY_SHARE, may_have_rebooted
from adcs_ros.estimation.alignment.field_strength import FieldSamples
from adcs_ros.estimation.core import sample_table as columns
from adcs_ros.estimation.core.sensor_status import NOBODY
from adcs_ros.estimation.core.state import BLOCKS, MAX_CORE, MAX_STATES, SYMMETRIC_ELEMENTS, Key
from adcs_ros.estimation.faults.screening import ABSURD_RATE
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.planning.build import ARRAY_MOUNTS
from adcs_ros.estimation.planning.plan import Structure, known_values
from adcs_ros.estimation.self_calibration.terms import SLOPES, TERMS
from adcs_ros.numerics.samples import Array, sample_period
from adcs_ros.sensors.accelerometer import Accelerometer
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.magnetometer import Magnetometer
from adcs_ros.sensors.model import Kind, Payload
from adcs_ros.sensors.photodiodes import Photodiodes
from adcs_ros.sensors.sensor_base import DependentSensor, Sensor
from adcs_ros.world.surroundings import Laboratory, Space
from adcs_ros.world.world_settings import inertia_tensor

IDLE_SHARE = 0.1
"""[1] Of the widest range among a sensor's channels. One with less has not shown its own yet."""
FIRST_ATTITUDE_SIGMA = 2.0
"""[rad] Stands for an attitude of which nothing is known."""
DRAG_ACCELERATION = 1e-5
"""[rad/s²] The prior of drag's torque over the inertia: a CubeSat's at 500 km, 1 cm off centre."""
LEAST_EXCITATION = 10.0
"""[1] The variance of a gyro's rate over its noise's. With less, a fit would take the noise for
motion, and find a scale error or a delay that partly undoes it."""
IMU_DELAY_SHARE = 0.5
"""[1] Of a delay's prior σ, for an accelerometer, which is mostly read together with the gyro."""
OFF_SHARE = 1e-5
"""[1] Of its prior σ, which stands for zero and can still be inverted."""
HIDDEN_SHARE = 0.05
"""[1] Of its prior σ, for an error that the motion cannot tell from a drift."""

ATTITUDE: Key = ('attitude', NOBODY)
GYRO_BIAS: Key = ('gyro_bias', NOBODY)
CLOCK: Key = ('clock', NOBODY)
RATE: Key = ('rate', NOBODY)
INERTIA: Key = ('inertia', NOBODY)
DIPOLE: Key = ('dipole', NOBODY)
DRAG: Key = ('drag_arm', NOBODY)
OF_THE_PROCESS = GYRO_BIAS, RATE, INERTIA, DIPOLE
"""Blocks that the filter has whatever is found."""
_CHI_SQUARE_MEDIAN, _SPAN_IN_SIGMAS = 0.455, 3.29  # of a normal number's square, and from 5 to 95 %
_BEST_AXES = 'star_tracker', 'sun', 'photodiodes', 'accelerometer', 'nadir', 'thermopiles'


@dataclass(frozen=True)
class Group:
    """Parameters that are brought in together."""

    key: Key
    kind: str
    """As a finding names it."""
    elements: tuple[int, ...]
    """Of its block."""

    @property
    def is_usual(self) -> bool:
        return self.key[0] in TERMS and TERMS[self.key[0]].is_usual


def fixed_sensor(setup: FilterSetup) -> str | None:
    """The one whose mount is exact. With only a gyro and magnetometers, the evidence decides."""
    if setup.estimator.body_axes in setup.sensors:
        return setup.estimator.body_axes
    ranked = [n for kind in _BEST_AXES for n in setup.models if setup.type_of(n) == kind]
    if not ranked and not setup.gyro:
        ranked = [name for name in setup.models if setup.type_of(name) == 'magnetometer']
    return ranked[0] if ranked else None


class PossibleErrors:
    """θ starts with the error of the first attitude. A bias in it is that at the first sample."""

    def __init__(self, setup: FilterSetup, structure: Structure, rows: Array, full: bool) -> None:
        self._setup, self._rows, self._known = setup, rows, known_values(setup)
        self.slices: dict[Key, slice] = {}
        self.groups: list[Group] = []
        self.known = self.sigma = self.off_sigma = np.empty(0)
        """The prior's mean, and its σ with each group in and out."""
        self.direction_only: set[int] = set()
        self.white_sigmas: dict[int, float] = {}
        self.lengths: dict[int, float] = {}
        """Of the samples, for the sensors whose noise may wander or be smoothed."""
        self.first_channels: dict[tuple[int, int], float] = {}
        """What the gyro's housekeeping read at the start."""
        copies = 9 + 6 * len(setup.indexed(Magnetometer))  # of the first values of what drifts
        wanders = 3 * sum(kind.is_vector for kind in setup.kinds)
        self._room = MAX_STATES - MAX_CORE - copies - wanders
        self._fixed = fixed_sensor(setup)
        # A snapshot's stamp says little of when the gyro was read, so it keeps no time.
        self._gyro_keeps_time = bool(setup.gyro) and not structure.gyro_snapshots
        self.excited = np.ones(3, bool)
        """About which body axes the rate has varied enough to show a gyro's gain."""
        self.steady_rate = 0.0
        """The body's rate, rad/s, if it has been too steady to tell a delay from a mount."""
        self._spin_axis = 0

        self._add(ATTITUDE, '', FIRST_ATTITUDE_SIGMA, FIRST_ATTITUDE_SIGMA, size=3)
        for index, gyro in setup.indexed(Gyro).items():
            self._add_gyro(index, gyro, full)
        if not setup.gyro:  # the motion is then far from linear in these, so they are iterated too
            craft = setup.spacecraft
            self._add(RATE, '', 0.0, setup.estimator.rate_sigma)
            if craft.inertia_sigma:
                self._add(INERTIA, '', 0.0, craft.inertia_sigma)
            if craft.dipole_sigma:
                self._add(DIPOLE, '', 0.0, craft.dipole_sigma, mean=craft.dipole)
        for index, sensor in setup.indexed(Sensor).items():
            travels = setup.kinds[index] == Kind.SPECIFIC_FORCE and not structure.on_table
            if full and setup.kinds[index].is_vector and not travels:
                self._add_vector_sensor(index, sensor)
            elif full and setup.kinds[index] == Kind.ATTITUDE:
                # It is finer than the gyro's step, whose noise a delay would seem to undo.
                self._add_mount(index)
        # One array that defines the body's axes has an exact mount.
        if full and len(setup.learnt_arrays) > (self._fixed not in setup.configured_names):
            self._add_array_mounts(len(setup.learnt_arrays))
        moving = any(
            sensor.type in ('magnetometer', 'nadir', 'thermopiles')
            for sensor in setup.sensors.values()
        )
        if full and moving and isinstance(setup.world, Space) and not setup.world.gps:
            self._add_term(CLOCK)
        # With no gyro, an unknown torque can pass for any of these. It cannot alter the strength.
        if setup.has_only_a_magnetometer:
            ((index, magnetometer),) = setup.indexed(Magnetometer).items()
            if FieldSamples(magnetometer.to_body, self._values(index)).are_as_configured(
                magnetometer
            ):
                self.sigma, self.groups, self.white_sigmas = self.off_sigma, [], {}
        if full and not setup.gyro and isinstance(setup.world, Space):
            inertia = np.trace(inertia_tensor(setup.spacecraft.inertia)) / 3
            self._add(DRAG, 'drag', DRAG_ACCELERATION * inertia)

    @property
    def spins_with_one_direction(self) -> bool:
        alone = not self._fixed and self._setup.kinds.count(Kind.DIRECTION) == 1
        return alone and bool(self.steady_rate)

    def hidden_soft_iron_sigma(self) -> Array:
        """The part of each term's prior σ that the fit is not allowed to use.

        The field along a steady spin's axis changes as slowly as a hard iron drifts. A fit would
        take that drift for terms across this axis, and they would tilt the attitude.
        """
        across = np.array([i != j and self._spin_axis in (i, j) for i, j in SYMMETRIC_ELEMENTS])
        share = (1 - HIDDEN_SHARE) * self.spins_with_one_direction
        return np.asarray(share * across * TERMS['soft_iron'].sigma)

    def indices(self, group: Group) -> Array:
        return self.slices[group.key].start + np.array(group.elements)

    def is_configured(self, group: Group) -> bool:
        """Whether the configuration already asks for it to be learnt."""
        at = self.indices(group)
        return bool((self.off_sigma[at] >= self.sigma[at]).all())

    def _add(
        self,
        key: Key,
        kind: str,
        sigma: ArrayLike,
        configured: ArrayLike = 0.0,
        size: int = 0,
        mean: ArrayLike = 0.0,
    ) -> None:
        """A block, which is one group unless it has no `kind`. Those that find no room are left."""
        size = size or BLOCKS[key[0]].size
        if key != ATTITUDE and not BLOCKS[key[0]].moves:
            if size > self._room:
                return
            self._room -= size
        on = np.broadcast_to(np.maximum(sigma, configured), size)
        self.slices[key] = slice(len(self.known), len(self.known) + size)
        self.known = np.append(self.known, np.broadcast_to(self._known.get(key, mean), size))
        self.sigma = np.append(self.sigma, on)
        self.off_sigma = np.append(self.off_sigma, np.maximum(configured, OFF_SHARE * on))
        if kind:
            self.groups.append(Group(key, kind, tuple(range(size))))

    def _add_term(self, key: Key, share: float = 1.0, size: int = 0) -> None:
        """With a share of its prior σ. With none, it is held at zero and never reported."""
        term = TERMS[key[0]]
        self._add(key, term.kind if share else '', term.sigma * (share or OFF_SHARE), size=size)

    def _values(self, index: int) -> Array:
        return self._rows[self._rows[:, columns.SENSOR] == index]

    def _add_gyro(self, index: int, gyro: Gyro, full: bool) -> None:
        bias = gyro.ungained_to_body @ gyro.bias
        for k, (source, channel) in enumerate(self._setup.channels_of(gyro)):
            readings = self._readings(source, channel)
            first = self.first_channels[source, channel] = readings[0] if len(readings) else 0.0
            if ('slopes', index) in self._known:
                bias = bias + first * self._known['slopes', index][3 * k : 3 * k + 3]
        configured = max(gyro.bias_sigma, OFF_SHARE * TERMS['gyro_bias'].sigma ** 2)
        self._add(GYRO_BIAS, 'bias', TERMS['gyro_bias'].sigma * full, configured, mean=bias)
        if not full:
            return
        rows = self._values(index)
        self._measure_excitation(
            rows[:, columns.T], rows[:, columns.VALUE :][:, :3] @ gyro.to_body.T
        )
        key, sigma = ('gyro_gain', NOBODY), np.full(9, TERMS['gyro_gain'].sigma)
        sigma[~np.tile(self.excited, 3)] *= OFF_SHARE
        crossed: tuple[int, ...] = (1, 2, 3, 5, 6, 7)
        if self._setup.sensors.get(self._fixed or '') is gyro:  # its x axis and xy plane are exact
            crossed, sigma[[1, 2, 5]] = (3, 6, 7), OFF_SHARE * TERMS['gyro_gain'].sigma
        self._add(key, '', sigma, gyro.calibration_sigma().ravel())
        if self.excited.any():
            self.groups += [Group(key, 'scale', (0, 4, 8)), Group(key, 'misalignment', crossed)]
        self._add_slopes(index, gyro, SLOPES['gyro_bias'][0])

    def _measure_excitation(self, t: Array, rates: Array) -> None:
        is_read = (np.abs(rates) < ABSURD_RATE).all(axis=1)
        t, rates = t[is_read], rates[is_read]
        if len(rates) <= 3:
            self.excited[:] = False
            return
        # As the filter smooths them, or a fast gyro would seem to show less than a slow one.
        span = RATE_MEMORY_SHARE * self._setup.agility[1] / sample_period(t)
        count = int(np.clip(np.nan_to_num(span), 1, len(t) // 4))
        t, rates = (
            t[count - 1 :: count],
            np.add.reduceat(rates, np.arange(0, len(t), count)) / count,
        )
        rates = rates[: len(t)]
        # Both are robust to outliers. A second difference has six times the noise's variance.
        noise = np.median(np.square(np.diff(rates, 2, axis=0)), axis=0) / _CHI_SQUARE_MEDIAN / 6
        steps = np.abs(np.diff(rates, axis=0))  # a coarse gyro may keep its value for long
        noise = np.maximum(noise, np.min(steps, where=steps > 0, initial=steps.max()) ** 2 / 12)
        # A reboot's new bias is no motion.
        reboots = np.flatnonzero(may_have_rebooted(np.diff(t), sample_period(t))) + 1
        varying = np.vstack([part - np.median(part, axis=0) for part in np.split(rates, reboots)])
        low, high = np.percentile(varying, (5, 95), axis=0)
        self.excited = np.square((high - low) / _SPAN_IN_SIGMAS) > LEAST_EXCITATION * noise
        if not self.excited.any():
            self.steady_rate = float(np.linalg.norm(spin := np.median(rates, axis=0)))
            self._spin_axis = int(np.abs(spin).argmax())

    def _readings(self, source: int, channel: int) -> Array:
        values = self._values(source)[:, columns.CHANNELS + channel]
        return values[np.isfinite(values)]

    def _add_slopes(self, index: int, sensor: DependentSensor, swing: float) -> None:
        """A channel's unit is unknown, so a slope's prior comes from the range it has shown."""
        channels, key = self._setup.channels_of(sensor), ('slopes', index)
        if not channels:
            return
        sources = np.array([source for source, _ in channels])
        readings = [self._readings(*channel) for channel in channels]
        ranges = np.array([np.ptp(values) if len(values) else 0.0 for values in readings])
        for source in set(
            sources
        ):  # a channel that has hardly moved gets the widest range of its sensor
            own = sources == source
            sizes = [
                np.abs(values).max(initial=0)
                for values, mine in zip(readings, own, strict=True)
                if mine
            ]
            widest = ranges[own].max() or max(sizes) or 1.0
            ranges[own] = np.where(ranges[own] > IDLE_SHARE * widest, ranges[own], widest)
        self._add(key, '', np.repeat(swing / ranges, 3), size=3 * len(channels))
        for source in sorted(set(sources)) if key in self.slices else []:
            elements = np.flatnonzero(np.repeat(sources, 3) == source)
            self.groups.append(Group(key, 'varies_with', tuple(elements.tolist())))

    @np.errstate(all='ignore')
    def _add_vector_sensor(self, index: int, sensor: Sensor) -> None:
        setup, on_ground = self._setup, isinstance(self._setup.world, Laboratory)
        name, rows = list(setup.models)[index], self._values(index)
        length = np.linalg.norm(rows[:, columns.VALUE : columns.VALUE + 3], axis=1) * sensor.to_si
        length = length[(length > 0) & (length < np.inf)]
        if not len(length):
            return
        if sensor.unit_warning(float(np.median(length))):
            self.direction_only.add(index)
        elif isinstance(sensor, Magnetometer):
            self._add_magnetometer(index, sensor, rows, float(np.median(length)))
        elif isinstance(sensor, Accelerometer):
            self._add_term(('lever_arm', index))
            self._add_term(('force_bias', index))
        elif on_ground and hasattr(sensor, 'parallax'):
            self._add_term(('parallax', index))
        if isinstance(sensor, Photodiodes) and setup.keeps_diodes(sensor):
            self._add_term(('diode_gains', index), size=sensor.channels)
        if name not in setup.configured_names:  # a direction from thermal frames has no keys
            return
        model = setup.models[name]
        is_read_whole = sensor.payload is not Payload.CHANNELS and index not in self.direction_only
        if is_read_whole and not model.correlation_time:
            self.white_sigmas[index] = max(model.sigma)
            self.lengths[index] = float(np.median(length))
        self._add_mount(index)
        if self._gyro_keeps_time or name != self._fixed:
            share = IMU_DELAY_SHARE if isinstance(sensor, Accelerometer) else 1.0
            self._add_term(('delay', index), share * self.excited.any())

    def _add_mount(self, index: int) -> None:
        # In a steady spin, the gyro's bias hides where its axes point, so it cannot define them.
        if list(self._setup.models)[index] != self._fixed and not self.spins_with_one_direction:
            self._add_term(('mount', index))

    def _add_array_mounts(self, count: int) -> None:
        self._add(ARRAY_MOUNTS, '', TERMS['mount'].sigma, size=3 * count)
        for k in range(0, 3 * count, 3) if ARRAY_MOUNTS in self.slices else []:
            self.groups.append(Group(ARRAY_MOUNTS, 'mount', (k, k + 1, k + 2)))

    def _add_magnetometer(self, index: int, sensor: Magnetometer, rows: Array, read: float) -> None:
        caged = Kind.CAGE_FIELD in self._setup.kinds
        fields = rows[:, columns.REFERENCE : columns.NARROW]
        if caged:
            fields = self._values(self._setup.kinds.index(Kind.CAGE_FIELD))[:, columns.VALUE :][
                :, :3
            ]
        strengths = np.linalg.norm(fields, axis=1)
        strengths = strengths[np.isfinite(strengths)]
        excess = abs(read - float(np.median(strengths))) if len(strengths) else 0.0
        sigma = max(TERMS['mag_bias'].sigma, excess)
        self._add(('mag_bias', index), 'hard_iron', sigma, sensor.bias_sigma)
        soft_sigma = TERMS['soft_iron'].sigma - self.hidden_soft_iron_sigma()
        self._add(key := ('soft_iron', index), '', soft_sigma)
        if key in self.slices:  # a chip may have gain errors with no iron near it
            self.groups += [Group(key, 'soft_iron', part) for part in ((0, 1, 2), (3, 4, 5))]
        self._add_slopes(index, sensor, SLOPES['mag_bias'][0])
        if isinstance(self._setup.world, Laboratory):
            self._add_term(('field_offset', index))
        if caged:
            self._add_term(('cage_gain', index))
            # The place is a unit vector at first, and none of its components may start at zero.
            place, gradient = np.full(3, 3**-0.5), np.full(27, TERMS['cage_gradient'].sigma)
            sigmas, mean = np.append(place, gradient), np.append(place, np.zeros(27))
            self._add(('cage_gradient', index), 'gradient', sigmas, mean=mean)
