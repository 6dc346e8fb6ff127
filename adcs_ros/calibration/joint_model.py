"""The equations of the joint fit, as functions of its unknowns x.

With R the attitude, y a sample and C a sensor's small turn from its configured mount,

    gyro           ω = (I + K)⁻¹ (y − b)
    accelerometer  C (y − b) − ω̇ × ℓ − ω × (ω × ℓ) = Rᵀ g
    Sun, nadir     C y ∥ Rᵀ s − p
    magnetometer   C (I + S) (y − h) = Rᵀ (B₀ + G c + Σₖ cₖ Γₖ R p),   c = what the coils add

b is a bias, K the gyro's gain error, ℓ a lever arm, p a sensor's place, h and S the hard and soft
iron, and Γₖ the gradient of coil k. The laboratory has the direction s of the lamp or the plate,
the room's field B₀ and the coils' gain G. The other unknowns are fitted only so that they are not
mistaken for those three.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from adcs_ros.calibration import inputs
from adcs_ros.calibration.fitting import across
from adcs_ros.calibration.joint_samples import (
    FIELD,
    FIELD_UNIT,
    LAMP,
    PLATE,
    UP,
    FittedStream,
    IntegratedGyro,
)
from adcs_ros.calibration.joint_unknowns import JointUnknowns
from adcs_ros.geometry import quaternions as quat
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.log import Log
from adcs_ros.world.world_settings import LabSettings

_TRACELESS = np.array([
    [[1, 0, 0], [0, 0, 0], [0, 0, -1]], [[0, 0, 0], [0, 1, 0], [0, 0, -1]],
    [[0, 1, 0], [1, 0, 0], [0, 0, 0]], [[0, 0, 1], [0, 0, 0], [1, 0, 0]],
    [[0, 0, 0], [0, 0, 1], [0, 1, 0]],
], float)  # fmt: skip
"""A basis of the symmetric matrices with no trace. S is one, so the magnetometer sets the scale."""


class JointModel:
    def __init__(
        self, log: Log, lab: LabSettings, gyro: IntegratedGyro, streams: Sequence[FittedStream]
    ) -> None:
        self._gravity, self._gyro, self._cage_field = lab.gravity, gyro, log.cage_field
        self.unknowns = JointUnknowns(log, streams)
        self._part = self.unknowns.part
        room = _guess_room_field(log, streams)
        self.guesses = {FIELD: room, LAMP: quat.unit(lab.sun), PLATE: quat.unit(lab.nadir)}
        """Each target in laboratory axes. The unknowns are corrections to these."""
        self._room_axes = (
            np.eye(3) if log.cage_field else np.vstack([across(room), quat.unit(room)])
        )
        self.attitudes = {s.name: np.zeros((len(s.t), 3, 3)) for s in streams}
        """R at each of a sensor's samples, as of the fit's last step."""
        self._cache: dict[tuple[str, bytes], Array] = {}

    def direction(self, x: Array, target: str) -> Array:
        """s, of the lamp or the plate. Its two unknowns move it sideways and upward, in rad."""
        guess, shift = self.guesses[target], self._part(x, target, 'direction')
        return quat.unit(guess + shift @ across(guess))

    def room_field(self, x: Array) -> Array:
        """B₀, in tesla."""
        return self.guesses[FIELD] + FIELD_UNIT * self._part(x, FIELD, 'room') @ self._room_axes

    def coil_gain(self, x: Array) -> Array:
        """G, from the field that the cage reports to the field that its coils make."""
        shape, turn = self._part(x, FIELD, 'shape'), self._part(x, FIELD, 'turn')
        stretch = np.eye(3) * (1 + shape[5]) + np.tensordot(shape[:5], _TRACELESS, 1)
        return turn_matrix(turn) @ stretch

    def turned(self, x: Array) -> Array:
        """Quaternions from the body's axes at each of the gyro's stamps to those at its first."""
        errors, gyro = self._part(x, '', 'gyro'), self._gyro

        def integrate() -> Array:
            ungain = np.linalg.inv(np.eye(3) + errors[3:].reshape(3, 3))
            turns = np.vstack([np.zeros(3), (gyro.rates - errors[:3]) @ ungain.T * gyro.steps])
            return quat.accumulate(quat.from_rotation_vector(turns))

        return self._cached('', errors, integrate)

    def to_start(self, x: Array, stream: FittedStream) -> Array:
        """The rotations of `turned` as matrices, at the moments of a sensor's samples."""
        delay, t = self._part(x, stream.name, 'delay'), self._gyro.t
        return self._cached(
            stream.name,
            np.append(self._part(x, '', 'gyro'), delay),
            lambda: quat.to_matrix(quat.interpolate(stream.t + delay, t, self.turned(x))),
        )

    def body(self, x: Array, stream: FittedStream) -> Array:
        """The corrected samples in body axes: the left side of the sensor's equation."""
        own, body = functools.partial(self._part, x, stream.name), stream.body
        if stream.target in (UP, FIELD):
            body = body - own('bias')
        if stream.target == FIELD:
            body = body + body @ np.tensordot(own('soft_iron'), _TRACELESS, 1)
        body = body @ turn_matrix(own('mount')).T
        if stream.target == UP:
            return body - self._swing(stream, own('delay')) @ own('lever_arm') / self._gravity
        if (stream.name, 'parallax') in self.unknowns.slices:
            # The lamp is the point on the sensor's line of sight that is 1 from the pivot.
            along = body @ (place := own('parallax'))
            return place + body * (np.sqrt(np.abs(along**2 + 1 - place @ place)) - along)[:, None]
        return body

    def reference(self, x: Array, stream: FittedStream) -> Array:
        """The target in laboratory axes, at each of the sensor's samples."""
        if stream.target != FIELD:
            fixed = (0.0, 0.0, 1.0) if stream.target == UP else self.direction(x, stream.target)
            return np.broadcast_to(fixed, stream.body.shape)
        field = np.broadcast_to(self.room_field(x), stream.body.shape)
        if made := self._cage_field:
            t = stream.t + self._part(x, stream.name, 'delay') - self._part(x, FIELD, 'lag')
            coils = inputs.interpolated(t, Samples(made.t - self._gyro.began, made.values))
            coils -= self.guesses[FIELD]
            # The attitude of the step before is good enough for so small a term.
            place_ref = self.attitudes[stream.name] @ self._part(x, stream.name, 'place')
            gradients = self._part(x, FIELD, 'gradient').reshape(3, 5)
            uneven = (coils @ gradients)[:, :, None] * place_ref[:, None]
            field = field + coils @ self.coil_gain(x).T
            field += uneven.reshape(-1, 15) @ _TRACELESS.reshape(15, 3)
        return field / FIELD_UNIT

    def uncorrected(self, x: Array, stream: FittedStream, misses: Array) -> Array:
        """Residuals at the samples' own scale, or the fit would favour whatever shrinks noise."""
        own = functools.partial(self._part, x, stream.name)
        if stream.target == FIELD:
            soft, turn = np.tensordot(own('soft_iron'), _TRACELESS, 1), turn_matrix(own('mount'))
            return misses @ turn @ np.linalg.inv(np.eye(3) + soft) @ turn.T
        if (stream.name, 'parallax') in self.unknowns.slices:
            return misses / (1 - (stream.body @ own('parallax'))[:, None])
        return misses

    def clear_cache(self) -> None:
        self._cache.clear()

    def _swing(self, stream: FittedStream, delay: Array) -> Array:
        """The matrices that take a lever arm to its acceleration."""

        def work() -> Array:
            motion = inputs.interpolated(stream.t + delay, self._gyro.motion)
            rate, change = (np.cross(np.eye(3), part[:, None]) for part in np.hsplit(motion, 2))
            return change + rate @ rate

        return self._cached(f'{stream.name} swing', delay, work)

    def _cached(self, name: str, key: Array, work: Callable[[], Array]) -> Array:
        """A numerical Jacobian changes one unknown at a time, so most parts stay as they were."""
        if (name, key.tobytes()) not in self._cache:
            self._cache[name, key.tobytes()] = work()
        return self._cache[name, key.tobytes()]


def turn_matrix(rotation_vector: Array) -> Array:
    return quat.to_matrix(quat.from_rotation_vector(rotation_vector))


def _guess_room_field(log: Log, streams: Sequence[FittedStream]) -> Array:
    """Without a cage, its strength and dip come from the samples, however wrong the settings."""
    if log.cage_field and log.config.sets_currents():
        return log.config.coils().room_field
    room = np.array(log.config.world().field(np.zeros(1))[0])
    by_target = {stream.target: stream for stream in reversed(streams)}
    if log.cage_field or not {UP, FIELD} <= by_target.keys():
        return room
    up, field = by_target[UP], by_target[FIELD]
    ups = quat.unit(inputs.interpolated(field.t, Samples(up.t, up.body)))
    vertical = np.median((ups * field.body).sum(axis=1))
    level = np.median(np.linalg.norm(np.cross(ups, field.body), axis=1))
    north = np.cross(across(room)[0], (0, 0, 1))
    return FIELD_UNIT * (level * north + (0, 0, vertical))
