"""The estimator node."""

import functools
import math
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from std_srvs.srv import Trigger

from adcs_ros.analysis.estimates import CAGE_LEAD
from adcs_ros.checks.audit import Audit
from adcs_ros.configuration.pending_faults import emulated_faults, injectors
from adcs_ros.configuration.schema import Config
from adcs_ros.estimation.live import LiveEstimator
from adcs_ros.estimation.results import Estimates, Status
from adcs_ros.middleware import topics
from adcs_ros.msg import Event, Health, Innovations
from adcs_ros.nodes.base.following import follow_lamp, follow_phases
from adcs_ros.nodes.base.runtime import (
    ANY_PUBLISHER,
    KEPT,
    RARE,
    RECENT,
    TestbedNode,
    cage_qos,
    sensor_qos,
    waiting_reason,
)
from adcs_ros.nodes.base.spinning import interruptible, spin
from adcs_ros.nodes.estimator.clock_watch import ClockWatch
from adcs_ros.nodes.estimator.health_messages import (
    diagnostics_message,
    event_message,
    health_message,
    innovations_message,
)
from adcs_ros.nodes.estimator.live_mounts import LiveMounts
from adcs_ros.nodes.estimator.rviz import RvizPublisher
from adcs_ros.numerics.samples import Array
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import Messenger, sensor_topics
from adcs_ros.recordings.topic_units import in_configured_units
from adcs_ros.sensors.accelerometer import Accelerometer
from adcs_ros.sensors.infrared import observers
from adcs_ros.sensors.model import Payload

_REFRESH_PERIOD, _REPORT_PERIOD = 0.1, 0.5
_TF_PATIENCE = 10.0  # s; discovery can take three, and nobody relies on an estimate much sooner
_GIVE_WAY = 2e-4  # s to yield the core, since Linux tends to wake the estimate's subscriber on it


