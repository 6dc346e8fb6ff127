"""One fit of a rocking table's sensors together with what they look at in the laboratory.

The gyro carries the attitude R through each window of some seconds, and the window's first attitude
is solved in closed form (Wahba's problem). With C a sensor's small turn from its configured mount,

    gyro           ω = (I + K)⁻¹ (y − b)
    accelerometer  C (y − b) − ω̇ × ℓ − ω × (ω × ℓ) = Rᵀ g
    Sun, nadir     C y ∥ Rᵀ s − p
    magnetometer   C (I + S) (y − h) = Rᵀ (B₀ + G c + Σₖ cₖ Γₖ R p),   c = what the coils add

The laboratory has s, B₀ and G. The rest is fitted only so that it cannot pass for one of those.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from adcs_ros.calibration import infrared, inputs
from adcs_ros.calibration.fitting import fit
from adcs_ros.calibration.outcome import Undetermined
from adcs_ros.configuration.as_built import defining_sensor
from adcs_ros.configuration.schema import Config
from adcs_ros.geometry import quaternions as quat
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.log import Log
from adcs_ros.sensors.infrared import SUN, InfraredArray
from adcs_ros.validation.errors import InputError
from adcs_ros.world.surroundings import Laboratory

UP, FIELD, LAMP, PLATE = 'up', 'field', 'sun', 'nadir'
"""What a sensor looks at. The last two are keys of `environment.lab`."""
FIELD_UNIT = 5e-5  # T, in which the fit works
MOTION_ADVICE = (
    'Turn the table right round in both directions, while rocking it by 15° or more about both '
    'level axes.'
)
_TARGETS = {
    'accelerometer': UP, 'magnetometer': FIELD, 'sun': LAMP, 'nadir': PLATE, 'infrared': LAMP,
}  # fmt: skip
_WINDOW = 10.0  # s, in which a cheap gyro drifts by about 0.05°
_GYRO_STEP, _GYRO_GAP = 0.05, 0.5  # s: fine enough for a hand's rocking; and too long to bridge
_MOST_SAMPLES, _FEWEST_SAMPLES = 2000, 30  # of each sensor
_HELD = 1e-7  # the prior of a parameter that only defines axes
_NUDGE, _MOST_STEPS, _SETTLED = 1e-6, 15, 1.0  # the last is a fall of χ²
_OUTLIER = 5.0  # standard deviations
_LEAST_TILT = np.radians(3)  # RMS, about each level axis
_ONE_SIDED = 0.8  # the mean length of the heading's unit vector, as in 130° of turning
_ARRAY_AXES = [0.05, 0.05, 1.0]  # weights: an array shows its boresight far better than its roll
_TRACELESS = np.array([
    [[1, 0, 0], [0, 0, 0], [0, 0, -1]], [[0, 0, 0], [0, 1, 0], [0, 0, -1]],
    [[0, 1, 0], [1, 0, 0], [0, 0, 0]], [[0, 0, 1], [0, 0, 0], [1, 0, 0]],
    [[0, 0, 0], [0, 0, 1], [0, 1, 0]],
], float)  # fmt: skip
"""A basis of the symmetric matrices with no trace. S is one, so the magnetometer sets the scale."""


@dataclass
class FittedStream:
    name: str
    target: str
    t: Array
    """From the gyro's first sample."""
    body: Array
    """Of a length near 1."""
    noise: float = 0.01


