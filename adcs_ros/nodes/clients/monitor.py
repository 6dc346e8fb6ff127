"""Watching a live graph, for the terminal."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from std_srvs.srv import Trigger

from adcs_ros import msg
from adcs_ros.configuration.schema import Config
from adcs_ros.console.recent import Recent
from adcs_ros.estimation.results import Condition, Estimates, SensorHealth
from adcs_ros.geometry.time import from_stamp
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.following import follow_phases
from adcs_ros.nodes.base.runtime import LATEST, TestbedNode
from adcs_ros.nodes.estimator.health_messages import COUNTS, split_warnings
from adcs_ros.procedures.progress import PhaseProgress, progress
from adcs_ros.recordings import wire

_CONFIRM_PATIENCE = 1.0  # s; the cage's lease must be renewed soon after
_REPORTS = {
    'health': (msg.Health, topics.HEALTH),
    'scores': (msg.Scores, topics.SCORES),
    'link': (msg.LinkStatus, topics.LINK),
    'cage': (msg.CageStatus, topics.CAGE_STATUS),
    'proof': (msg.CageProof, topics.CAGE_PROOF),
}


@dataclass
class Snapshot:
    """What is known now. Whatever has stopped coming is left out."""

    estimate: Estimates | None = None
    silence: float | None = None
    """Seconds since the last estimate, if they have stopped."""
    sensors: tuple[SensorHealth, ...] = ()
    warnings: tuple[str, ...] = ()
    findings: tuple[str, ...] = ()
    cage_field: tuple[float, ...] | None = None
    scores: Any = None
    link: Any = None
    cage: Any = None
    proof: Any = None
    """The latest `Scores`, `LinkStatus`, `CageStatus` and `CageProof` messages."""
    procedure: PhaseProgress | None = None


class Monitor(TestbedNode):
    def __init__(self) -> None:
        super().__init__('monitor')
        self._recent: dict[str, Recent[Any]] = defaultdict(Recent)
        self._config: Config | None = None
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)
        self.listen(wire.ESTIMATE, topics.ESTIMATE, self._keeper('estimate'), LATEST)
        self.listen(wire.MAGNETIC_FIELD, topics.CAGE_FIELD, self._keeper('field'), LATEST)
        for name, (kind, topic) in _REPORTS.items():
            self.create_subscription(kind, topic, self._keeper(name), LATEST)

    def follow(self, config: Config) -> None:
        """Follows the configuration's procedure, if it has one."""
        if config.procedure:
            self._config, self._confirm = config, self.create_client(Trigger, topics.CONFIRM)
            follow_phases(self, config)

    def confirm(self) -> None:
        if self._confirm.wait_for_service(_CONFIRM_PATIENCE):
            self._confirm.call_async(Trigger.Request())

    def look(self, after: float) -> Snapshot:
        """Sleep, then take only the newest messages: following each would be costly."""
        time.sleep(after)
        for _ in range(2 * len(list(self.subscriptions))):
            self._spinner.spin_once(0)
        now = time.monotonic()
        known: dict[str, Any] = {
            name: self._recent[name].get(now) for name in ('estimate', 'field', *_REPORTS)
        }
        estimate, field, health = (known.pop(name) for name in ('estimate', 'field', 'health'))
        snapshot = Snapshot(**known)
        if self._config:
            snapshot.procedure = progress(self._config, self.now())
        if estimate:
            snapshot.estimate = wire.decode(wire.ESTIMATE, [estimate]).estimates()
        elif self.has_heard_estimate():
            snapshot.silence = now - self._recent['estimate'].heard
        if field:
            snapshot.cage_field = wire.decode_one(wire.MAGNETIC_FIELD, field)[1][:3]
        if health:
            snapshot.warnings, snapshot.findings = split_warnings(health)
            snapshot.sensors = tuple(map(_sensor_health, health.sensors))
        return snapshot

    def has_heard_estimate(self) -> bool:
        return math.isfinite(self._recent['estimate'].heard)

    def _keeper(self, name: str) -> Callable[[Any], None]:
        return lambda message: self._recent[name].put(message, time.monotonic())


def _sensor_health(sensor: Any) -> SensorHealth:
    return SensorHealth(
        sensor.name,
        Condition(sensor.condition),
        sensor.isolated,
        from_stamp(sensor.since.sec, sensor.since.nanosec),
        sensor.reason,
        sensor.rate,
        sensor.noise_factor,
        {key: getattr(sensor, key) for key in COUNTS},
    )
