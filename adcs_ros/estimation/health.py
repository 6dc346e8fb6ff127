"""The sensors' records and the event log, told in words."""

import math
from collections import Counter, defaultdict

import numpy as np

from adcs_ros.estimation.core.sensor_status import (
    EXPLANATIONS,
    LOG_LENGTH,
    NOBODY,
    SOUND_SAMPLES,
    Counts,
    Isolation,
    Reason,
    Sensors,
    SensorStatus,
    patience,
)
from adcs_ros.estimation.faults.trigger import gyro_wanders
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.monitors import pulses, whiteness
from adcs_ros.estimation.monitors.whiteness import Whiteness
from adcs_ros.estimation.results import Condition, Event, SensorHealth
from adcs_ros.estimation.runtime.queue import Tally
from adcs_ros.estimation.step.estimator_state import EstimatorState
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Kind

EXPLAINED_SHARE = 0.1
"""[1] Of the residuals' variance. If no more persists, the fit explains a sensor."""


class HealthLog:
    def __init__(self, setup: FilterSetup) -> None:
        self._setup, self._names = setup, list(setup.models)
        self._skipped: dict[str, Counter[str]] = defaultdict(Counter)
        self._frames_owed: Counter[str] = Counter()
        self._latest: dict[str, Event] = {}
        self._unread: list[Event] = []
        self.isolations: list[Isolation] = []
        """The latest ones, of sensors that were biased."""
        self.wandering: list[int] = []
        """The magnetometers whose offset a fit has found to wander."""
        self.orbit_time_offset = 0.0
        """As learnt. The Earth's shadow comes by the orbit's clock."""

    def skip(self, name: str, why: str, count: int) -> None:
        """Count samples that never reached the queue."""
        self._skipped[name].update({why: count, 'received': count})

    def collect(self, sensors: Sensors) -> None:
        """Empty the event log."""
        for entry in sensors.event_log[: sensors.entries]:
            t, value, condition = float(entry.t), entry.value, Condition(entry.condition)
            name = '' if entry.sensor == NOBODY else self._names[entry.sensor]
            text = EXPLANATIONS[Reason(entry.reason)]
            reason = text.format(value=value, degrees=math.degrees(value))
            sensor, orbit_t = self._setup.sensors.get(name), t + self.orbit_time_offset
            if (
                condition == Condition.SILENT
                and sensor
                and (excuse := sensor.excuse_for_silence(orbit_t, self._setup.world))
            ):
                condition, reason = Condition.ECLIPSED, excuse
            self._note_isolation(
                int(entry.sensor), t, condition == Condition.BIASED and entry.isolated
            )
            self._latest[name] = Event(t, name, condition, bool(entry.isolated), reason)
            self._unread.append(self._latest[name])
        sensors.entries = 0

    def _note_isolation(self, sensor: int, t: float, is_isolated: bool) -> None:
        self.isolations = [
            one._replace(end=min(one.end, t)) if one.sensor == sensor else one
            for one in self.isolations[-LOG_LENGTH:]
        ]
        if is_isolated:
            self.isolations.append(Isolation(sensor, t, math.inf))

    def note_frames(self, name: str, t: Array, noisy: Array) -> None:
        """An array is isolated from a noisy frame on, until enough sound ones have followed."""
        self._skipped[name]['rejected'] += int(noisy.sum())
        for stamp, is_noisy in zip(t.tolist(), noisy, strict=True):
            owed = self._frames_owed[name]
            self._frames_owed[name] = SOUND_SAMPLES if is_noisy else max(owed - 1, 0)
            if is_noisy and not owed:
                event = Event(stamp, name, Condition.NOISY, True, 'its noise would hide the limb')
            elif owed and not self._frames_owed[name]:
                event = Event(stamp, name, Condition.OK, False, EXPLANATIONS[Reason.RECOVERED])
            else:
                continue
            self._latest[name] = event
            self._unread.append(event)

    def announce(self, t: float, text: str) -> None:
        self._unread.append(Event(t, '', Condition.OK, False, text))

    def take_events(self) -> list[Event]:
        events, self._unread = self._unread, []
        return events

    def _counts(self, name: str, **counted: int) -> dict[str, int]:
        keys = [*Counts.__annotations__, 'late']
        return {key: self._skipped[name][key] + int(counted.get(key, 0)) for key in keys}

    def of_sensor(self, sensor: SensorStatus) -> SensorHealth:
        name = self._names[sensor.index]
        event = self._latest.get(name, Event(0.0, name, Condition.WAITING, False, ''))
        counts = {key: getattr(sensor.counts, key) for key in Counts.__annotations__}
        return SensorHealth(
            name,
            event.condition,
            event.isolated,
            since=event.t,
            reason=event.reason,
            rate=float(1 / sensor.period) if sensor.period else 0.0,
            noise_factor=math.sqrt(sensor.noise_scale),
            counts=self._counts(name, **counts),
        )

    def of_tally(self, name: str, tally: Tally, now: float) -> SensorHealth:
        condition, reason, since = Condition.WAITING, '', np.nan_to_num(tally.first_t)
        if tally.last:
            condition, age = Condition.OK, now - tally.last.t[0]
            if tally.period and age > patience(tally.period):
                condition, since = Condition.SILENT, tally.last.t[0]
                reason = f'no new sample for {age:.3g} s'
        if is_noisy := condition == Condition.OK and self._frames_owed[name] > 0:
            event = self._latest[name]
            condition, reason, since = event.condition, event.reason, event.t
        repeated, fused = tally.received - tally.read, tally.read - self._skipped[name]['rejected']
        return SensorHealth(
            name,
            condition,
            isolated=is_noisy,
            since=float(since),
            reason=reason,
            rate=1 / tally.period if tally.period else 0.0,
            noise_factor=1.0,
            counts=self._counts(name, received=tally.received, fused=fused, repeated=repeated),
        )

    def warnings(self, estimator: EstimatorState) -> list[str]:
        found = self._setup.world.warnings(estimator.t) if math.isfinite(estimator.t) else []
        for index, name in enumerate(self._names):
            found += self._sensor_warnings(name, estimator.sensors.each[index])
            record = estimator.bank.whiteness[index]
            found += _lasting_errors(name, estimator.sensors.each[index], record, estimator)
            if pulses.recur(estimator.bank.pulses[index]):
                advice = self._advice_on_pulses(name)
                found.append(f'{name} is disturbed in pulses, which are skipped.{advice}')
        gyro = estimator.sensors.each[estimator.sensors.gyro]
        full_scale = estimator.gyro.saturation.full_scale * gyro.spec.to_si
        if full_scale and gyro.counts.saturated:
            found.append(
                f'{self._names[gyro.index]} clips at {full_scale:.3g} rad/s, and the uncertainty '
                'allows for that; choose a wider range on the chip.'
            )
        found += self._wandering(estimator)
        if estimator.ambiguity_variance:
            found.append(
                'Several attitudes fit the samples so far, and the uncertainty covers them all. '
                'More motion, or more of the orbit, will tell them apart.'
            )
        if estimator.backup_test.unresolved:
            found.append(
                'The sensors contradict each other or the gyro; check their mounts, signs and '
                'units.'
            )
        if estimator.search.searching:
            found.append(
                'The magnetometer alone has not yet given the attitude; it needs '
                'estimator.search_window seconds or more.'
            )
        observing = {kind for kind in self._setup.kinds if kind.is_observation}
        if not observing:
            found.append(
                'No sensor gives a direction, so the attitude is only the turn since the start.'
            )
        if observing == {Kind.ROOM_FIELD}:
            found.append(
                "With no accelerometer, the field's dip is a guess; give it in "
                'environment.lab.field.'
            )
        return found

    def _advice_on_pulses(self, name: str) -> str:
        if self._setup.type_of(name) != 'magnetometer':
            return ''
        if Kind.DIPOLE in self._setup.kinds:
            return ' If the magnetorquers make them, name those in varies_with.'
        return ' If a switched current makes them, record it and name it in varies_with.'

    def _wandering(self, estimator: EstimatorState) -> list[str]:
        causes = {self._names[index]: 'a current' for index in self.wandering}
        if gyro_wanders(estimator.trigger):
            causes[self._names[estimator.sensors.gyro]] = 'the temperature'
        return [
            f'The offset of {name} keeps changing, so the uncertainty is widened. If it follows '
            f'{cause}, record that and name it in varies_with.'
            for name, cause in causes.items()
        ]

    def _sensor_warnings(self, name: str, status: SensorStatus) -> list[str]:
        sensor, counts, found = self._setup.sensors.get(name), status.counts, []
        magnitude = status.magnitude * status.spec.to_si
        # A magnetometer's size may be hard iron, which only the audit of its samples can tell.
        judged = sensor and sensor.type != 'magnetometer' and status.usable
        if sensor and judged and (text := sensor.unit_warning(magnitude)):
            found.append(f'{name} {text}.')
        if not status.proven and counts.rejected > max(SOUND_SAMPLES, counts.fused):
            found.append(
                f'{name} has never agreed with the other sensors; check its mount, signs, '
                'unit and reference.'
            )
        if self._skipped[name]['late']:
            found.append(f'{name} is late at times; raise estimator.max_delay, or check its clock.')
        return found


def _lasting_errors(
    name: str, status: SensorStatus, record: Whiteness, estimator: EstimatorState
) -> list[str]:
    counts = estimator.trigger.watches and not status.spec.correlation_time and not status.isolated
    if not counts or whiteness.share(record) < EXPLAINED_SHARE:
        return []
    degrees = math.degrees(math.sqrt(whiteness.lasting_variance(record)))
    return [
        f'{name} has errors of about {degrees:.2g}° that last and that no calibration explains, so '
        'the uncertainty is widened. If they follow a current or a temperature, record it and name '
        'it in varies_with.'
    ]
