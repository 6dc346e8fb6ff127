from datetime import datetime, timezone

import numpy as np
import ppigrf
import pytest
from astropy import coordinates, units
from astropy.time import Time
from astropy.utils import iers
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from sgp4.api import Satrec
from sgp4.io import fix_checksum

from adcs_ros import InputError, load_config
from adcs_ros.geometry.frames import gcrs_to_itrs, transform
from adcs_ros.geometry.quaternions import rotate, unit
from adcs_ros.simulation import simulate
from adcs_ros.world.igrf import field_itrs
from adcs_ros.world.orbit import EARTH_GM, EARTH_RADIUS
from adcs_ros.world.sun import sun_position_gcrs, sunlit_fraction
from scenarios import changed, orbit

iers.conf.auto_download = False
iers.conf.auto_max_age = None
CONFIG = orbit()
SPACE, T = CONFIG.world(), CONFIG.start_date() + np.linspace(0, 40_000, 9)
WHEN = Time(T, format='unix')


def degrees_between(a, b):
    return np.degrees(np.linalg.norm(unit(a) - unit(b), axis=-1)).max()


def spherical_axes(colatitude, longitude):
    """Up, south and east."""
    c, s, cl, sl = np.cos(colatitude), np.sin(colatitude), np.cos(longitude), np.sin(longitude)
    return [
        np.column_stack(v) for v in [(s * cl, s * sl, c), (c * cl, c * sl, -s), (-sl, cl, 0 * c)]
    ]


def test_position_and_frames_agree_with_astropy():
    satellite = Satrec.twoline2rv(*CONFIG.environment.orbit.tle)
    teme = satellite.sgp4_array(WHEN.jd1, WHEN.jd2)[1]
    point = coordinates.TEME(coordinates.CartesianRepresentation(teme.T * units.km), obstime=WHEN)
    gcrs, itrs = (
        point.transform_to(frame(obstime=WHEN)).cartesian.xyz.si.value.T
        for frame in (coordinates.GCRS, coordinates.ITRS)
    )
    assert np.abs(SPACE.position(T) - gcrs).max() < 20
    assert degrees_between(transform(gcrs_to_itrs(T), SPACE.position(T)), itrs) < 0.004


def test_the_sun_agrees_with_astropy():
    assert (
        degrees_between(sun_position_gcrs(T), coordinates.get_sun(WHEN).cartesian.xyz.value.T)
        < 1e-4
    )


def test_the_field_agrees_with_ppigrf():
    rng, date = np.random.default_rng(0), datetime(2026, 7, 2, 12)
    radius, colatitude, longitude = rng.uniform([6371, 0.01, 0], [9000, 3.13, 6.28], (100, 3)).T
    axes = spherical_axes(colatitude, longitude)
    theirs = ppigrf.igrf_gc(radius, np.degrees(colatitude), np.degrees(longitude), date)
    t = np.full(100, date.replace(tzinfo=timezone.utc).timestamp())
    ours = field_itrs(t, axes[0] * radius[:, None] * 1e3) * 1e9
    assert (
        np.abs(ours - sum(axis * part.T for axis, part in zip(axes, theirs, strict=True))).max()
        < 0.5
    )


def test_the_field_is_smooth_over_the_pole():
    pole, beside = field_itrs(T[:2] * 0 + T[0], np.array([[0, 0, 7e6], [1, 1, 7e6]]))
    assert pole == pytest.approx(beside, abs=1e-10)


