"""Tables whose motion hides some errors. The samples come from closed forms here."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from test_troubles import kinds, on_arrival

from adcs_ros.configuration.loading import Layer, resolve
from adcs_ros.geometry.quaternions import unit
from adcs_ros.numerics.samples import Samples
from scenarios import Trial, log_of

FIELD, LAMP = np.array([0, 2e-5, -4.4e-5]), np.array([0.8, 0, 0.6])
SENSORS = {
    'gyro': {'type': 'gyro', 'noise_density': 1.5e-4, 'bias_walk': 5e-6, 'bias_sigma': 0.005},
    'accel': {'type': 'accelerometer', 'sigma': 0.03},
    'mag': {'type': 'magnetometer', 'sigma': 2e-7},
    'sun': {'type': 'sun', 'sigma': 0.01},
}
T = np.arange(6000) / 10
MOUNT = Rotation.from_rotvec([0.01, 0.02, 0.04])
GAIN = np.eye(3) + [[0.01, 0, 0.015], [0.01, -0.015, -0.01], [0, 0.01, 0.01]]


def table(angles, seed=0, field=FIELD, gain=GAIN, place=None):
    """`angles` gives yaw, pitch and roll. A Sun sensor at `place` is in shares of the lamp's."""
    q, before = (Rotation.from_euler('ZYX', np.column_stack(angles(t))) for t in (T, T - 0.1))
    rng, to_body = np.random.default_rng(seed), q.inv().apply
    values = {
        'gyro': rng.normal((before.inv() * q).as_rotvec() @ gain.T * 10, 1.5e-4 * np.sqrt(10)),
        'accel': rng.normal(to_body([0, 0, 9.80665]), 0.03),
        'mag': rng.normal(MOUNT.apply(to_body(field)) + [4e-6, -3e-6, 2e-6], 2e-7),
    }
    if place is not None:
        values['sun'] = unit(rng.normal(unit(to_body(LAMP) - place), 0.01))
    lab = {'field': FIELD.tolist(), 'sun': LAMP.tolist()}
    layer = {'environment': {'lab': lab}, 'sensors': {name: SENSORS[name] for name in values}}
    sensors = {name: Samples(1.7e9 + T, one) for name, one in values.items()}
    return log_of(resolve([Layer('test', layer)]), Samples(1.7e9 + T, q.as_quat()), **sensors)


def yawing(t):
    return 0.2 * t + np.sin(t / 15), 0 * t, 0 * t


def rocking(t):
    return 0.2 * t, 0.2 * np.sin(t / 1.7), 0.2 * np.sin(t / 2.3)


def pointing(t):
    """To and fro by 45° each minute, and level to half a degree."""
    turns = np.clip((t[:, None] - np.arange(60, 600, 60)) / 10, 0, 1)
    yaw = (np.sin(np.pi / 2 * turns) ** 2) @ (-1.0) ** np.arange(9) * np.pi / 4
    return 1 + yaw, 0.009 * np.sin(t / 7), 0.009 * np.sin(t / 11)


def test_a_step_of_the_rooms_field_does_not_show_a_mount_about_the_bearings_axis():
    field = FIELD + np.outer(T > 250, [1e-6, 3.5e-6, 0])
    trial = Trial(table(yawing, field=field, gain=np.eye(3)))
    assert ('mag', 'field_offset') in kinds(trial) and trial.fooled_share(100) == 0
    assert trial.result.sigma[-1, 2] > 0.8 * trial.result.sigma[2400, 2]


def test_bursts_do_not_hide_the_motion_that_shows_a_gyros_gain():
    log = on_arrival(table(rocking), np.arange(len(T)) % 3 < 2)
    trial = Trial(log)
    assert {kind for name, kind in kinds(trial) if name == 'gyro'} == {'scale', 'misalignment'}
    assert not trial.faults and ('accel', 'lever_arm') not in kinds(trial)
    (scale,) = (one for one in trial.result.findings if one.kind == 'scale')
    assert scale.value[:2] == pytest.approx(GAIN.diagonal()[:2] - 1, abs=1e-3)  # the yaw is steady


@pytest.mark.parametrize('seed', range(4))
def test_the_bodys_axes_do_not_creep_where_parallax_could_pass_for_a_turn(seed):
    trial = Trial(table(pointing, seed, place=[0.08, -0.07, 0.02]))
    assert trial.fooled_share(150) == 0 and trial.nees(150) < 9
