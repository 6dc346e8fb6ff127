"""One fit of a rocking table's sensors together with what they look at in the laboratory.

The gyro propagates the attitude through each window of some seconds, and the window's first
attitude is solved in closed form (Wahba's problem). Gauss-Newton steps find the other unknowns.
`joint_samples` reads the log, `joint_unknowns` has the priors, and `joint_model` the equations.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from adcs_ros.analysis.procrustes import nearest_rotation
from adcs_ros.calibration.fitting import OUTLIER, across, fit
from adcs_ros.calibration.joint_model import JointModel, turn_matrix
from adcs_ros.calibration.joint_samples import FIELD, UP, IntegratedGyro, read_streams
from adcs_ros.calibration.outcome import Undetermined
from adcs_ros.configuration.as_built import defining_sensor
from adcs_ros.geometry import quaternions as quat
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.log import Log
from adcs_ros.sensors.infrared import SUN
from adcs_ros.validation.errors import InputError
from adcs_ros.world.surroundings import Laboratory

MOTION_ADVICE = (
    'Turn the table right round in both directions, while rocking it by 15° or more about both '
    'level axes.'
)
_NUDGE = 1e-6  # the step of the numerical Jacobian
_MOST_STEPS = 15
_SETTLED = 1.0  # a step that lowers χ² by less is the last
_LEAST_TILT = np.radians(3)  # RMS, about each level axis
_ONE_SIDED = 0.8  # the mean length of the heading's unit vector, as in 130° of turning
_ARRAY_AXES = [0.05, 0.05, 1.0]  # weights: an array shows its boresight far better than its roll


class JointFit:
    """The constructor makes the fit, and the public methods give its results."""

    def __init__(self, log: Log) -> None:
        world = log.config.world()
        assert isinstance(world, Laboratory)
        self._config, self._gyro = log.config, IntegratedGyro(log)
        self.streams = read_streams(log, self._gyro, world.settings.gravity)
        self.seen = {stream.target for stream in self.streams}
        if len(self.seen) < 2:
            raise InputError(
                'The sensors must measure at least two of gravity, the field, the lamp and nadir.'
            )
        self._model = JointModel(log, world.settings, self._gyro, self.streams)
        self._unknowns = self._model.unknowns
        self._x = self._unknowns.start.copy()
        self._stack()
        self._guess_targets()
        self._refuse_a_narrow_motion()
        self._solve()
        self._to_body = self._arrays_axes()

    def value(self, owner: str, kind: str) -> Array:
        """One of the unknowns, by its name in `JointUnknowns`."""
        return self._unknowns.part(self._x, owner, kind)

    def sigma(self, owner: str, kind: str) -> Array:
        return self._unknowns.part(self._sigma, owner, kind)

    def direction(self, target: str) -> Array:
        return self._model.direction(self._x, target)

    def room_field(self) -> Array:
        return self._model.room_field(self._x)

    def coil_gain(self) -> Array:
        return self._model.coil_gain(self._x)

    def mount(self, name: str) -> Array:
        turn = quat.multiply(self._to_body, quat.from_rotation_vector(self.value(name, 'mount')))
        return quat.multiply(turn, quat.unit(self._config.sensors[name].mount))

    def attitude(self) -> Samples:
        gyro, first = self._gyro, Rotation.from_matrix(self._firsts).as_quat()
        window = gyro.window_of(gyro.t)
        rows = np.isin(window, self._windows)
        q = quat.multiply(
            first[np.searchsorted(self._windows, window[rows])], self._model.turned(self._x)[rows]
        )
        return Samples(gyro.t[rows] + gyro.began, quat.multiply(q, quat.conjugate(self._to_body)))

    def misses(self) -> dict[str, Array]:
        """Each sensor's residuals: (n, 3) in body axes, and roughly angles in rad."""
        parts = np.split(self._misses(self._x), self._ends[:-1])
        return {stream.name: part for stream, part in zip(self.streams, parts, strict=True)}

    def _arrays_axes(self) -> Array:
        """If thermal arrays define the body's axes: the turn that best keeps their mounts."""
        config, told, seen = self._config, [], []
        for stream in self.streams if defining_sensor(config) == SUN else ():
            if (sensor := config.sensors[stream.name]).type == 'infrared':
                told += list(axes := quat.to_matrix(quat.unit(sensor.mount)).T)
                seen += list(axes @ turn_matrix(self.value(stream.name, 'mount')).T)
        if not told:
            return np.eye(4)[3]
        return Rotation.align_vectors(told, seen, _ARRAY_AXES * (len(told) // 3))[0].as_quat()

    def _stack(self) -> None:
        """Indexes all the samples as one table, with one sensor's rows after another's."""
        self._counts = [len(stream.t) for stream in self.streams]
        self._ends, t = np.cumsum(self._counts), np.concatenate([s.t for s in self.streams])
        self._windows, self._window = np.unique(self._gyro.window_of(t), return_inverse=True)
        self._order = np.argsort(t, kind='stable')
        self._window_starts = np.flatnonzero(np.diff(self._window[self._order], prepend=-1))
        # A unit vector has no error along itself, so it gives only two residuals.
        axes = [
            np.broadcast_to(np.eye(3), (len(s.t), 3, 3))
            if s.target in (UP, FIELD)
            else np.concatenate([across(s.body), np.zeros((len(s.t), 1, 3))], axis=1)
            for s in self.streams
        ]
        self._axes = np.concatenate(axes)
        self._counted = np.asarray(self._axes[self._order].any(axis=2))

    def _guess_targets(self) -> None:
        """Gravity and the field give an attitude that locates a misplaced lamp or plate."""
        model, by_target = self._model, {s.target: s for s in reversed(self.streams)}
        anchors = {UP, FIELD} if {UP, FIELD} <= self.seen else self.seen
        trusted = np.repeat([stream.target in anchors for stream in self.streams], self._counts)
        self._weights = np.where(trusted, 1.0, 1e-3)
        self._settle(self._x)
        for target in self.seen - anchors:
            stream = by_target[target]
            seen_ref = np.einsum('nij,nj->ni', model.attitudes[stream.name], stream.body)
            model.guesses[target] = quat.unit(np.median(seen_ref, axis=0))
        self._weights = np.ones(len(trusted))
        self._settle(self._x)

    def _refuse_a_narrow_motion(self) -> None:
        attitudes = np.concatenate(list(self._model.attitudes.values()))
        tilts = np.linalg.eigvalsh(np.cov(attitudes[:, 2, :2].T))
        if tilts[0] < _LEAST_TILT**2:
            raise Undetermined(f'The table hardly tilts about one of its axes. {MOTION_ADVICE}')
        if np.linalg.norm(quat.unit(attitudes[:, :2, 0]).mean(axis=0)) > _ONE_SIDED:
            raise Undetermined(f'The table faces nearly one way all the time. {MOTION_ADVICE}')

    def _misses(self, x: Array) -> Array:
        """The residuals in body axes. It also solves each window's first attitude, `_firsts`."""
        model = self._model
        to_start, body, reference = (
            np.concatenate([term(x, stream) for stream in self.streams])
            for term in (model.to_start, model.body, model.reference)
        )
        carried = np.einsum('nij,nj->ni', to_start, body) * self._weights[:, None] ** 2
        pairs = reference[:, :, None] * carried[:, None]
        self._firsts = nearest_rotation(np.add.reduceat(pairs[self._order], self._window_starts))
        at_start = np.einsum('nji,nj->ni', self._firsts[self._window], reference)
        misses = np.einsum('nji,nj->ni', to_start, at_start) - body
        parts = zip(self.streams, np.split(misses, self._ends[:-1]), strict=True)
        return np.concatenate([model.uncorrected(x, stream, part) for stream, part in parts])

    def _residuals(self, x: Array) -> Array:
        """The residuals in standard deviations, and in order of time."""
        misses = np.einsum('nij,nj->ni', self._axes, self._misses(x)) * self._weights[:, None]
        return misses[self._order][self._counted]

    def _settle(self, x: Array) -> None:
        """Accepts these values of the unknowns, and the attitudes that follow from them."""
        self._x, model = x, self._model
        model.clear_cache()
        self._misses(x)
        windows = np.split(self._window, self._ends[:-1])
        for stream, window in zip(self.streams, windows, strict=True):
            model.attitudes[stream.name] = self._firsts[window] @ model.to_start(x, stream)

    def _weigh(self) -> None:
        """Weighs each sensor by its own scatter. The further an outlier is, the less it weighs."""
        weights = []
        for stream, misses in zip(self.streams, self.misses().values(), strict=True):
            sizes = np.linalg.norm(misses, axis=1)
            typical = 1.538 if stream.target in (UP, FIELD) else 1.177  # medians of χ₃ and χ₂
            stream.noise = max(float(np.median(sizes)) / typical, 1e-5)
            weights.append(1 / np.maximum(stream.noise, sizes / OUTLIER))
        self._weights = np.concatenate(weights)

    def _solve(self) -> None:
        """Gauss-Newton steps, each halved until it lowers the cost."""
        start, prior = self._unknowns.start, self._unknowns.prior

        def cost(x: Array) -> float:
            return np.square(self._residuals(x)).sum() + np.square((x - start) / prior).sum()

        for _ in range(_MOST_STEPS):
            self._weigh()
            x, residuals = self._x, self._residuals(self._x)
            nudged = [self._residuals(x + nudge) for nudge in _NUDGE * np.eye(len(x))]
            slopes = (np.array(nudged) - residuals).T / _NUDGE * prior
            pull = slopes.T @ residuals + (x - start) / prior
            step = -prior * np.linalg.solve(slopes.T @ slopes + np.eye(len(x)), pull)
            before = cost(x)
            while not (fall := before - cost(x + step)) >= 0 and np.abs(step).max() > _NUDGE:
                step /= 2
            self._settle(x + step)
            if fall < _SETTLED:
                break
        linear = fit(lambda shift: residuals + slopes @ shift, np.zeros(len(x)), 1.0)
        self._sigma = linear.sigma * prior
        self._misses(self._x)
