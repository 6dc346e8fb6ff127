"""Kepler orbits, disturbance torques, wheels and commands."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from adcs_ros import InputError, load_config
from adcs_ros.geometry.frames import teme_to_gcrs
from adcs_ros.geometry.quaternions import unit
from adcs_ros.simulation import simulate
from adcs_ros.world.motion import Motion
from adcs_ros.world.orbit import EARTH_GM, EARTH_RADIUS
from adcs_ros.world.surface_torques import box_force
from scenarios import GYRO, SUNSET, TRACKERS, Trial, changed, orbit

INERTIA = np.array([[0.04, 0.002, 0], [0.002, 0.03, -0.001], [0, -0.001, 0.02]])


def kepler(**elements):
    elements = {
        'epoch': '2026-03-20T12:00:00',
        'semi_major_axis': 6.978e6,
        'inclination_deg': 97.79,
    } | elements
    config = orbit(environment={'orbit': {'tle': None, 'kepler': elements}}, truth={'start': None})
    return config.world(), config.start_date()


def test_an_ellipse_agrees_with_newton():
    space, start = kepler(
        semi_major_axis=2e7,
        eccentricity=0.6,
        perigee_deg=40,
        raan_deg=70,
        mean_anomaly_deg=100,
        j2=False,
    )
    t = start + np.linspace(0, 30_000, 7)

    def slope(_, state):
        return np.concatenate([state[3:], -EARTH_GM * state[:3] / np.linalg.norm(state[:3]) ** 3])

    first = np.concatenate([space.position(t[:1])[0], space.velocity(t[:1])[0]])
    flown = solve_ivp(slope, (0, 30_000), first, 'DOP853', t - start, rtol=1e-11).y[:3].T
    assert np.abs(flown - space.position(t)).max() < 100


def test_j2_makes_the_right_inclination_follow_the_sun():
    space, start = kepler()
    t = start + np.array([0, 10 * 86400.0])
    normal = np.einsum(
        'nji,nj->ni', teme_to_gcrs(t), np.cross(space.position(t), space.velocity(t))
    )
    assert np.degrees(np.diff(np.arctan2(normal[:, 0], -normal[:, 1]))) / 10 == pytest.approx(
        [360 / 365.2422], rel=2e-3
    )


def test_an_orbit_inside_the_earth_is_refused():
    with pytest.raises(InputError, match='perigee is below 100 km'):
        kepler(semi_major_axis=6978)


def test_torque_free_motion_keeps_its_energy_and_momentum():
    free = {'offset': [0, 0, 0], 'friction_time': 1e30, 'tilt_limit_deg': 180}
    config = changed(
        load_config('table_cage'),
        cage=None,
        table=free,
        spacecraft={'inertia': INERTIA.tolist()},
        truth={'angular_velocity': [0.3, -0.5, 0.2]},
    )
    scene = simulate(config, 1000).scene
    momentum = Rotation.from_quat(scene.q_body_to_ref).apply(scene.rate_body @ INERTIA)
    energy = (scene.rate_body @ INERTIA * scene.rate_body).sum(axis=1)
    assert np.abs(momentum - momentum[0]).max() < 1e-8 * np.linalg.norm(momentum[0])
    assert np.ptp(energy) < 1e-9 * energy[0]


def test_the_force_on_a_box_is_the_sum_over_its_lit_faces():
    areas, toward, mirrored = np.array([0.03, 0.02, 0.01]), unit([0.5, -0.7, 0.3]), 0.4
    expected = np.zeros(3)
    for area, normal in zip([*areas, *areas], [*np.eye(3), *-np.eye(3)], strict=True):
        if (cosine := normal @ toward) > 0:
            expected -= (
                2.0 * area * cosine * ((1 - mirrored) * toward + 2 * mirrored * cosine * normal)
            )
    assert box_force(tuple(areas), tuple(2.0 * toward), mirrored) == pytest.approx(expected)


def torque_at_rest(start, **craft):
    """On a sphere of unit inertia, which the gravity gradient leaves alone."""
    truth = {'attitude': [0, 0, 0, 1], 'angular_velocity': [0, 0, 0], 'start': start}
    config = orbit(
        spacecraft={'inertia': [1, 1, 1], 'size': [0.1, 0.1, 0.3], 'centre_of_mass': [0, 0, 0.02]}
        | craft,
        truth=truth,
    )
    scene = simulate(config, 1).scene
    return scene.rate_body[1], config.world(), scene.t[:1] + 0.5


def test_drag_and_sunlight_turn_the_body_about_its_centre_of_mass():
    torque, space, t = torque_at_rest(SUNSET)
    speed, height = space.velocity(t)[0], np.linalg.norm(space.position(t)) - EARTH_RADIUS
    density = 6.967e-13 * np.exp((5e5 - height) / 63.8e3)
    drag = -0.5 * density * 2.2 * (np.abs(speed) @ [0.03, 0.03, 0.01]) * speed
    assert np.linalg.norm(torque - np.cross([0, 0, -0.02], drag)) < 0.2 * np.linalg.norm(torque)

    torque, space, t = torque_at_rest('2026-03-20T13:30:00', drag_coefficient=1e-9, reflectivity=0)
    push = -1361 / 299792458 * (np.abs(space.sun(t)[0]) @ [0.03, 0.03, 0.01]) * space.sun(t)[0]
    assert torque == pytest.approx(np.cross([0, 0, -0.02], push), rel=1e-3, abs=1e-13)


def test_commands_act_as_a_torque_and_as_a_dipole():
    config = orbit(
        spacecraft={'inertia': [1, 1, 1]},
        truth={'attitude': [0, 0, 0, 1], 'angular_velocity': [0, 0, 0]},
    )
    t, motion = (
        config.start_date() + np.arange(2.0),
        Motion(config.truth, config.spacecraft, config.table, config.world()),
    )
    expected = np.cross([0, 2, 0], config.world().field(t[:1] + 0.5)[0]) + [1e-5, 0, 0]
    assert motion.advance(t, (1e-5, 0.0, 0.0), (0.0, 2.0, 0.0)).rate_body[1] == pytest.approx(
        expected, abs=1e-9
    )


def test_wheels_point_the_body_at_the_earth_and_keep_the_momentum():
    sensors = {'gyro': GYRO, 'wheels': {'type': 'wheel_momentum'}} | TRACKERS
    config = orbit(
        sensors,
        truth={'pointing': {'max_torque': 1e-4}},
        spacecraft={'inertia': [0.04, 0.04, 0.04]},
        estimator={'process': 'dynamics'},
    )
    simulation = simulate(config, 1000)
    scene, space = simulation.scene, config.world()
    attitude = Rotation.from_quat(scene.q_body_to_ref)
    assert np.degrees(np.abs(attitude.apply([0, 0, 1]) - space.nadir(scene.t))[300:]).max() < 0.01
    assert (attitude.apply([1, 0, 0]) * unit(space.velocity(scene.t))).sum(axis=1)[
        300:
    ].min() > 0.9999
    total = attitude.apply(0.04 * scene.rate_body + scene.momentum_body)
    assert np.abs(total - total[0]).max() < 1e-6
    assert np.abs(np.diff(scene.momentum_body, axis=0)).max() == pytest.approx(1e-4)
    assert Trial(simulation.log).rms_deg(300) < 0.005
