"""A real table's truth, and the Earth turning under it."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adcs_ros import estimate, load_config
from adcs_ros.numerics.samples import Samples
from adcs_ros.simulation import simulate
from adcs_ros.world.mocap import Mocap
from adcs_ros.world.world_settings import TruthSettings
from scenarios import Trial, changed, log_of

FINE_GYRO = {
    'type': 'gyro',
    'rate': 10,
    'noise_density': 1e-6,
    'bias_walk': 1e-9,
    'bias_sigma': 1e-7,
}


def test_a_turn_about_y_up_is_a_yaw():
    poses = Samples(np.zeros(1), Rotation.from_euler('y', [[30]], degrees=True).as_quat())
    (q,) = Mocap(TruthSettings(mode='mocap', mocap={'up': 'y'})).attitudes(poses).values
    assert Rotation.from_quat(q).as_rotvec(degrees=True) == pytest.approx([0, 0, 30])


def test_sign_flips_and_dropouts_are_removed_alike_live_and_in_a_replay():
    smooth = Rotation.from_euler('z', np.arange(12)[:, None]).as_quat()
    raw = smooth * np.array([1, -1, -1, 1, 1, 1, -1, 1, 1, -1, 1, -1])[:, None]
    raw[3], raw[4], raw[7], raw[8] = 0, np.nan, raw[6], -raw[6]
    poses, settings = Samples(np.arange(12.0), raw), TruthSettings(mode='mocap')
    whole, live = Mocap(settings).attitudes(poses), Mocap(settings)
    assert whole.t.tolist() == [0, 1, 2, 5, 6, 9, 10, 11]
    assert ((whole.values[1:] * whole.values[:-1]).sum(axis=1) > 0).all()
    assert np.abs((whole.values * smooth[whole.t.astype(int)]).sum(axis=1)) == pytest.approx(1)
    assert np.array_equal(
        Samples.join([live.attitudes(poses[n : n + 1]) for n in range(12)]).values, whole.values
    )


@pytest.mark.parametrize(
    ('latitude', 'drift_deg'), [(52, 0), (None, 15.04 * np.sin(np.radians(52)))]
)
def test_a_level_gyro_at_rest_does_not_turn_with_the_earth(latitude, drift_deg):
    t, north_and_up = (
        np.arange(36001) / 10,
        np.array([0, np.cos(np.radians(52)), np.sin(np.radians(52))]),
    )
    rng = np.random.default_rng(0)
    gyro = Samples(t, 2 * np.pi / 86164.1 * north_and_up + rng.normal(size=(len(t), 3)) * 3e-6)
    accel = Samples(t, (0, 0, 9.80665) + rng.normal(size=(len(t), 3)) * 0.01)
    config = changed(
        load_config(),
        environment={'lab': {'latitude_deg': latitude}},
        sensors={'gyro': FINE_GYRO, 'accel': {'type': 'accelerometer', 'at_pivot': True}},
        estimator={'adaptive': False, 'fault_handling': False},
    )
    q = Rotation.from_quat(estimate(log_of(config, gyro=gyro, accel=accel)).q[[100, -1]])
    assert (q[1] * q[0].inv()).as_rotvec(degrees=True)[2] == pytest.approx(
        drift_deg, abs=0.2 + 0.2 * drift_deg
    )


@pytest.mark.parametrize('estimator', [{}, {'filter': 'usque'}, {'process': 'dynamics'}])
def test_a_fine_gyro_on_a_table_needs_the_latitude(estimator):
    config = changed(
        load_config('table_cage'),
        environment={'lab': {'latitude_deg': -33}},
        sensors={'gyro': FINE_GYRO},
        estimator=estimator,
    )
    log = simulate(config, 300).log
    told, untold = (
        Trial(log),
        Trial(log, changed(config, environment={'lab': {'latitude_deg': None}})),
    )
    assert told.nees(100) < 8 and told.rms_deg(100) < untold.rms_deg(100) / 2
    assert Trial(log, smooth=True).rms_deg() < 0.02
