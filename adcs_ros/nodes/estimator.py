"""The estimator node."""

import functools
import time
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from std_srvs.srv import Trigger

from adcs_ros import topics
from adcs_ros.estimation.live import LiveEstimator
from adcs_ros.estimation.results import Estimates, Status
from adcs_ros.geometry.quaternions import to_matrix, unit
from adcs_ros.msg import Health
from adcs_ros.nodes.health import diagnostics_message, health_message
from adcs_ros.nodes.runtime import (
    KEPT,
    TestbedNode,
    cage_qos,
    interruptible,
    sensor_qos,
    spin,
    waiting_reason,
)
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import Messenger, sensor_topics
from adcs_ros.samples import Array
from adcs_ros.sensors.infrared import observers
from adcs_ros.sensors.model import Payload


class EstimatorNode(TestbedNode):
    def __init__(self) -> None:
        super().__init__('estimator')
        config = self._config = self.load_config().for_estimator()
        with interruptible():
            self._live = LiveEstimator(config)  # compiles, before anything can queue up
        self._messenger = Messenger(config)
        self._status = Status.WAITING
        self._acceleration_body: Array | None = None
        self._to_body = {
            name: to_matrix(unit(s.mount)) * s.to_si for name, s in config.sensors.items()
        }
        self._estimates = self.advertise(wire.ESTIMATE, topics.ESTIMATE)
        self._settled = self.advertise(wire.ESTIMATE, topics.SETTLED, KEPT)
        self._imu = self.advertise(wire.IMU, topics.IMU)
        self._detections = {
            name: self.advertise(sensor.payload.message_type, name)
            for name, sensor in observers(config.sensors, config.world()).items()
            if name not in config.sensors
        }
        self._health = self.create_publisher(Health, topics.HEALTH, 10)
        self._diagnostics = self.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, 10)
        self.create_service(Trigger, '~/reset', self._reset)

        self._inputs: dict[str, tuple[str, str]] = {}
        for topic, names in sensor_topics(config).items():
            # The gyro goes last, so that its estimate includes the rest of its message.
            payloads = {
                n: config.sensors[n].payload
                for n in sorted(names, key=lambda n: n == self._live.gyro)
            }
            self._subscribe(topic, payloads, sensor_qos(config, names))
        if config.cage:
            self._subscribe(
                topics.CAGE_FIELD, {topics.CAGE_FIELD: Payload.MAGNETIC_FIELD}, cage_qos(config)
            )
        self.every(0.1, self._refresh)
        self.every(0.5, self._report)

    def _subscribe(self, topic: str, payloads: dict[str, Payload], qos: Any) -> None:
        message_type = next(iter(payloads.values())).message_type
        self._inputs |= dict.fromkeys(payloads, (topic, message_type))
        self.listen(message_type, topic, functools.partial(self._take, message_type, payloads), qos)

    def _take(self, message_type: str, payloads: dict[str, Payload], data: bytes) -> None:
        try:
            t, numbers = wire.decode_one(message_type, data)
        except ValueError as problem:
            self.get_logger().error(
                f'a message of {", ".join(payloads)} {problem}', throttle_duration_sec=10
            )
            return
        stamped, now = t != 0, time.monotonic()
        if not stamped:
            self.get_logger().warning(
                f'{", ".join(payloads)}: a stamp is zero; the time of arrival is used', once=True
            )
            t = self.now()
        for name, payload in payloads.items():
            if (value := wire.value_in(payload, numbers)) is None:
                continue
            if payload is Payload.CHANNELS and len(value) != self._config.sensors[name].channels:
                self.get_logger().error(
                    f'{name} has {len(value)} values, not as configured', throttle_duration_sec=10
                )
                continue
            if payload is Payload.LINEAR_ACCELERATION:
                self._acceleration_body = self._to_body[name] @ np.array(value)
            if estimate := self._live.add(name, t, value, now):
                self._publish(estimate, data if stamped else None)

    def _publish(self, estimates: Estimates, original: bytes | None = None) -> None:
        self._status = Status(estimates.status[-1])
        for publisher, messages in [
            (self._estimates, self._messenger.estimate(estimates)),
            (self._imu, self._messenger.imu(estimates, self._acceleration_body)),
        ]:
            for message in messages:
                publisher.publish(wire.restamp(message, original) if original else message)

    def _refresh(self) -> None:
        settled, fresh = self._live.refresh(time.monotonic())
        if fresh:
            self._publish(fresh)
        self._publish_settled(settled)

    def _publish_settled(self, settled: Estimates) -> None:
        for message in self._messenger.estimate(settled):
            self._settled.publish(message)
        for name, directions in self._live.detections.items():
            for message in self._messenger.sensor(name, directions):
                self._detections[name].publish(message)

    def _report(self) -> None:
        for event in self._live.take_events():
            if event.reason:
                self.get_logger().info(str(event))
        now = time.monotonic()
        health = health_message(self._live.health(now), self._live.warnings(now))
        health.header.stamp = self.get_clock().now().to_msg()
        for sensor in health.sensors:
            if sensor.condition == sensor.WAITING and not sensor.reason:
                source = self._inputs.get(sensor.name)
                sensor.reason = waiting_reason(self, *source) if source else 'no frame has shown it'
        self._health.publish(health)
        if self._diagnostics.get_subscription_count():
            self._diagnostics.publish(
                diagnostics_message(self.get_fully_qualified_name(), self._status, health)
            )

    def _reset(self, _request: Any, response: Any) -> Any:
        self._publish_settled(self._live.finish())
        self._live.reset()
        self._status = Status.WAITING
        response.success, response.message = True, 'starting again from nothing'
        return response

    def finish(self) -> None:
        self._publish_settled(self._live.finish())
        self._report()


if __name__ == '__main__':
    spin(EstimatorNode)
