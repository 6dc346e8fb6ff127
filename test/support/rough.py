"""A satellite whose sensors have known errors, which are put in here and not by the emulator."""

import dataclasses

import numpy as np
from scipy.spatial.transform import Rotation

from adcs_ros.numerics.samples import Samples
from adcs_ros.simulation import simulate
from scenarios import GYRO, MAG, SUN, changed, orbit

HARD_IRON = np.array([4e-6, -7e-6, 11e-6])
SOFT_IRON = np.array([[1.04, 0.03, -0.02], [0.03, 0.95, 0.01], [-0.02, 0.01, 0.98]])
MOUNT_ERROR = np.radians([0.5, 2.5, -0.4])
SLOPES = np.array([[3e-6, 0, -2e-6], [1e-6, 5e-6, 0]])  # T/A
GYRO_GAIN = np.diag([1.02, 0.99, 1.0])
MOUNT = Rotation.from_rotvec([0.4, -0.9, 0.3])
MIRRORED = {'axes': ['y', 'x', 'z'], 'mount': MOUNT.as_quat().tolist(), 'unit': 'uT'}
PANELS = {'type': 'housekeeping', 'columns': ['left', 'right'], 'source': 'topic'}


def rough_log(seed, seconds=1500):
    """Its configuration has the magnetometer's axes, unit and rough mount, but no calibration."""
    sensors = {'gyro': GYRO | {'rate': 5}, 'mag': MAG, 'sun': SUN}
    config = orbit(sensors, seed, truth={'angular_velocity': [0.05, 0.06, 0.1]})
    log = simulate(config, seconds).log
    mag, gyro = log.sensors['mag'], log.sensors['gyro']
    currents = np.random.default_rng(seed).uniform(0, 0.5, (len(mag), 2))
    own = (Rotation.from_rotvec(MOUNT_ERROR) * MOUNT).inv().apply(mag.values)
    own = own @ SOFT_IRON.T + HARD_IRON + currents @ SLOPES
    streams = {
        'gyro': Samples(gyro.t, gyro.values @ GYRO_GAIN.T),
        'mag': Samples(mag.t, own[:, [1, 0, 2]] * 1e6),
        'panels': Samples(mag.t, currents),
    }
    told = changed(
        config, sensors={'mag': MIRRORED | {'varies_with': ['panels']}, 'panels': PANELS}
    )
    return dataclasses.replace(log, config=told, sensors=log.sensors | streams)


def write_csv(log, path):
    """A row for each stamp, with empty cells where a sensor has no sample."""
    streams = log.sensors | {'truth': log.truth}
    t = np.unique(np.concatenate([samples.t for samples in streams.values()]))
    header, cells = ['t'], [t[:, None].astype(str)]
    for name, samples in streams.items():
        axes = ['qx', 'qy', 'qz', 'qw'] if name == 'truth' else 'xyz'
        header += PANELS['columns'] if name == 'panels' else [f'{name}_{axis}' for axis in axes]
        cells.append(np.full((len(t), samples.values.shape[1]), '', object))
        cells[-1][np.searchsorted(t, samples.t)] = samples.values.astype(str)
    path.write_text('\n'.join(map(','.join, [header, *np.hstack(cells)])) + '\n')
    path.with_suffix('.yaml').write_text(log.config.to_yaml())
