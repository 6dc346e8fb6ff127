"""The estimator's health, as messages."""

import re
from collections.abc import Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from adcs_ros import msg
from adcs_ros.estimation.results import Condition, Event, Finding, Innovations, SensorHealth, Status
from adcs_ros.geometry.time import to_stamp

COUNTS = ('received', 'fused', 'rejected', 'invalid', 'zero', 'repeated', 'saturated', 'late')
FOUND = 'Found that '
"""Begins each entry of `Health.warnings` that is a finding, and so is already allowed for."""


def split_warnings(health: msg.Health) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The warnings proper, and the findings."""
    findings = tuple(text for text in health.warnings if text.startswith(FOUND))
    return tuple(text for text in health.warnings if text not in findings), findings


def health_message(
    sensors: Sequence[SensorHealth],
    warnings: Sequence[str],
    findings: Sequence[Finding] = (),
    body_axes: str = '',
) -> msg.Health:
    against = f", taking {body_axes}'s mount as exact" * bool(body_axes)
    found = [f'{FOUND}{one}{against * (one.kind == "mount")}.' for one in findings]
    message = msg.Health(warnings=[*warnings, *found])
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


def event_message(event: Event) -> msg.Event:
    message = msg.Event(text=str(event), is_fault=event.condition.is_fault)
    message.header.stamp.sec, message.header.stamp.nanosec = map(int, to_stamp(event.t))
    return message


def innovations_message(by_sensor: Mapping[str, Innovations]) -> msg.Innovations:
    seen = {name: one for name, one in by_sensor.items() if len(one.t)}
    message = msg.Innovations(
        sensors=list(seen),
        nis=[float(one.nis.mean()) for one in seen.values()],
        rejected=[int((~one.fused).sum()) for one in seen.values()],
    )
    newest = max((one.t[-1] for one in seen.values()), default=0.0)
    message.header.stamp.sec, message.header.stamp.nanosec = map(int, to_stamp(newest))
    return message


def diagnostics_message(
    node_name: str, status: Status, health: msg.Health, findings: Sequence[Finding] = ()
) -> DiagnosticArray:
    warnings = split_warnings(health)[0]
    level = (
        DiagnosticStatus.OK if status == Status.TRACKING and not warnings else DiagnosticStatus.WARN
    )
    overall = DiagnosticStatus(
        name=f'{node_name}: attitude',
        level=DiagnosticStatus.ERROR if status == Status.INCONSISTENT else level,
        message=' '.join([status.name.lower(), *warnings]),
        values=[KeyValue(key=f'{one.sensor}.{one.kind}', value=one.text) for one in findings],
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


def gist(text: str) -> str:
    """A message without its figures, which change a little with every sample."""
    return re.sub(r'\b\d[\d.]*', '', text)
