"""Bags of a board that prints °/s, g and µT, as it turns about the vertical."""

import numpy as np
from scipy.spatial.transform import Rotation

from adcs_ros.configuration.loading import Layer, resolve
from adcs_ros.recordings.bag_writer import BagWriter
from adcs_ros.recordings.messages import Messenger, sensor_topics
from adcs_ros.recordings.wire import IMU, MAGNETIC_FIELD, CdrEncoder

UNITS = {'gyro': 'deg/s', 'accel': 'g', 'mag': 'uT'}
DEGREES_A_SECOND, COUNT = 20.0, 200
_T = np.arange(COUNT) / 50
_TURN = Rotation.from_euler('z', DEGREES_A_SECOND * _T[:, None], degrees=True)
_NOISE = np.random.default_rng(0).normal(size=(3, COUNT, 3))
PRINTED = {
    'gyro': [0, 0, DEGREES_A_SECOND] + 0.05 * _NOISE[0],
    'accel': [0, 0, 1] + 0.002 * _NOISE[1],
    'mag': _TURN.inv().apply([0, 20, -44]) + 0.2 * _NOISE[2],
}


def board(units=UNITS, source='serial'):
    kinds = {'gyro': 'gyro', 'accel': 'accelerometer', 'mag': 'magnetometer'}
    sensors = {
        name: {
            'type': kind,
            'source': source,
            'topic': 'imu/mag' if name == 'mag' else 'imu/data_raw',
            'device': {'port': 'absent', 'fields': [3 * n, 3 * n + 1, 3 * n + 2]},
            **({'unit': units[name]} if name in units else {}),
        }
        for n, (name, kind) in enumerate(kinds.items())
    }
    return resolve([Layer('board', {'sensors': sensors})])


def write(path, config, converted):
    """If not `converted`, the messages hold the board's own numbers."""
    types = {'imu/data_raw': IMU, 'imu/mag': MAGNETIC_FIELD}
    writer, messenger = BagWriter(path, config, types), Messenger(config)
    for row, t in enumerate(1.7e9 + _T):
        for topic, names in sensor_topics(config).items():
            values = {name: PRINTED[name][row] for name in names}
            fields = {config.sensors[name].payload.field: values[name] for name in names}
            (raw,) = CdrEncoder(types[topic], names[0]).encode(np.array([t]), fields)
            writer.write(
                topic, int(t * 1e9), messenger.from_driver(t, values) if converted else raw
            )
    writer.close()
    return path
