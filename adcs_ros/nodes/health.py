"""The estimator's health, as messages."""

import os
from collections.abc import Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from adcs_ros import msg, topics
from adcs_ros.estimation.results import Condition, SensorHealth, Status
from adcs_ros.geometry.time import to_stamp

COUNTS = ('received', 'fused', 'rejected', 'invalid', 'zero', 'repeated', 'saturated', 'late')


def health_message(sensors: Sequence[SensorHealth], warnings: Sequence[str]) -> msg.Health:
    message = msg.Health(warnings=list(warnings))
    for health in sensors:
        record = msg.SensorHealth(
            name=health.name,
            condition=int(health.condition),
            isolated=health.isolated,
            reason=health.reason,
            rate=health.rate,
            noise_factor=health.noise_factor,
            **health.counts,
        )
        record.since.sec, record.since.nanosec = map(int, to_stamp(health.since))
        message.sensors.append(record)
    return message


def waiting_reason(node: Node, topic: str, message_type: str) -> str:
    """Why nothing has come on a topic, as far as the graph shows."""
    resolved = node.resolve_topic_name(topic)
    offered = {info.topic_type for info in node.get_publishers_info_by_topic(resolved)}
    if message_type in offered:
        return f'{resolved} has a publisher, but no sample has come'
    if offered:
        return f'{resolved} carries {", ".join(sorted(offered))}, not {message_type}'
    reason = f'nobody publishes {resolved}'
    ours = {subscription.topic_name for subscription in node.subscriptions} | {
        node.resolve_topic_name(own) for own in topics.OWN
    }
    if others := [
        name
        for name, types in node.get_topic_names_and_types()
        if message_type in types and name not in ours
    ]:
        return f'{reason}, but {", ".join(sorted(others)[:3])} has the right type'
    if os.environ.get('ROS_AUTOMATIC_DISCOVERY_RANGE') == 'LOCALHOST':
        return f'{reason} on this host (for others, set ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET)'
    return reason


def diagnostics_message(node_name: str, status: Status, health: msg.Health) -> DiagnosticArray:
    level = (
        DiagnosticStatus.OK
        if status == Status.TRACKING and not health.warnings
        else DiagnosticStatus.WARN
    )
    overall = DiagnosticStatus(
        name=f'{node_name}: attitude',
        level=DiagnosticStatus.ERROR if status == Status.INCONSISTENT else level,
        message=' '.join([status.name.lower(), *health.warnings]),
    )
    return DiagnosticArray(
        header=health.header,
        status=[overall, *(_sensor_status(node_name, s) for s in health.sensors)],
    )


def _sensor_status(node_name: str, sensor: msg.SensorHealth) -> DiagnosticStatus:
    condition = Condition(sensor.condition)
    if condition in (Condition.WAITING, Condition.SILENT):
        level = DiagnosticStatus.STALE
    elif condition.is_fault:
        level = DiagnosticStatus.ERROR if sensor.isolated else DiagnosticStatus.WARN
    else:
        level = DiagnosticStatus.OK
    return DiagnosticStatus(
        name=f'{node_name}: {sensor.name}',
        hardware_id=sensor.name,
        level=level,
        message=': '.join(filter(None, [condition.name.lower(), sensor.reason])),
        values=[
            KeyValue(key=key, value=str(getattr(sensor, key)))
            for key in ('rate', 'noise_factor', *COUNTS)
        ],
    )
