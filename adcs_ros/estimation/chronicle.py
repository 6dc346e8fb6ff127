"""The core's records and journal, told in words."""

import math
from collections import Counter, defaultdict

import numpy as np

from adcs_ros.estimation.dynamics_process import inertia_of
from adcs_ros.estimation.fusion import Core
from adcs_ros.estimation.results import Condition, Event, SensorHealth
from adcs_ros.estimation.settings import Setup
from adcs_ros.estimation.sources import EXPLANATIONS, NOBODY, PROOF, Counts, Reason
from adcs_ros.sensors.model import Kind
from adcs_ros.world.surroundings import Laboratory, Surroundings


class Chronicle:
    def __init__(self, setup: Setup, world: Surroundings, names: list[str]) -> None:
        self._setup, self._world, self._names = setup, world, names
        self._skipped: dict[str, Counter[str]] = defaultdict(Counter)
        self._latest: dict[str, Event] = {}
        self._unread: list[Event] = []

    def skip(self, name: str, why: str, count: int) -> None:
        """Count samples that never reached the core."""
        self._skipped[name].update({why: count, 'received': count})

    def skipped(self, name: str) -> dict[str, int]:
        return {key: self._skipped[name][key] for key in [*Counts.__annotations__, 'late']}

    def collect(self, core: Core) -> None:
        """Empty the core's journal."""
        for t, who, code, isolated, why, value in core.sources.journal[
            : core.sources.entries
        ].tolist():
            name = '' if who == NOBODY else self._names[int(who)]
            condition = Condition(int(code))
            reason = EXPLANATIONS[Reason(int(why))].format(value=value, degrees=math.degrees(value))
            sensor = self._setup.sensors.get(name)
            if (
                condition == Condition.SILENT
                and sensor
                and (excuse := sensor.excuse_for_silence(t, self._world))
            ):
                condition, reason = Condition.ECLIPSED, excuse
            self._latest[name] = Event(t, name, condition, bool(isolated), reason)
            self._unread.append(self._latest[name])
        core.sources.entries = 0

    def take_events(self) -> list[Event]:
        events, self._unread = self._unread, []
        return events

    def health(self, core: Core) -> list[SensorHealth]:
        found = []
        for index, name in enumerate(self._names):
            source = core.sources.each[index]
            counts = {
                key: count + int(getattr(source.counts, key, 0))
                for key, count in self.skipped(name).items()
            }
            event = self._latest.get(name, Event(0.0, name, Condition.WAITING, False, ''))
            rate = 1 / source.stream.period if source.stream.period else 0.0
            found.append(
                SensorHealth(
                    name, event.condition, event.isolated, event.t, event.reason,
                    float(rate), math.sqrt(source.noise_scale), counts,
                )
            )  # fmt: skip
        return found

    def warnings(self, core: Core) -> list[str]:
        found = self._world.warnings(core.t) if math.isfinite(core.t) else []
        for index, name in enumerate(self._names):
            stream = core.sources.each[index].stream
            sensor = self._setup.sensors.get(name)
            if (
                sensor
                and stream.usable
                and (text := sensor.unit_warning(stream.magnitude * sensor.to_si))
            ):
                found.append(f'{name} {text}.')
            source = core.sources.each[index]
            if (
                not source.proven
                and source.kind > Kind.RATE
                and source.counts.rejected > max(PROOF, source.counts.fused)
            ):
                found.append(
                    f'{name} has never agreed with the other sensors; check its mount, signs, '
                    'unit and reference.'
                )
            if self._skipped[name]['late']:
                found.append(
                    f'{name} is late at times; raise estimator.max_delay, or check its clock.'
                )
        if core.policy.dispute.distrust:
            found.append(
                'The sensors contradict each other or the gyro; check their mounts, signs and '
                'units.'
            )
        if core.searching:
            found.append(
                'The magnetometer alone has not yet given the attitude; it needs '
                'estimator.search_window seconds or more.'
            )
        kinds = {core.sources.each[index].kind for index in range(len(self._names))}
        if max(kinds) <= Kind.RATE:
            found.append(
                'No sensor gives a direction, so the attitude is only the turn since the start.'
            )
        if Kind.ROOM_FIELD in kinds and not kinds & {
            Kind.SPECIFIC_FORCE,
            Kind.DIRECTION,
            Kind.ATTITUDE,
        }:
            found.append(
                "With no accelerometer, the field's dip is a guess; give it in "
                'environment.lab.field.'
            )
        return found

    def learnt(self, core: Core) -> dict[str, list[float]]:
        constants, state = core.engine.constants, core.engine.belief.state
        layout, x = constants.layout, state.x
        found = {
            name: x[at : at + 3]
            for name, at in [
                ('gyro_bias', layout.bias),
                ('magnetometer_bias', layout.field_bias),
                ('dipole', layout.dipole),
            ]
            if at
        }
        if layout.calibration:
            inverse_gain = np.eye(3) - x[layout.calibration : layout.calibration + 9].reshape(3, 3)
            found['gyro_gain'] = np.linalg.inv(inverse_gain)
        if layout.inertia:
            found['inertia'] = np.array(inertia_of(state, constants))
        if layout.weight_arm and isinstance(self._world, Laboratory):
            weight = self._setup.table.mass * self._world.settings.gravity
            found['table_offset'] = x[layout.weight_arm : layout.weight_arm + 3] / weight
        return {name: values.ravel().tolist() for name, values in found.items()}
