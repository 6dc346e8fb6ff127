"""The cage node: any back end, behind the safety rules."""

import math
import os
import signal
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from std_srvs.srv import Trigger

from adcs_ros import topics
from adcs_ros.checks.readiness import exposure_warning
from adcs_ros.errors import DeviceError, InputError, RunError
from adcs_ros.hardware.cage.emulated import emulated_rig
from adcs_ros.hardware.cage.guard import LONGEST_RAMP, Guard, State
from adcs_ros.hardware.cage.supplies import real_rig
from adcs_ros.hardware.cage.watchdog import Watchdog, by_hand
from adcs_ros.msg import CageStatus
from adcs_ros.nodes.command_age import CommandAge
from adcs_ros.nodes.process import spin
from adcs_ros.nodes.runtime import LATEST, TestbedNode
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import Messenger
from adcs_ros.recordings.units import in_configured_units
from adcs_ros.samples import Array, Samples

_NO_REFERENCE = np.zeros(3)
"""Reported as the coils go off. The estimator compares no magnetometer with a field of zero."""
_LEAST_MANUAL_HOLD = 0.5  # s, which is five of the console's commands


class CageNode(TestbedNode):
    def __init__(self) -> None:
        self._parent, self._suspended = os.getppid(), False
        super().__init__('cage')
        config = self._config = self.load_config(is_cage=True)
        if not config.cage:
            raise InputError('the configuration has no cage section')
        if exposed := exposure_warning(config):
            self.get_logger().warning(exposed)
        settings = self._settings = config.cage
        self._age = CommandAge(settings.command_timeout)
        self._messenger, self._coils = Messenger(config), config.coils()
        real, external = settings.backend == 'scpi', settings.backend == 'external'
        rig = real_rig(settings) if real else emulated_rig(settings, time.monotonic)
        self._guard = Guard(settings, self._coils, rig)
        self._fields = self.advertise(wire.MAGNETIC_FIELD, topics.CAGE_FIELD)
        self._currents = self.advertise(wire.VECTOR, topics.CAGE_CURRENT)
        self._relay = self.advertise(wire.MAGNETIC_FIELD, topics.CAGE_COMMAND) if external else None
        self._diagnostics = self.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, 10)
        self._status = self.create_publisher(CageStatus, topics.CAGE_STATUS, LATEST)
        self._wanted, self._manual_until = self._coils.room_field, -math.inf
        # A queue would make old commands look fresh.
        self.listen(wire.MAGNETIC_FIELD, config.cage_input(), self._obey, LATEST)
        self.listen(wire.MAGNETIC_FIELD, topics.CAGE_MANUAL, self._obey_hand, LATEST)
        if settings.reference:
            topic = config.topic(settings.reference)
            feel = in_configured_units(config, topic, self._feel)
            self.listen(wire.MAGNETIC_FIELD, topic, feel, LATEST)
        self.create_service(Trigger, '~/emergency_stop', self._emergency_stop)
        # The step from the room's field to the orbit's is no reference to start a filter on.
        self._report_from = math.inf if config.cage_program() else -math.inf
        self._heard = False
        self._felt_at = time.monotonic()
        self._condition = (0, '')
        self.when_heard({topics.CAGE_FIELD: self._fields}, lambda: setattr(self, '_heard', True))
        self._watchdog = Watchdog(settings) if real else None

    def begin(self) -> None:
        for number in (signal.SIGTSTP, signal.SIGTTOU):  # asleep, it could switch nothing off
            signal.signal(number, lambda *_: setattr(self, '_suspended', True))
        self._guard.start()
        self.every(1 / self._settings.rate, self._step)
        self.every(1.0, self._diagnose)

    def _obey(self, data: bytes) -> None:
        if time.monotonic() >= self._manual_until:
            self._accept(data)

    def _obey_hand(self, data: bytes) -> None:
        if self._accept(data):
            # Half, so that the program takes over again before the coils would go off.
            hold = max(self._settings.command_timeout / 2, _LEAST_MANUAL_HOLD)
            self._manual_until = time.monotonic() + hold

    def _accept(self, data: bytes) -> bool:
        try:
            stamp, numbers = wire.decode_one(wire.MAGNETIC_FIELD, data)
            if self._settings.check_command_age:
                self._age.check(stamp, self.now())
            self._guard.command(np.array(numbers[:3]))
        except ValueError as problem:
            self.get_logger().error(f'{problem}; it is ignored', throttle_duration_sec=10)
            return False
        self._wanted = np.array(numbers[:3])
        self._report_from = min(self._report_from, time.monotonic() + LONGEST_RAMP)
        return True

    def _feel(self, data: bytes) -> None:
        t, numbers = wire.decode_one(wire.MAGNETIC_FIELD, data)
        before, self._felt_at = self._felt_at, time.monotonic()
        if any(numbers[:3]) and self._settings.program != 'sweep':
            sensor = self._config.sensors[str(self._settings.reference)]
            field = sensor.in_body_si(
                Samples(np.array([t]), np.array([numbers[:3]])), self._config.world()
            )
            self._guard.correct(field.values[0], self._felt_at - before)

    def _step(self) -> None:
        guard, began = self._guard, self.now()
        self._refuse_to_be_left_alone()
        if self._watchdog:
            self._watchdog.feed()
        if self.get_clock().ros_time_is_active:
            self._age.note_simulated_time(began)
        was_driving = guard.state is State.DRIVING
        guard.step()
        self._pass_on()
        self._tell_changes()
        self._currents.publish(*self._messenger.currents(self._stamped(guard.currents(False))))
        if guard.arrived or guard.state is State.STOPPED:
            self._report_from = -math.inf
        went_off = was_driving and guard.state is not State.DRIVING
        self._report(began, _NO_REFERENCE if went_off else guard.field())
        if self._status.get_subscription_count():
            self._publish_status()

    def _refuse_to_be_left_alone(self) -> None:
        """A lab's own launch file or script holds no lease, but its end shows all the same."""
        if self._suspended:
            raise RunError('The cage node was told to suspend itself, so it switched off instead.')
        if os.getppid() != self._parent and self._settings.backend != 'emulated':
            raise RunError('The process that started the cage node has ended, so it switched off.')

    def _report(self, t: float, field: Array) -> None:
        answered = self._relay and self.count_publishers(self._fields.topic_name) > 1
        if self._heard and time.monotonic() >= self._report_from and not answered:
            stamp = t + (self._settings.lag if self._relay else 0.0)
            self._fields.publish(*self._messenger.cage(Samples(np.array([stamp]), field[None])))

    def _switch_off(self, how: Callable[[], list[str]]) -> list[str]:
        """The report goes first, or it would reach the estimator after the samples it excuses."""
        try:
            self._report(self.now(), _NO_REFERENCE)
        finally:
            unsure = how()
        self._pass_on()
        return unsure

    def _stamped(self, vector: Array) -> Samples:
        return Samples(np.array([self.now()]), vector[None])

    def _pass_on(self) -> None:
        """An external controller is asked for the field that the guard's currents would make."""
        if self._relay:
            field = self._coils.field(self._guard.currents(measured=False))
            self._relay.publish(*self._messenger.cage(self._stamped(field)))

    def _tell_changes(self) -> None:
        guard, level = self._guard, 1
        if guard.state is State.STOPPED:
            level, text = 2, f'off for good: {guard.reason}'
        elif guard.reason:
            text = f'off: {guard.reason}'
        elif laggards := ', '.join(guard.laggards()):
            text = f'the current in {laggards} does not follow; check the wires and max_voltage'
        elif guard.limited:
            text = 'the field is out of reach, so the currents are limited'
        elif np.abs(guard.trim).max() >= self._settings.max_trim:
            text = f'{self._settings.reference} is beyond max_trim; calibrate the cage'
        elif self._settings.reference and guard.arrived and time.monotonic() - self._felt_at > 5:
            text = f'{self._settings.reference} is silent, so the loop is open'
        else:
            level, text = 0, guard.state.value
        if text != self._condition[1] and (level or self._condition[0]):
            self.get_logger().warning(text)
        self._condition = level, text

    def _publish_status(self) -> None:
        guard, (level, text) = self._guard, self._condition
        status = CageStatus(
            state=getattr(CageStatus, guard.state.name),
            problem=text if level else '',
            manual=guard.state is State.DRIVING and time.monotonic() < self._manual_until,
            wanted_field=self._wanted,
            measured_current=guard.currents(measured=True),
        )
        status.header.stamp = self.get_clock().now().to_msg()
        self._status.publish(status)

    def _diagnose(self) -> None:
        level, text = self._condition
        status = DiagnosticStatus(
            name=f'{self.get_fully_qualified_name()}: coils', level=bytes([level]), message=text
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)

    def _emergency_stop(self, _request: Any, response: Any) -> Any:
        unsure = self._switch_off(lambda: self._guard.stop('the emergency stop was called'))
        response.success = not unsure
        response.message = by_hand(unsure) if unsure else 'off, until the node is started again'
        return response

    def finish(self) -> None:
        unsure = self._switch_off(self._guard.close)
        if self._watchdog:
            self._watchdog.dismiss()
        if unsure:
            raise DeviceError(f'{self._guard.reason}. {by_hand(unsure)}')


if __name__ == '__main__':
    spin(CageNode)
