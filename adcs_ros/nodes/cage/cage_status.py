"""What the cage node says of itself: its condition, and how well the field is being made."""

import math
from collections import defaultdict, deque

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

from adcs_ros.hardware.cage import proof
from adcs_ros.hardware.cage.cage_settings import CageSettings
from adcs_ros.hardware.cage.coils import Coils
from adcs_ros.hardware.cage.guard import Guard, GuardState
from adcs_ros.middleware import topics
from adcs_ros.msg import CageProof, CageStatus
from adcs_ros.nodes.base.runtime import LATEST, TestbedNode
from adcs_ros.nodes.estimator.health_messages import gist
from adcs_ros.numerics.samples import Array, Samples

_SPAN, _PERIOD = 60.0, 0.08  # s of history, and the least time between two samples in it
_FRESH = 2.0  # s for which a measurement counts as current
_WANTED = 'wanted'


class RunningProof:
    """Compares the measured field with the wanted one, over the last minute."""

    def __init__(self, node: TestbedNode, settings: CageSettings, coils: Coils) -> None:
        self._node, self._settings, self._coils = node, settings, coils
        self._kept: dict[str, deque[tuple[float, Array]]] = defaultdict(deque)
        self._publisher = node.create_publisher(CageProof, topics.CAGE_PROOF, LATEST)
        self.miss = ''
        """How far off the field is now, if it is."""

    def add(self, source: str, t: float, field: Array) -> None:
        kept = self._kept[source]
        if kept and t < kept[-1][0] - _FRESH:  # the clock has jumped back
            kept.clear()
        if not kept or t >= kept[-1][0] + _PERIOD:
            kept.append((t, field))
        while kept[0][0] < t - _SPAN:
            kept.popleft()

    def want(self, t: float, field: Array) -> None:
        self.add(_WANTED, t, field)

    def publish(self) -> None:
        now = self._node.now()
        recent = {
            name: Samples(*map(np.array, zip(*kept, strict=True)))
            for name in (_WANTED, proof.REFERENCE, proof.ANSWER, proof.CURRENTS, proof.EMULATED)
            if (kept := self._kept[name]) and kept[-1][0] > now - _FRESH
        }
        wanted, self.miss = recent.pop(_WANTED, None), ''
        if wanted and (found := proof.prove(self._settings, self._coils, wanted, recent)):
            self.miss = found.miss(since=now - _FRESH)
            message = CageProof(
                measured_by=found.measured_by,
                rms_ut=found.rms_ut,
                max_ut=found.max_ut,
                lag_s=math.nan if found.lag is None else found.lag,
                out_of_reach_s=found.out_of_reach_s,
            )
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._publisher.publish(message)


class CageCondition:
    """The guard's state and any problem, for the log, `cage/status` and `/diagnostics`."""

    def __init__(self, node: TestbedNode, guard: Guard) -> None:
        self._node, self._guard = node, guard
        self._diagnostics = node.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, 10)
        self._status = node.create_publisher(CageStatus, topics.CAGE_STATUS, LATEST)
        self._problem = ''

    def publish_status(self, problem: str, wanted: Array, manual: bool) -> None:
        guard = self._guard
        if gist(problem) != gist(self._problem):
            self._node.get_logger().warning(problem or guard.state.value)
        self._problem = problem
        if self._status.get_subscription_count():
            status = CageStatus(
                state=getattr(CageStatus, guard.state.name),
                problem=problem,
                manual=manual and guard.state is GuardState.DRIVING,
                wanted_field=wanted,
                measured_current=guard.currents(measured=True),
            )
            status.header.stamp = self._node.get_clock().now().to_msg()
            self._status.publish(status)

    def diagnose(self) -> None:
        level = 2 if self._guard.state is GuardState.STOPPED else int(bool(self._problem))
        status = DiagnosticStatus(
            name=f'{self._node.get_fully_qualified_name()}: coils',
            level=bytes([level]),
            message=self._problem or self._guard.state.value,
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._diagnostics.publish(message)