def test_the_field_agrees_with_the_published_test_values(test_data):
    table = np.loadtxt(test_data / 'data/reference/IGRF14_test_geocentric.txt')
    year, radius, colatitude, longitude, north, east, down = table[table[:, 0] <= 2030, :7].T
    up_axis, south_axis, east_axis = spherical_axes(np.radians(colatitude), np.radians(longitude))
    start, end = (
        (year // 1 + k - 1970)
        .astype(int)
        .astype('datetime64[Y]')
        .astype('datetime64[s]')
        .astype(float)
        for k in (0, 1)
    )
    ours = field_itrs(start + year % 1 * (end - start), up_axis * radius[:, None] * 1e3) * 1e9
    theirs = east_axis * east[:, None] - south_axis * north[:, None] - up_axis * down[:, None]
    assert np.abs(ours - theirs).max() < 1


def test_the_shadow_is_as_wide_as_the_earth():
    across = EARTH_RADIUS + np.array([-3e4, 0, 3e4, -EARTH_RADIUS])
    position = np.column_stack([[-3e6, -3e6, -3e6, 7e6], across, np.zeros(4)])
    assert sunlit_fraction(position, np.tile([1.496e11, 0, 0], (4, 1))) == pytest.approx(
        [0, 0.5, 1, 1], abs=0.01
    )


def test_tumbling_agrees_with_a_general_integrator():
    inertia = np.array([[0.04, 0.002, 0], [0.002, 0.03, -0.001], [0, -0.001, 0.02]])
    dipole = np.array([0.02, 0, -0.01])
    scene = simulate(
        orbit(spacecraft={'inertia': inertia.tolist(), 'dipole': dipole.tolist()}), 300
    ).scene

    def slope(elapsed, state):
        matrix, rate, t = state[:9].reshape(3, 3), state[9:], scene.t[:1] + elapsed
        r, field = matrix.T @ SPACE.position(t)[0], matrix.T @ SPACE.field(t)[0]
        torque = 3 * EARTH_GM / np.linalg.norm(r) ** 5 * np.cross(r, inertia @ r) + np.cross(
            dipole, field
        )
        spin = np.linalg.solve(inertia, torque - np.cross(rate, inertia @ rate))
        return np.concatenate([np.cross(matrix, rate).ravel(), spin])

    start = np.concatenate(
        [Rotation.from_quat(scene.q_body_to_ref[0]).as_matrix().ravel(), scene.rate_body[0]]
    )
    end = solve_ivp(slope, (0, 300), start, 'DOP853', rtol=1e-10, atol=1e-12).y[:, -1]
    assert Rotation.from_quat(scene.q_body_to_ref[-1]).as_matrix().ravel() == pytest.approx(
        end[:9], abs=1e-5
    )
    assert scene.rate_body[-1] == pytest.approx(end[9:], abs=1e-7)


def table(duration, rate, **settings):
    truth = {'attitude': [0, 0, 0, 1], 'angular_velocity': rate}
    return simulate(
        changed(load_config('table_cage'), table=settings, truth=truth, cage=None), duration
    ).scene


def test_the_table_swings_as_a_pendulum():
    scene = table(60, [0.01, 0, 0], offset=[0, 0, -1e-3], friction_time=1e9)
    crossings = scene.t[np.flatnonzero(np.diff(np.sign(scene.rate_body[:, 0])))]
    assert 2 * np.diff(crossings).mean() == pytest.approx(
        2 * np.pi * np.sqrt(0.265 / (14 * 9.80665e-3)), rel=2e-3
    )


def test_friction_slows_a_spin():
    assert table(100, [0, 0, 0.2], offset=[0, 0, 0], friction_time=100).rate_body[
        -1, 2
    ] == pytest.approx(0.2 / np.e)


def test_a_top_heavy_table_comes_to_rest_on_its_stop():
    scene = table(120, [0.05, 0, 0], offset=[0, 0, 1e-3], tilt_limit_deg=30)
    tilt = np.degrees(np.arccos(rotate(scene.q_body_to_ref, [0, 0, 1])[:, 2].clip(-1, 1)))
    assert tilt.max() < 30.001
    assert tilt[-100:].min() > 29.9


def test_an_old_tle_warns_and_a_decayed_orbit_is_an_error():
    assert SPACE.warnings(T[0]) == []
    stale, beyond = SPACE.warnings(T[0] + 5 * 366 * 86400)
    assert 'TLE' in stale and 'IGRF-14 ends' in beyond
    first, second = CONFIG.environment.orbit.tle
    dragged = changed(
        CONFIG,
        environment={
            'orbit': {'tle': [fix_checksum(first[:53] + ' 50000-1' + first[61:]), second]}
        },
    )
    with pytest.raises(InputError, match='gives no orbit'):
        dragged.world().position(T[:1] + 100 * 86400)