class JointFit:
    def __init__(self, log: Log) -> None:
        world = log.config.world()
        assert isinstance(world, Laboratory)
        self._log, self._lab = log, world.settings
        self._slices: dict[tuple[str, str], slice] = {}
        self._start = self._prior = np.empty(0)
        self._memory: dict[tuple[str, bytes], Array] = {}
        self._read_gyro()
        self.streams = self._read_streams()
        self.seen = {stream.target for stream in self.streams}
        if len(self.seen) < 2:
            raise InputError(
                'Two kinds of sensor must see something: of gravity, the field, the lamp and nadir.'
            )
        self._add_parameters()
        self._guess_targets()
        self._solve()
        self._to_body = self._arrays_axes()

    def value(self, owner: str, kind: str) -> Array:
        return self._x[self._slices[owner, kind]]

    def sigma(self, owner: str, kind: str) -> Array:
        return self._sigma[self._slices[owner, kind]]

    def direction(self, target: str, x: Array | None = None) -> Array:
        """Of the lamp or the plate. Its two parameters move it sideways and upward, in rad."""
        guess, shift = self._guesses[target], self._part(x, target, 'direction')
        return quat.unit(guess + shift @ across(guess))

    def room_field(self, x: Array | None = None) -> Array:
        """B₀, T."""
        return self._guesses[FIELD] + FIELD_UNIT * self._part(x, FIELD, 'room') @ self._room_axes

    def coil_gain(self, x: Array | None = None) -> Array:
        """G."""
        shape, turn = self._part(x, FIELD, 'shape'), self._part(x, FIELD, 'turn')
        return _turn(turn) @ (np.eye(3) * (1 + shape[5]) + np.tensordot(shape[:5], _TRACELESS, 1))

    def mount(self, name: str) -> Array:
        turn = quat.multiply(self._to_body, quat.from_rotation_vector(self.value(name, 'mount')))
        return quat.multiply(turn, quat.unit(self._log.config.sensors[name].mount))

    def attitude(self) -> Samples:
        first = Rotation.from_matrix(self._firsts).as_quat()
        window = self._window_of(self._t)
        rows = np.isin(window, self._windows)
        q = quat.multiply(
            first[np.searchsorted(self._windows, window[rows])], self._turned(self._x)[rows]
        )
        return Samples(self._t[rows] + self.began, quat.multiply(q, quat.conjugate(self._to_body)))

    def misses(self) -> dict[str, Array]:
        """By sensor: (n, 3) in body axes, about in rad."""
        parts = np.split(self._misses(self._x), self._ends[:-1])
        return {stream.name: part for stream, part in zip(self.streams, parts, strict=True)}

    def _arrays_axes(self) -> Array:
        """If thermal arrays define the body's axes: the turn that best keeps their mounts."""
        config, told, seen = self._log.config, [], []
        for stream in self.streams if defining_sensor(config) == SUN else ():
            if (sensor := config.sensors[stream.name]).type == 'infrared':
                told += list(axes := quat.to_matrix(quat.unit(sensor.mount)).T)
                seen += list(axes @ _turn(self.value(stream.name, 'mount')).T)
        if not told:
            return np.eye(4)[3]
        return Rotation.align_vectors(told, seen, _ARRAY_AXES * (len(told) // 3))[0].as_quat()

    def _read_gyro(self) -> None:
        gyro = inputs.in_body(self._log, inputs.names_of(self._log, 'gyro')[0])
        self.began, steps = gyro.t[0], np.diff(gyro.t, prepend=gyro.t[0])
        turned = quat.accumulate(quat.from_rotation_vector(gyro.values * steps[:, None]))
        kept = slice(None, None, max(round(_GYRO_STEP / np.median(steps)), 1))
        self._t, turned = gyro.t[kept] - self.began, turned[kept]
        self._steps = np.diff(self._t)[:, None]
        self._rates = quat.difference_body(turned[:-1], turned[1:]) / self._steps
        longest = max(_GYRO_GAP, 3 * float(np.median(self._steps)))
        self._gaps = np.column_stack([self._t[:-1], self._t[1:]])[self._steps[:, 0] > longest]
        middle = self._t[1:] - self._steps[:, 0] / 2
        self._motion = Samples(
            middle, np.hstack([self._rates, np.gradient(self._rates, middle, axis=0)])
        )

    def _window_of(self, t: Array) -> Array:
        """Each gap in the gyro's samples begins another. Within a gap it is −1."""
        edges = np.searchsorted(self._gaps.ravel(), t)
        return np.where(edges % 2, -1, (t // _WINDOW).astype(int) + edges)

    def _read_streams(self) -> list[FittedStream]:
        """Photodiodes are too coarse until they are calibrated, so they are a last resort."""
        sensors = self._log.config.fused().sensors
        found = [
            self._stream(n, _TARGETS[s.type]) for n, s in sensors.items() if s.type in _TARGETS
        ]
        if not {stream.target for stream in found if stream} & {FIELD, LAMP}:
            found += [self._stream(n, LAMP) for n, s in sensors.items() if s.type == 'photodiodes']
        return [stream for stream in found if stream]

    def _stream(self, name: str, target: str) -> FittedStream | None:
        log, sensor = self._log, self._log.config.sensors[name]
        if isinstance(sensor, InfraredArray):
            if not (seen := infrared.clear_spots(log, name, sensor)):
                return None
            seen = Samples(seen.t + sensor.time_offset, seen.values)
        else:
            try:
                seen = inputs.in_body(log, name)
            except Undetermined:
                return None
        t = seen.t - self.began
        rows = (t > 1) & (t < self._t[-1] - 1) & (self._window_of(t) >= 0)
        if target == FIELD and log.cage_field:
            rows &= (seen.t > log.cage_field.t[0] + 1) & (seen.t < log.cage_field.t[-1] - 1)
        if rows.sum() < _FEWEST_SAMPLES:
            return None
        seen = inputs.at_most(_MOST_SAMPLES, Samples(t, seen.values)[rows])
        size = {UP: self._lab.gravity, FIELD: FIELD_UNIT}.get(target)
        return FittedStream(
            name, target, seen.t, seen.values / size if size else quat.unit(seen.values)
        )

    def _add(self, owner: str, kind: str, size: int, prior: ArrayLike, start: float = 0.0) -> None:
        self._slices[owner, kind] = slice(len(self._start), len(self._start) + size)
        self._start = np.append(self._start, np.full(size, start))
        self._prior = np.append(self._prior, np.broadcast_to(prior, size))

    def _add_parameters(self) -> None:
        """The priors are several times what cheap sensors have, and only steady the fit.

        Gravity defines the laboratory's z. The field defines its heading, or else the lamp does.
        """
        sensors, is_caged = self._log.config.sensors, bool(self._log.cage_field)
        names, defining = (
            [stream.name for stream in self.streams],
            defining_sensor(self._log.config),
        )
        held = defining if defining in names else names[0]
        self._add('', 'gyro', 12, [0.05] * 3 + [0.2] * 9)  # b, and then K
        for stream in self.streams:
            name = stream.name
            self._add(name, 'mount', 3, _HELD if name == held else 0.3)
            self._add(name, 'delay', 1, 0.1)
            if stream.target == UP:
                self._add(name, 'bias', 3, 0.05)
                self._add(name, 'lever_arm', 3, 0.3)
            elif stream.target == FIELD:
                self._add(name, 'bias', 3, 0.2)
                self._add(name, 'soft_iron', 5, 0.05)
                if is_caged:  # a place of zero would hide the gradient from the first step
                    self._add(name, 'place', 3, 1.0, start=3**-0.5)
            elif hasattr(sensors[name], 'parallax'):
                self._add(name, 'parallax', 3, 0.2)
        tilt = 0.5 if UP in self.seen else _HELD
        if FIELD in self.seen:
            self._add(FIELD, 'room', 3, 0.5 if is_caged else [_HELD, tilt, 0.5])
        if FIELD in self.seen and is_caged:
            self._add(FIELD, 'shape', 6, 0.1)
            self._add(FIELD, 'turn', 3, [tilt, tilt, _HELD])
            self._add(FIELD, 'lag', 1, 0.2)
            self._add(FIELD, 'gradient', 15, 0.05)
        for target in sorted(self.seen & {LAMP, PLATE}):
            if target == LAMP and FIELD not in self.seen:
                self._add(target, 'direction', 2, [_HELD, tilt])
            elif target == LAMP and UP not in self.seen and not is_caged:
                self._add(target, 'direction', 2, [_HELD, 0.5])
            else:
                self._add(target, 'direction', 2, 0.5)
        self._x = self._start.copy()

    def _part(self, x: Array | None, owner: str, kind: str) -> Array:
        return (self._x if x is None else x)[self._slices[owner, kind]]

    def _guess_targets(self) -> None:
        """Gravity and the field show where the rest is, however wrong the configuration."""
        lab, every = self._lab, self.streams
        room = np.array(self._log.config.world().field(np.zeros(1))[0])
        by_target = {stream.target: stream for stream in reversed(every)}
        if self._log.cage_field and sets_currents(self._log.config):
            room = self._log.config.coils().room_field
        elif not self._log.cage_field and {UP, FIELD} <= self.seen:
            up, field = by_target[UP], by_target[FIELD]
            ups = quat.unit(inputs.interpolated(field.t, Samples(up.t, up.body)))
            vertical = np.median((ups * field.body).sum(axis=1))
            level = np.median(np.linalg.norm(np.cross(ups, field.body), axis=1))
            north = np.cross(across(room)[0], (0, 0, 1))
            room = FIELD_UNIT * (level * north + (0, 0, vertical))
        self._guesses = {FIELD: room, LAMP: quat.unit(lab.sun), PLATE: quat.unit(lab.nadir)}
        self._room_axes = (
            np.eye(3) if self._log.cage_field else np.vstack([across(room), quat.unit(room)])
        )
        self._stack()
        anchors = {UP, FIELD} if {UP, FIELD} <= self.seen else self.seen
        trusted = np.repeat([stream.target in anchors for stream in every], self._counts)
        self._weights = np.where(trusted, 1.0, 1e-3)
        self._settle(self._x)
        for target in self.seen - anchors:
            stream = by_target[target]
            seen_ref = np.einsum('nij,nj->ni', self._attitudes[stream.name], stream.body)
            self._guesses[target] = quat.unit(np.median(seen_ref, axis=0))
        self._weights = np.ones(len(trusted))
        self._settle(self._x)
        self._refuse_a_narrow_motion()

    def _stack(self) -> None:
        """All the samples in one table, a sensor after another."""
        self._counts = [len(stream.t) for stream in self.streams]
        self._ends, t = np.cumsum(self._counts), np.concatenate([s.t for s in self.streams])
        self._windows, self._window = np.unique(self._window_of(t), return_inverse=True)
        self._order = np.argsort(t, kind='stable')
        self._window_starts = np.flatnonzero(np.diff(self._window[self._order], prepend=-1))
        self._attitudes = {s.name: np.zeros((len(s.t), 3, 3)) for s in self.streams}
        # A direction has no error along itself.
        axes = [
            np.broadcast_to(np.eye(3), (len(s.t), 3, 3))
            if s.target in (UP, FIELD)
            else np.concatenate([across(s.body), np.zeros((len(s.t), 1, 3))], axis=1)
            for s in self.streams
        ]
        self._axes = np.concatenate(axes)
        self._counted = np.asarray(self._axes[self._order].any(axis=2))

    def _refuse_a_narrow_motion(self) -> None:
        attitudes = np.concatenate(list(self._attitudes.values()))
        tilts = np.linalg.eigvalsh(np.cov(attitudes[:, 2, :2].T))
        if tilts[0] < _LEAST_TILT**2:
            raise Undetermined(f'The table hardly tilts about one of its axes. {MOTION_ADVICE}')
        if np.linalg.norm(quat.unit(attitudes[:, :2, 0]).mean(axis=0)) > _ONE_SIDED:
            raise Undetermined(f'The table faces nearly one way all the time. {MOTION_ADVICE}')

    def _remembered(self, name: str, key: Array, work: Callable[[], Array]) -> Array:
        """A numerical Jacobian changes one parameter at a time, so most parts stay as they were."""
        if (name, key.tobytes()) not in self._memory:
            self._memory[name, key.tobytes()] = work()
        return self._memory[name, key.tobytes()]

    def _turned(self, x: Array) -> Array:
        """From the body's axes at each of the gyro's stamps to those at its first."""
        errors = self._part(x, '', 'gyro')

        def integrate() -> Array:
            rates = (self._rates - errors[:3]) @ np.linalg.inv(
                np.eye(3) + errors[3:].reshape(3, 3)
            ).T
            turns = np.vstack([np.zeros(3), rates * self._steps])
            return quat.accumulate(quat.from_rotation_vector(turns))

        return self._remembered('', errors, integrate)

    def _to_start(self, x: Array, stream: FittedStream) -> Array:
        delay = self._part(x, stream.name, 'delay')
        return self._remembered(
            stream.name,
            np.append(self._part(x, '', 'gyro'), delay),
            lambda: quat.to_matrix(quat.interpolate(stream.t + delay, self._t, self._turned(x))),
        )

    def _body(self, x: Array, stream: FittedStream) -> Array:
        """The left side of its equation."""
        own, body = functools.partial(self._part, x, stream.name), stream.body
        if stream.target in (UP, FIELD):
            body = body - own('bias')
        if stream.target == FIELD:
            body = body + body @ np.tensordot(own('soft_iron'), _TRACELESS, 1)
        body = body @ _turn(own('mount')).T
        if stream.target == UP:
            return body - self._swing(stream, own('delay')) @ own('lever_arm') / self._lab.gravity
        if (
            stream.name,
            'parallax',
        ) in self._slices:  # the point on the ray that is 1 from the pivot
            along = body @ (place := own('parallax'))
            return place + body * (np.sqrt(np.abs(along**2 + 1 - place @ place)) - along)[:, None]
        return body

    def _swing(self, stream: FittedStream, delay: Array) -> Array:
        """The matrices that take a lever arm to its acceleration."""

        def work() -> Array:
            motion = inputs.interpolated(stream.t + delay, self._motion)
            rate, change = (np.cross(np.eye(3), part[:, None]) for part in np.hsplit(motion, 2))
            return change + rate @ rate

        return self._remembered(f'{stream.name} swing', delay, work)

    def _reference(self, x: Array, stream: FittedStream) -> Array:
        if stream.target != FIELD:
            fixed = (0.0, 0.0, 1.0) if stream.target == UP else self.direction(stream.target, x)
            return np.broadcast_to(fixed, stream.body.shape)
        field = np.broadcast_to(self.room_field(x), stream.body.shape)
        if made := self._log.cage_field:
            t = stream.t + self._part(x, stream.name, 'delay') - self._part(x, FIELD, 'lag')
            coils = inputs.interpolated(t, Samples(made.t - self.began, made.values))
            coils -= self._guesses[FIELD]
            # The attitude of the step before is good enough for so small a term.
            place_ref = self._attitudes[stream.name] @ self._part(x, stream.name, 'place')
            gradients = self._part(x, FIELD, 'gradient').reshape(3, 5)
            uneven = (coils @ gradients)[:, :, None] * place_ref[:, None]
            field = field + coils @ self.coil_gain(x).T
            field += uneven.reshape(-1, 15) @ _TRACELESS.reshape(15, 3)
        return field / FIELD_UNIT

    def _misses(self, x: Array) -> Array:
        to_start = np.concatenate([self._to_start(x, stream) for stream in self.streams])
        body = np.concatenate([self._body(x, stream) for stream in self.streams])
        reference = np.concatenate([self._reference(x, stream) for stream in self.streams])
        carried = np.einsum('nij,nj->ni', to_start, body) * self._weights[:, None] ** 2
        pairs = reference[:, :, None] * carried[:, None]
        left, _, right = np.linalg.svd(np.add.reduceat(pairs[self._order], self._window_starts))
        left[..., 2] *= np.linalg.det(left @ right)[:, None]
        self._firsts = left @ right
        at_start = np.einsum('nji,nj->ni', self._firsts[self._window], reference)
        misses = np.einsum('nji,nj->ni', to_start, at_start) - body
        # Back to the size of the readings, or the fit would favour whatever shrinks their noise.
        for stream, part in zip(self.streams, np.split(misses, self._ends[:-1]), strict=True):
            own = functools.partial(self._part, x, stream.name)
            if stream.target == FIELD:
                soft, turn = np.tensordot(own('soft_iron'), _TRACELESS, 1), _turn(own('mount'))
                part[:] = part @ turn @ np.linalg.inv(np.eye(3) + soft) @ turn.T
            elif (stream.name, 'parallax') in self._slices:
                part /= 1 - (stream.body @ own('parallax'))[:, None]
        return misses

    def _residuals(self, x: Array) -> Array:
        """In standard deviations, and in order of time."""
        misses = np.einsum('nij,nj->ni', self._axes, self._misses(x)) * self._weights[:, None]
        return misses[self._order][self._counted]

    def _settle(self, x: Array) -> None:
        """Takes these parameters, and the attitudes that follow from them."""
        self._x = x
        self._memory.clear()
        self._misses(x)
        windows = np.split(self._window, self._ends[:-1])
        for stream, window in zip(self.streams, windows, strict=True):
            self._attitudes[stream.name] = self._firsts[window] @ self._to_start(x, stream)

    def _weigh(self) -> None:
        """Each sensor by its own scatter, and an outlier the less the further it is."""
        weights = []
        for stream, misses in zip(self.streams, self.misses().values(), strict=True):
            sizes = np.linalg.norm(misses, axis=1)
            typical = 1.538 if stream.target in (UP, FIELD) else 1.177  # medians of χ₃ and χ₂
            stream.noise = max(float(np.median(sizes)) / typical, 1e-5)
            weights.append(1 / np.maximum(stream.noise, sizes / _OUTLIER))
        self._weights = np.concatenate(weights)

    def _solve(self) -> None:
        """Gauss and Newton's steps, each halved until it helps."""

        def cost(x: Array) -> float:
            return (
                np.square(self._residuals(x)).sum()
                + np.square((x - self._start) / self._prior).sum()
            )

        for _ in range(_MOST_STEPS):
            self._weigh()
            x, residuals = self._x, self._residuals(self._x)
            nudged = [self._residuals(x + nudge) for nudge in _NUDGE * np.eye(len(x))]
            slopes = (np.array(nudged) - residuals).T / _NUDGE * self._prior
            pull = slopes.T @ residuals + (x - self._start) / self._prior
            step = -self._prior * np.linalg.solve(slopes.T @ slopes + np.eye(len(x)), pull)
            before = cost(x)
            while not (fall := before - cost(x + step)) >= 0 and np.abs(step).max() > _NUDGE:
                step /= 2
            self._settle(x + step)
            if fall < _SETTLED:
                break
        linear = fit(lambda shift: residuals + slopes @ shift, np.zeros(len(x)), 1.0)
        self._sigma = linear.sigma * self._prior
        self._misses(self._x)


def sets_currents(config: Config) -> bool:
    """Otherwise a controller or a reference magnetometer makes the field, in axes of its own."""
    cage = config.cage
    return bool(cage and config.guards_cage() and not cage.has_controller and not cage.reference)


def across(directions: Array) -> Array:
    """Two unit vectors across each: the first is level, and the second points upward."""
    sideways = np.cross((0.0, 0.0, 1.0), directions)
    sideways = np.where(sideways.any(axis=-1, keepdims=True), sideways, (1.0, 0.0, 0.0))
    return quat.unit(np.stack([sideways, np.cross(directions, sideways)], axis=-2))


def _turn(vector: Array) -> Array:
    return quat.to_matrix(quat.from_rotation_vector(vector))
