"""The check hears its devices at the same time, however long each takes to start."""

import time

from adcs_ros.checks.gathering import verdicts
from adcs_ros.configuration.loading import parse_layer, resolve

BOARDS = """
link: {port: /dev/null}
sensors:
  gyro: {type: gyro, source: link}
  accel: {type: accelerometer, source: link}
  mag: {type: magnetometer, source: link}
"""
SECONDS = 0.2


class Device:
    def __init__(self, config, name, boot_time, values):
        self.sensors, self.place = {name: config.sensors[name]}, name
        self._boot_time, self._values = boot_time, values

    def open(self):
        time.sleep(self._boot_time)
        self.opened_at = time.monotonic()
        if not self._values:
            raise OSError('it is unplugged')
        return 'a device'

    def read(self):
        time.sleep(0.01)
        return [(0.0, dict.fromkeys(self.sensors, self._values))]

    def close(self):
        self.closed_at = time.monotonic()


def test_a_quick_device_waits_for_a_slow_one_but_not_for_ever_for_a_broken_one():
    config = resolve([parse_layer(BOARDS, 'lab.yaml')])
    quick = Device(config, 'gyro', 0, [0, 0, 1e-3])
    slow = Device(config, 'accel', 3 * SECONDS, [0, 0, 9.8])
    broken = Device(config, 'mag', 0, None)
    found = {v.subject: v for v in verdicts(config, SECONDS, list, others=[quick, slow, broken])}
    assert quick.closed_at >= slow.opened_at + SECONDS
    assert found['mag'].problems == ['it is unplugged']
