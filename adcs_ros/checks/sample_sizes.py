"""Samples of the wrong size: a magnetometer's hard iron or unit, and a GPS receiver's units."""

import numpy as np

from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.field_sphere import field_sphere
from adcs_ros.sensors.gps import ORBIT_HEIGHTS, Gps, positions_itrs
from adcs_ros.sensors.magnetometer import PLAUSIBLE_FIELD, Magnetometer
from adcs_ros.sensors.model import Kind
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.world.surroundings import Surroundings

_JUDGED = 20_000  # samples
_WIDEST_RANGE = 5e-3  # T; no common chip reads more, so no more can be hard iron
_HARMFUL_IRON = 0.25  # of the field; at mid latitudes that turns the heading by tens of degrees
_STEADY_FIELD = 0.1  # scatter over radius, below which the centre is worth writing down
_CLEAR_SWING = 5e-6  # T RMS; a level turn gives three times this
_FIELD_SWING = 0.15  # of the reading; with no iron, a level turn swings it by more
_SLOWEST_ORBIT = 500.0  # m/s over the ground; radians taken for degrees give 130
_FEWEST_FIXES = 3


def size_warning(sensor: Sensor, samples: Samples, world: Surroundings) -> str | None:
    """A sentence to follow the sensor's name, with no full stop. The samples are raw, in order."""
    if isinstance(sensor, Magnetometer):
        return _field_warning(sensor, samples, world)
    return _fix_warning(sensor, samples, world) if isinstance(sensor, Gps) else None


def _readable(sensor: Magnetometer, samples: Samples, world: Surroundings) -> Array:
    """In tesla on its own axes, less the configured iron, and without zeros or saturation."""
    samples = samples[:: len(samples) // _JUDGED + 1]
    size = np.abs(samples.values.T, order='C').max(axis=0) * sensor.to_si
    sound = (size > 0) & (size < (sensor.range or np.inf) * (1 - 1e-6))
    samples = samples if sound.all() else samples[sound]
    return sensor.read(samples, world).values @ sensor.relabelling.T * sensor.to_si


@np.errstate(all='ignore')
def _field_warning(sensor: Magnetometer, samples: Samples, world: Surroundings) -> str | None:
    if not len(field := _readable(sensor, samples, world)):
        return None
    size = float(np.median(np.linalg.norm(field, axis=1)))
    wrong_size = sensor.unit_warning(size)
    sphere = field_sphere(field)
    if sphere and (unit := _unit_for(sensor, sphere.radius)):
        iron = float(np.linalg.norm(sphere.centre))
        if unit != sensor.unit:
            beside = '. It also has hard iron, for adcs calibrate mag' * (iron > sphere.radius)
            return wrong_size and sensor.wrong_unit(sphere.radius, unit) + beside
        steady = sphere.scatter < _STEADY_FIELD * sphere.radius
        # Where the field is known, the estimator learns an ordinary hard iron by itself.
        unlearnt = steady and sensor.model(world).kind == Kind.ROOM_FIELD
        if not wrong_size and not (unlearnt and iron > _HARMFUL_IRON * sphere.radius):
            return None
        whole = np.array(sensor.soft_iron) @ sphere.centre + sensor.hard_iron
        line = f', or give it "hard_iron: [{", ".join(f"{part:.3e}" for part in whole)}]"'
        return (
            f'has a hard iron (an offset, as from a magnet or steel) of {iron * 1e6:.0f} µT, '
            f'beside a field of {sphere.radius * 1e6:.0f} µT; run adcs calibrate mag{line * steady}'
        )
    if not (wrong_size and PLAUSIBLE_FIELD[1] <= size < _WIDEST_RANGE):
        return wrong_size
    noise = np.square(np.diff(field, axis=0, prepend=field[:1])).mean(axis=0) / 2
    swing = np.sqrt(max((field.var(axis=0) - noise).sum(), 0))
    unit = None if _CLEAR_SWING < swing < _FIELD_SWING * size else sensor.unit_that_fits(size)
    otherwise = f'give it "unit: {unit}"' if unit else 'check its "unit"'
    return (
        f"reads about {size * 1e6:.0f} µT, far more than the Earth's field. That may be hard iron, "
        'from a magnet or steel near it: turn it about all three axes, and run adcs calibrate mag. '
        f'If it has none, {otherwise}'
    )


def _unit_for(sensor: Magnetometer, strength: float) -> str | None:
    is_plausible = PLAUSIBLE_FIELD[0] < strength < PLAUSIBLE_FIELD[1]
    return sensor.unit if is_plausible else sensor.unit_that_fits(strength)


@np.errstate(all='ignore')
def _fix_warning(sensor: Gps, samples: Samples, world: Surroundings) -> str | None:
    """Judges only the fixes with a lock, since a receiver without one gives zeros or NaN."""
    placed = np.isfinite(samples.values[:, :2]).all(axis=1) & samples.values[:, :2].any(axis=1)
    locked = samples[placed & np.isfinite(sensor.in_metres(samples.values)[:, 2])]
    if placed.sum() >= _FEWEST_FIXES and not locked:
        return 'gives no height, so its fixes are not used; give it an "altitude", in metres'
    if len(locked) < _FEWEST_FIXES:
        return None
    fixes = sensor.read(locked[:: len(locked) // _JUDGED + 1], world)
    if (np.median(np.abs(fixes.values[:, :2]), axis=0) > (90, 360)).any():
        return 'gives a latitude or a longitude that is no angle in degrees, so it shows no orbit'
    height = float(np.median(fixes.values[:, 2]))
    if not ORBIT_HEIGHTS[0] < height < ORBIT_HEIGHTS[1]:
        given = float(np.median(locked.values[:, 2]))
        other, metres = ('km', given * 1e3) if sensor.altitude_unit == 'm' else ('m', given)
        advice = (
            f'if that is in {other}, give it "altitude_unit: {other}"'
            if ORBIT_HEIGHTS[0] < metres < ORBIT_HEIGHTS[1]
            else 'it must be the height above the ellipsoid, in m or km; or give it an "altitude"'
        )
        return (
            f'gives an altitude of about {given:.4g} {sensor.altitude_unit}, which is no orbit, so '
            f'its fixes are not used; {advice}'
        )
    places = positions_itrs(fixes)
    speeds = np.linalg.norm(np.diff(places.values, axis=0), axis=1) / np.diff(places.t)
    speeds = speeds[(speeds > 0) & (speeds < np.inf)]
    in_radians = (np.abs(fixes.values[:, :2]) <= (np.pi / 2, 2 * np.pi)).all()
    if in_radians and len(speeds) and np.median(speeds) < _SLOWEST_ORBIT:
        return (
            f'moves at {np.median(speeds):.0f} m/s, which is no orbit; its latitude and longitude '
            'must be in degrees, not radians'
        )
    return None
