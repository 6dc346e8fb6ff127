"""Whether the sensors and the motion capture agree about axes, while someone turns the table.

The gyro gives R(t), the turn since the check began. A sensor of a fixed direction c then reads

    b(t) = R(t)ᵀ c + d,

where d is a magnetometer's hard iron, and otherwise zero. That is linear in c and d. If it fits far
better with the axes relabelled, or with the gyro in another unit, that is the mistake.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adcs_ros.checks.clipped_stretches import is_unsure
from adcs_ros.checks.relabelling import DIPPING_LATITUDE, RELABELLINGS, Adviser, axes_line
from adcs_ros.checks.verdicts import Verdict
from adcs_ros.configuration.schema import Config
from adcs_ros.geometry import quaternions
from adcs_ros.geometry.quaternions import rotate, to_matrix, unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.world.mocap import Mocap

_DIRECTION_TYPES = ('accelerometer', 'magnetometer', 'sun', 'nadir')
_FEWEST_SAMPLES = 10
_ABSURD = 1e12  # a larger value is corrupt in any unit; the same test drops NaN
_ENOUGH_TURN = 1.0  # rad; on a shorter arc, a mirrored axis looks much like hard iron
_ENOUGH_TILT = 0.1  # rad, about the other axes
_BIAS_RATE = 0.05  # rad/s; a cheap gyro may show this much at rest
_CLEAR_RATE = 0.5  # rad/s; any magnetometer shows such a turn
_FASTEST_TURN = 6.0  # rad/s; nobody keeps a table turning faster
_FAR_BETTER, _AS_GOOD = 3.0, 1.2  # ratios of misfits
_HARMLESS_MISFIT, _STILL = 0.02, 0.05  # as shares of the vector's length
_RIDGE = 0.005  # keeps a huge c from imitating a turn that the gyro did not see
_CLEAR_DIP = 0.3  # sine of the dip
_CLEAR_TILT = math.radians(10)


@dataclass(frozen=True)
class _Witness:
    """A sensor of a fixed direction, with its samples in body axes."""

    name: str
    sensor: Sensor
    seen: Samples

    @property
    def has_offset(self) -> bool:
        return self.sensor.type == 'magnetometer'

    @property
    def b(self) -> Array:
        """The samples, scaled so that their median length is 1."""
        return self.seen.values / np.median(np.linalg.norm(self.seen.values, axis=1))

    @property
    def is_still(self) -> bool:
        return bool(np.linalg.norm(self.b.std(axis=0)) < _STILL)

    @property
    def shows_only_noise(self) -> bool:
        """Noise differs as much between neighbouring samples as between any; motion does not."""
        steps = np.diff(self.b, axis=0)
        return self.is_still and bool(self.b.var(axis=0).sum() <= 2 * steps.var(axis=0).sum())

    def misfit(self, rates: Samples, relabel: Array = RELABELLINGS[0]) -> float:
        """RMS of what b = Rᵀc + d leaves unexplained."""
        design, b = np.swapaxes(to_matrix(_attitudes(rates, self.seen.t)), 1, 2), self.b @ relabel.T
        if self.has_offset:
            design, b = design - design.mean(axis=0), b - b.mean(axis=0)
        design = np.vstack([design.reshape(-1, 3), _RIDGE * math.sqrt(len(b)) * np.eye(3)])
        target = np.append(b, np.zeros(3))
        left = design @ np.linalg.lstsq(design, target, rcond=None)[0] - target
        return float(np.linalg.norm(left)) / math.sqrt(len(b))

    def objects_to(self, rates: Samples) -> bool:
        return (_has_turned(rates) or not self.is_still) and self.misfit(rates) > _HARMLESS_MISFIT


@np.errstate(all='ignore')
def judge_axes(config: Config, streams: Mapping[str, Samples]) -> Verdict | None:
    """`streams` has each sensor's raw samples, and under `truth` the motion capture's poses."""
    usable = {name: s for name, raw in streams.items() if len(s := _tidy(raw)) >= _FEWEST_SAMPLES}
    poses = usable.pop('truth', None)
    usable = {name: s for name, s in usable.items() if s.values.shape[1] == 3}
    by_type = {config.sensors[name].type: name for name in usable}
    if 'gyro' not in by_type or len(streams) < 2:
        return None
    gyro, world = by_type['gyro'], config.world()
    rates = _longest_sure_stretch(usable[gyro], config.sensors[gyro])
    rates = config.sensors[gyro].in_body_si(rates, world)
    directions = {
        name: config.sensors[name].in_body_si(samples[samples.values.any(axis=1)], world)
        for name, samples in usable.items()
        if config.sensors[name].type in _DIRECTION_TYPES
    }
    directions = {name: seen for name, seen in directions.items() if len(seen)}
    attitudes = {'truth': Mocap(config.truth).attitudes(poses)} if poses and config.truth else {}
    beside_gyro = {
        name: during
        for name, seen in (directions | attitudes).items()
        if len(during := _during(seen, rates)) >= _FEWEST_SAMPLES
    }
    witnesses = [_Witness(n, config.sensors[n], s) for n, s in beside_gyro.items() if n != 'truth']
    problems = _gyro_unit(gyro, rates, witnesses) or _relabellings(config, gyro, rates, witnesses)
    # The dip and the vertical do not use the gyro, so they take samples from its gaps too.
    up = directions.get(by_type.get('accelerometer', ''))
    if not problems:
        problems += _dips(config, directions, up, _is_about_one_axis(rates))
    if not problems:
        if 'truth' in beside_gyro:
            problems += _mocap_turn(beside_gyro['truth'], rates)
        if poses and len(attitudes['truth']) >= _FEWEST_SAMPLES:
            problems += _mocap_vertical(config, poses, up)
    cautions = [
        f'The axes of {name} were not compared with those of {gyro}, since the two had fewer than '
        f'{_FEWEST_SAMPLES} samples together. Check again with a longer --duration.'
        for name in streams
        if name not in beside_gyro
        and (name == 'truth' or config.sensors[name].type in _DIRECTION_TYPES)
    ]
    return Verdict('axes', [_coverage(rates)], list(dict.fromkeys(problems)), cautions=cautions)


def _tidy(samples: Samples) -> Samples:
    samples = samples[(np.abs(samples.values) < _ABSURD).all(axis=1) & (samples.t != 0)]
    return samples[np.unique(samples.t, return_index=True)[1]]


def _longest_sure_stretch(rates: Samples, gyro: Sensor) -> Samples:
    """The longest stretch with no clipping or gap. Rates in a wrong unit are all kept."""
    assert isinstance(gyro, Gyro)
    ends = np.flatnonzero(np.concatenate([[True], is_unsure(rates, gyro), [True]]))
    longest = np.diff(ends).argmax()
    stretch = rates[ends[longest] : ends[longest + 1] - 1]
    return stretch if len(stretch) >= _FEWEST_SAMPLES and _speed(rates) < _FASTEST_TURN else rates


def _during(samples: Samples, rates: Samples) -> Samples:
    return samples[(samples.t >= rates.t[0]) & (samples.t <= rates.t[-1])]


def _attitudes(rates: Samples, t: Array) -> Array:
    steps = rates.values * np.diff(rates.t, prepend=rates.t[0])[:, None]
    q = quaternions.accumulate(quaternions.from_rotation_vector(steps))
    return quaternions.interpolate(t, rates.t, q)


def _widest_turn(q: Array) -> float:
    """The largest angle between any two of about thirty of these attitudes, in rad."""
    q = q[:: len(q) // 30 + 1]
    return 2 * math.acos(min(np.abs(q @ q.T).min(), 1.0))


def _speed(rates: Samples) -> float:
    return float(np.linalg.norm(rates.values, axis=1).mean())


def _has_turned(rates: Samples, angle: float = _ENOUGH_TURN / 2) -> bool:
    return _speed(rates) > _BIAS_RATE and _widest_turn(_attitudes(rates, rates.t)) > angle


def _is_about_one_axis(rates: Samples) -> bool:
    mean = to_matrix(_attitudes(rates, rates.t)).mean(axis=0)
    return bool(np.linalg.svd(mean)[1][0] > math.cos(_ENOUGH_TILT))


def _coverage(rates: Samples) -> str:
    if not _has_turned(rates, _ENOUGH_TURN):
        return 'not compared: turn the table by a quarter turn during a check, and rock it'
    if _is_about_one_axis(rates):
        return 'compared about one axis only: rock the table too, to show a wrong quarter turn'
    return 'compared with the gyro'


def _gyro_unit(gyro: str, rates: Samples, witnesses: Sequence[_Witness]) -> list[str]:
    in_degrees = [f'{gyro} turns far more than the other sensors show; give it "unit: deg/s"']
    in_radians = [f'{gyro} turns far less than the other sensors show; give it "unit: rad/s"']
    if _speed(rates) > _FASTEST_TURN:
        return in_degrees
    is_turning = _has_turned(rates, _ENOUGH_TURN) or _speed(rates) > _CLEAR_RATE
    if is_turning and any(w.has_offset and w.shows_only_noise for w in witnesses):
        return in_degrees  # the fit would take all of a still field for hard iron
    for factor, advice in ((math.pi / 180, in_degrees), (180 / math.pi, in_radians)):
        rescaled = Samples(rates.t, rates.values * factor)
        if all(w.misfit(rescaled) < _STILL for w in witnesses) and any(
            w.objects_to(rates) and w.misfit(rates) > _FAR_BETTER * w.misfit(rescaled)
            for w in witnesses
        ):
            return advice
    return []


def _relabellings(
    config: Config, gyro: str, rates: Samples, witnesses: Sequence[_Witness]
) -> list[str]:
    by_name = {witness.name: witness for witness in witnesses}

    def fits(name: str, changes: Array, gyro_changes: Array) -> Array:
        misfits = np.array([
            by_name[name].misfit(Samples(rates.t, rates.values @ of_gyro.T), change)
            for change, of_gyro in zip(changes, gyro_changes, strict=True)
        ])  # fmt: skip
        far_better = misfits[0] > _FAR_BETTER * misfits.min()
        return np.asarray(far_better & (misfits <= _AS_GOOD * misfits.min()))

    objecting = [w.name for w in witnesses if w.objects_to(rates)]
    agreeing = [w.name for w in witnesses if not w.is_still and w.misfit(rates) < _STILL]
    adviser = Adviser(config, gyro, {w.name: w.seen for w in witnesses}, fits)
    return adviser.advice(objecting, agreeing)


def _dips(
    config: Config, directions: Mapping[str, Samples], up: Samples | None, stays_level: bool
) -> Iterator[str]:
    """Turning a level table cannot show a flipped z, but the field dips down in the north."""
    lab = config.environment.lab
    if not lab or abs(lab.latitude_deg or 0) < DIPPING_LATITUDE:
        return
    upward = unit(up.values.mean(axis=0)) if up else np.array([0.0, 0.0, 1.0])
    rising = unit(lab.field)[2] if lab.field else -math.copysign(1, lab.latitude_deg or 0)
    for name, seen in directions.items():
        if config.sensors[name].type == 'magnetometer' and upward[2] > _CLEAR_DIP:
            rise = np.nanmedian(unit(seen.values) @ upward)
            if rise * rising < -_CLEAR_DIP:
                sensor = config.sensors[name]
                vertical = np.abs(sensor.in_sensor_axes(upward)).argmax()
                # Rocking would have shown one flipped axis, but not all three.
                flip = np.diag(1 - 2 * np.eye(3)[vertical]) if stays_level else -np.eye(3)
                yield (
                    f"{name} sees the room's field point {'up' if rise > 0 else 'down'}, against "
                    f'environment.lab. Check its mount and the sign of latitude_deg. If both are '
                    f'right, it is mirrored and needs {axes_line(sensor, flip)}, or it has much '
                    'hard iron and needs adcs calibrate mag'
                )


def _mocap_turn(seen: Samples, rates: Samples) -> Iterator[str]:
    theirs, ours = _widest_turn(seen.values), _widest_turn(_attitudes(rates, seen.t))
    if (_has_turned(rates) or theirs > _ENOUGH_TURN / 2) and not 0.5 * ours <= theirs <= 2 * ours:
        yield (
            f'the motion capture turned by {math.degrees(theirs):.0f}°, but the gyro by '
            f"{math.degrees(ours):.0f}°; check that truth.mocap.topic is the table's, and the "
            "gyro's unit"
        )


def _mocap_vertical(config: Config, poses: Samples, up: Samples | None) -> Iterator[str]:
    truth = config.truth
    assert truth
    other = 'y' if truth.mocap.up == 'z' else 'z'
    turned = truth.model_copy(update={'mocap': truth.mocap.model_copy(update={'up': other})})
    tilt, other_tilt = (_tilt_error(Mocap(one).attitudes(poses), up) for one in (truth, turned))
    if tilt > max(_CLEAR_TILT, _FAR_BETTER * other_tilt):
        yield (
            f'the motion capture has the table tilted by {math.degrees(tilt):.0f}°, when it is '
            f'not; give truth.mocap "up: {other}"'
        )


def _tilt_error(attitudes: Samples, up: Samples | None) -> float:
    """The angle in rad from the truth's vertical to the accelerometer's, or a level table's."""
    up_body = np.array([0.0, 0.0, 1.0])
    if up:
        up_body = unit(up.values[np.minimum(np.searchsorted(up.t, attitudes.t), len(up) - 1)])
    height = rotate(attitudes.values, up_body)[:, 2]
    return float(np.nanpercentile(np.arccos(height.clip(-1, 1)), 90))
