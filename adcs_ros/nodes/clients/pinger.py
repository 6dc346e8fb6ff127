"""Timing a node's answers to IMU samples, for the benchmark."""

import contextlib
import time
from collections.abc import Iterator

import numpy as np
import rclpy
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu

from adcs_ros.numerics.samples import Array
from adcs_ros.recordings import wire
from adcs_ros.validation.errors import RunError

_DEEP = QoSProfile(depth=50_000, reliability=ReliabilityPolicy.BEST_EFFORT)
_PATIENCE, _QUIET = 120.0, 0.3


class Pinger:
    """Uses no executor, and takes arrival times from DDS, so that it adds almost no delay."""

    def __init__(self, node: Node) -> None:
        self._samples = node.create_publisher(Imu, 'imu/data_raw', _DEEP)
        self._answers = node.create_subscription(Imu, 'imu/data', lambda _: None, _DEEP, raw=True)
        self._encoder = wire.CdrEncoder(wire.IMU, 'imu')
        self._rng = np.random.default_rng(0)
        deadline = time.monotonic() + _PATIENCE
        while not np.isfinite(self.delays(100, 1.0)).all():
            if time.monotonic() > deadline:
                raise RunError(f'nothing answers on {self._answers.topic_name}')

    def delays(self, rate: float, seconds: float) -> Array:
        """From each sample's publication to its answer's arrival, s; infinite if there was none."""
        count = int(rate * seconds)
        start = time.time() + 0.05 + 5e-6 * rate * seconds
        noise = self._rng.normal(size=(2, count, 3)) * 0.003
        due = start + np.arange(count) / rate
        fields = {'angular_velocity': noise[0], 'linear_acceleration': noise[1] + (0, 0, 9.8)}
        messages = self._encoder.encode(due, fields)
        sent = []
        arrived = dict[bytes, float]()
        for number, (message, moment) in enumerate(zip(messages, due.tolist(), strict=True)):
            if number % 50 == 0:
                self._collect(arrived)
            if (early := moment - time.time()) > 0:
                time.sleep(early)
            sent.append(time.time())
            self._samples.publish(message)
        more = True
        while more:
            time.sleep(_QUIET)
            more = self._collect(arrived)
        if sent[-1] - due[-1] > 0.1:  # we could not send that fast
            return np.full(count, np.inf)
        return (
            np.array([arrived.get(wire.stamp_of(message), np.inf) for message in messages]) - sent
        )

    def _collect(self, arrived: dict[bytes, float]) -> bool:
        before = len(arrived)
        with self._answers.handle:
            while taken := self._answers.handle.take_message(Imu, True):
                arrived[wire.stamp_of(taken[0])] = taken[1]['received_timestamp'] * 1e-9
        return len(arrived) > before


@contextlib.contextmanager
def pinger(namespace: str) -> Iterator[Pinger]:
    context = rclpy.Context()
    context.init(args=[])
    node = rclpy.create_node('pinger', context=context, namespace=namespace)
    try:
        yield Pinger(node)
    finally:
        node.destroy_node()
        context.shutdown()
