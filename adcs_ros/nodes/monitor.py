"""Watching a live graph, for the terminal."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rclpy.executors import SingleThreadedExecutor

from adcs_ros import msg, topics
from adcs_ros.estimation.results import Condition, Estimates, SensorHealth
from adcs_ros.geometry.time import from_stamp
from adcs_ros.nodes.health import COUNTS, split_warnings
from adcs_ros.nodes.runtime import LATEST, TestbedNode
from adcs_ros.recordings import wire


@dataclass
class Snapshot:
    estimate: Estimates | None = None
    sensors: tuple[SensorHealth, ...] = ()
    warnings: tuple[str, ...] = ()
    findings: tuple[str, ...] = ()
    cage_field: tuple[float, ...] | None = None
    scores: Any = None
    link: Any = None
    """The latest `Scores` and `LinkStatus` messages, if any have come."""


class Monitor(TestbedNode):
    def __init__(self) -> None:
        super().__init__('monitor')
        self._snapshot = Snapshot()
        self._spinner = SingleThreadedExecutor()
        self._spinner.add_node(self)
        self.listen(wire.ESTIMATE, topics.ESTIMATE, self._take_estimate, LATEST)
        self.create_subscription(msg.Health, topics.HEALTH, self._take_health, LATEST)
        self.listen(wire.MAGNETIC_FIELD, topics.CAGE_FIELD, self._take_field, LATEST)
        self.create_subscription(msg.Scores, topics.SCORES, self._keeper('scores'), LATEST)
        self.create_subscription(msg.LinkStatus, topics.LINK, self._keeper('link'), LATEST)

    def look(self, after: float) -> Snapshot:
        """Sleep, then take only the newest messages: following each would be costly."""
        time.sleep(after)
        for _ in range(10):
            self._spinner.spin_once(0)
        return self._snapshot

    def _keeper(self, field: str) -> Callable[[Any], None]:
        return lambda message: setattr(self._snapshot, field, message)

    def _take_estimate(self, data: bytes) -> None:
        self._snapshot.estimate = wire.decode(wire.ESTIMATE, [data]).estimates()

    def _take_field(self, data: bytes) -> None:
        self._snapshot.cage_field = wire.decode_one(wire.MAGNETIC_FIELD, data)[1][:3]

    def _take_health(self, health: msg.Health) -> None:
        self._snapshot.warnings, self._snapshot.findings = split_warnings(health)
        self._snapshot.sensors = tuple(
            SensorHealth(
                s.name,
                Condition(s.condition),
                s.isolated,
                from_stamp(s.since.sec, s.since.nanosec),
                s.reason,
                s.rate,
                s.noise_factor,
                {key: getattr(s, key) for key in COUNTS},
            )
            for s in health.sensors
        )