class EstimatorNode(TestbedNode):
    def __init__(self) -> None:
        super().__init__('estimator')
        whole, self._fitter = self.load_config(), ThreadPoolExecutor(1)
        config = whole.for_estimator()
        with interruptible():  # this compiles the filter, before any sample can queue up
            self._start_from(config)
        follow_phases(self, config)
        follow_lamp(self, config)
        self._injectors = injectors(config, emulated_faults(config))
        self._messenger, self._viewer = Messenger(config), RvizPublisher(self, config)
        self._first_samples: list[tuple[str, float, Sequence[float], float]] | None = None
        if LiveMounts(self, whole, self._remount).is_possible:
            self._first_samples = []
        self._repeated_until = self._settled_until = -math.inf
        self._clocks = ClockWatch({n: s.latency + s.time_offset for n, s in config.sensors.items()})
        self._latest: Estimates | None = None
        self._latest_message = b''
        self._samples: dict[str, tuple[float, Sequence[float]]] = {}
        self._acceleration_body: Array | None = None
        self._answered = self._refreshed = self._reported = -math.inf
        self._sensed_at = math.inf
        self._held_fields: deque[tuple[float, Sequence[float]]] = deque(maxlen=1000)
        self._estimates = self.advertise(wire.ESTIMATE, topics.ESTIMATE)
        self._settled = self.advertise(wire.ESTIMATE, topics.SETTLED, KEPT)
        self._imu = self.advertise(wire.IMU, topics.IMU)
        self._detections = {
            name: self.advertise(sensor.payload.message_type, name)
            for name, sensor in observers(config.sensors, config.world()).items()
            if name not in config.sensors
        }
        self._health = self.create_publisher(Health, topics.HEALTH, 10)
        self._events = self.create_publisher(Event, topics.EVENTS, RECENT)
        self._innovations = self.create_publisher(Innovations, topics.INNOVATIONS, RARE)
        self._diagnostics = self.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, 10)
        self.create_service(Trigger, '~/reset', self._reset)

        # Over a lossy link, waiting for a sample to be sent again would hold up all that follow.
        lossy = self.parameter('best_effort', False)
        self._inputs: dict[str, tuple[str, str]] = {}
        for topic, names in sensor_topics(config).items():
            # The gyro goes last, so that its estimate includes the rest of its message.
            payloads = {
                n: config.sensors[n].payload
                for n in sorted(names, key=lambda n: n == self._live.gyro)
            }
            qos = ANY_PUBLISHER if lossy else sensor_qos(config, names)
            self._subscribe(topic, payloads, qos, config.sensors[names[0]].field)
        if config.cage:
            qos = ANY_PUBLISHER if lossy else cage_qos(config)
            self._subscribe(
                topics.CAGE_FIELD, {topics.CAGE_FIELD: Payload.MAGNETIC_FIELD}, qos, None
            )
        self._set_covariances({})
        self.every(_REFRESH_PERIOD, self._catch_up)

    def _start_from(self, config: Config) -> None:
        self._config, self._audit = config, Audit(config)
        self._live = LiveEstimator(config, self._audit.remember, self._fitter)
        self._to_body = {name: sensor.to_body for name, sensor in config.sensors.items()}
        self._accelerometer: str | None = None

    def _remount(self, config: Config, notes: list[str]) -> None:
        """TF may come a moment after the first samples, which are then fused anew."""
        for note in notes:
            self.get_logger().info(f'Chose {note}')
        if self._first_samples is None:
            self.get_logger().warning('/tf_static has changed a mount, so the filter starts again')
            self._publish_settled(self._live.finish())
        self._start_from(config.for_estimator().with_timeline(self._config.timeline))
        self._viewer.config, self._repeated_until = self._config, self._settled_until
        for sample in self._first_samples or []:
            self._live.add(*sample)

    def _add(self, name: str, t: float, value: Sequence[float], now: float) -> Estimates | None:
        if self._first_samples is not None:
            self._first_samples.append((name, t, value, now))
            if now - self._first_samples[0][3] > _TF_PATIENCE:
                self._first_samples, self._repeated_until = None, -math.inf
        return self._live.add(name, t, value, now)

    def _subscribe(
        self, topic: str, payloads: dict[str, Payload], qos: Any, field: str | None
    ) -> None:
        message_type = next(iter(payloads.values())).message_type
        self._inputs |= dict.fromkeys(payloads, (topic, message_type))
        take = functools.partial(self._take, message_type, payloads)
        self.listen(message_type, topic, in_configured_units(self._config, topic, take), qos, field)

    def _take(self, message_type: str, payloads: dict[str, Payload], data: bytes) -> None:
        try:
            t, numbers = wire.decode_one(message_type, data)
        except ValueError as problem:
            self.get_logger().error(
                f'a message of {", ".join(payloads)} {problem}', throttle_duration_sec=10
            )
            return
        stamp = wire.stamp_of(data) if t else None
        now = time.monotonic()
        answered = False
        if not t:
            self.get_logger().warning(
                f'{", ".join(payloads)}: a stamp is zero; the time of arrival is used', once=True
            )
            t = self.now()
        if topics.CAGE_FIELD in payloads:
            self._take_field(t, numbers[:3], now)
            return
        self._sensed_at = now
        while self._held_fields:
            self._add(topics.CAGE_FIELD, *self._held_fields.popleft(), now)
        for name, payload in payloads.items():
            if (value := wire.value_in(payload, numbers)) is None:
                continue
            if payload is Payload.CHANNELS and len(value) != self._config.sensors[name].channels:
                self.get_logger().error(
                    f'{name} has {len(value)} values, not as configured', throttle_duration_sec=10
                )
                continue
            if name in self._injectors and not (value := self._injectors[name].spoil_one(t, value)):
                continue
            if payload is Payload.LINEAR_ACCELERATION:
                self._acceleration_body, self._accelerometer = self._to_body[name].dot(value), name
            if estimate := self._add(name, t, value, now):
                self._publish(estimate, stamp)
                answered = True
            self._samples[name] = t, value
            self._clocks.note(name, self.now() - t)
        if answered:
            self._answered = now
            self._do_chore()

    def _take_field(self, t: float, field: Sequence[float], now: float) -> None:
        """While the sensors are silent the cage's fields are held, or they would advance time."""
        self._clocks.note(topics.CAGE_FIELD, self.now() - t)
        if now - self._sensed_at > CAGE_LEAD:
            self._held_fields.append((t, field))
        else:
            self._add(topics.CAGE_FIELD, t, field, now)

    def _publish(self, estimate: Estimates, stamp: bytes | None = None) -> None:
        self._latest = estimate
        imu, full = self._messenger.prompt(estimate.rows[0], self._acceleration_body, stamp)
        self._imu.publish(imu)
        self._estimates.publish(full)
        self._latest_message = full

    def _do_chore(self) -> None:
        """Does the slow work just after an estimate, when the next sample is furthest off."""
        now = time.monotonic()
        refresh = now - self._refreshed >= _REFRESH_PERIOD
        report = now - self._reported >= _REPORT_PERIOD * (1.5 if refresh else 1)
        if refresh or report:
            time.sleep(_GIVE_WAY)
        if refresh:
            self._refresh()
        if report:
            self._report()

    def _catch_up(self) -> None:
        """Does the same work on a timer, for a gyro that is slow, silent or absent."""
        now = time.monotonic()
        if now - self._answered > _REFRESH_PERIOD / 3:
            self._refresh()
            if now - self._reported >= _REPORT_PERIOD:
                self._report()

    def _refresh(self) -> None:
        self._refreshed = time.monotonic()
        settled, fresh = self._live.refresh(self._refreshed)
        fresh = Estimates(fresh.rows[fresh.t > self._repeated_until])
        for row in range(len(fresh)):
            self._publish(Estimates(fresh.rows[row : row + 1]))
        self._publish_settled(settled)
        if self._innovations.get_subscription_count():
            message = innovations_message(self._live.innovations())
            if message.sensors:
                self._innovations.publish(message)
        if self._latest:
            stamp = wire.stamp_of(self._latest_message)
            self._viewer.show(self._latest, stamp, self._samples, self._live.detections)
        self._samples = {}

    def _publish_settled(self, settled: Estimates) -> None:
        settled = Estimates(settled.rows[settled.t > self._repeated_until])
        self._settled_until = settled.t[-1] if len(settled) else self._settled_until
        for message in self._messenger.estimate(settled):
            self._settled.publish(message)
        for name, directions in self._live.detections.items():
            for message in self._messenger.sensor(name, directions):
                self._detections[name].publish(message)

    def _report(self) -> None:
        for event in self._live.take_events():
            if event.reason:
                self.get_logger().info(str(event))
                self._events.publish(event_message(event))
        now = self._reported = time.monotonic()
        warnings = self._live.warnings(now) + self._audit.findings() + self._clocks.warnings(now)
        findings = self._live.findings()
        body_axes = self._live.body_axes() if findings else ''
        sensors = self._live.health(now)
        self._set_covariances({one.name: one.noise_factor for one in sensors})
        health = health_message(sensors, warnings, findings, body_axes)
        health.header.stamp = self.get_clock().now().to_msg()
        for sensor in health.sensors:
            if sensor.condition == sensor.WAITING and not sensor.reason:
                source = self._inputs.get(sensor.name)
                unseen = 'no thermal frame has shown this direction yet'
                sensor.reason = waiting_reason(self, *source) if source else unseen
        self._health.publish(health)
        if self._diagnostics.get_subscription_count():
            status = Status(self._latest.status[0]) if self._latest else Status.WAITING
            self._diagnostics.publish(
                diagnostics_message(self.get_fully_qualified_name(), status, health, findings)
            )

    def _set_covariances(self, noise_factors: dict[str, float]) -> None:
        """`imu/data` repeats the accelerometer's sample, so it has that sensor's noise."""
        sigmas = [
            sensor.sigma * noise_factors.get(name, 1.0)
            for name, sensor in self._config.sensors.items()
            if isinstance(sensor, Accelerometer) and self._accelerometer in (name, None)
        ]
        force = max(sigmas, default=0.0) ** 2 * np.eye(3)
        self._messenger.set_covariances(self._live.rate_covariance(), force)

    def _reset(self, _request: Any, response: Any) -> Any:
        self._publish_settled(self._live.finish())
        self._live.reset()
        self._latest = self._first_samples = None
        response.success, response.message = True, 'starting again from nothing'
        return response

    def finish(self) -> None:
        self._publish_settled(self._live.finish())
        self._report()


if __name__ == '__main__':
    spin(EstimatorNode)
