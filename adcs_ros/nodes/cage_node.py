"""The cage node: any back end, behind the safety rules."""

import contextlib
import math
import os
import signal
import time
from typing import Any

import numpy as np
from std_srvs.srv import Trigger

from adcs_ros.checks.readiness import exposure_warning
from adcs_ros.hardware.cage import proof
from adcs_ros.hardware.cage.emulated_coils import controlled_rig, emulated_rig
from adcs_ros.hardware.cage.guard import ENDED, LONGEST_RAMP, OFF, Guard, GuardState, by_hand
from adcs_ros.hardware.cage.line_controller import LineController
from adcs_ros.hardware.cage.rig import Rig
from adcs_ros.hardware.cage.supplies import real_rig
from adcs_ros.hardware.cage.transit import Transit
from adcs_ros.host.journal import Journal
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.runtime import LATEST, TestbedNode
from adcs_ros.nodes.base.spinning import spin
from adcs_ros.nodes.cage.cage_status import CageCondition, RunningProof
from adcs_ros.nodes.cage.command_age import CommandAge
from adcs_ros.nodes.cage.topic_controller import Enabled, NodeController
from adcs_ros.nodes.cage.watchdog import Watchdog
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import Messenger, reference_frame
from adcs_ros.recordings.topic_units import in_configured_units
from adcs_ros.validation.errors import DeviceError, InputError, RunError

_NO_REFERENCE = np.zeros(3)
"""Reported as the coils go off or jump. The estimator takes a field of zero for no reference."""
_LEAST_MANUAL_HOLD = 0.5  # s, which is five of the console's commands
_DISCOVERY = 4.0  # s before a controller counts as absent: Fast DDS announces a node every 3 s
_ROOM_TIME = 3.0  # s for which a controller stays off before a sweep, to show the room's field
_SILENT_REFERENCE = 5.0  # s


class CageNode(TestbedNode):
    def __init__(self) -> None:
        self._parent, self._suspended = os.getppid(), False
        super().__init__('cage')
        config = self._config = self.load_config(is_cage=True)
        if not config.cage or not config.guards_cage():
            raise InputError('the configuration has no cage to drive')
        if exposed := exposure_warning(config):
            self.get_logger().warning(exposed)
        settings = self._settings = config.cage
        self._age = CommandAge(settings.command_timeout)
        self._messenger, self._coils, self._journal = Messenger(config), config.coils(), Journal()
        self._enabled = Enabled(self)
        rig = self._rig()
        self._controller = rig.controller
        self._guard = Guard(settings, self._coils, rig, time.monotonic, self._sleep, self._withdraw)
        self._condition = CageCondition(self, self._guard)
        self._proof = RunningProof(self, settings, self._coils)
        self._fields = self.advertise(wire.MAGNETIC_FIELD, topics.CAGE_FIELD)
        self._currents = self.advertise(wire.VECTOR, topics.CAGE_CURRENT)
        self._wishes = self.advertise(wire.MAGNETIC_FIELD, topics.CAGE_WANTED)
        if self._controller:
            self._answers = self.advertise(wire.MAGNETIC_FIELD, topics.CAGE_ANSWER)
        self._wanted = self._coils.room_field
        self._wanted_at = self._sent_at = self._manual_until = -math.inf
        # A queue would make old commands look fresh.
        self.listen(wire.MAGNETIC_FIELD, config.cage_input(), self._obey, LATEST)
        self.listen(wire.MAGNETIC_FIELD, topics.CAGE_MANUAL, self._obey_hand, LATEST)
        if settings.reference:
            topic = config.topic(settings.reference)
            feel = in_configured_units(config, topic, self._feel)
            self.listen(wire.MAGNETIC_FIELD, topic, feel, LATEST)
        self.create_service(Trigger, '~/emergency_stop', self._emergency_stop)
        self._shows_room = settings.has_controller and settings.program == 'sweep'
        self._obey_from = math.inf if self._shows_room else -math.inf
        # The ramp from the room's field to the orbit's is not reported: it would mislead a filter.
        ramps = config.cage_program() and not self._shows_room
        self._report_from = math.inf if ramps else -math.inf
        self._heard = self._has_reference = False
        self._began = self._felt_at = time.monotonic()
        self.when_heard({topics.CAGE_FIELD: self._fields}, lambda: setattr(self, '_heard', True))
        self._watchdog: Watchdog | None = None
        self._transit, self._quoted = Transit(), set[str]()

    def _rig(self) -> Rig:
        settings, coils = self._settings, self._coils
        if settings.backend == 'controller':
            return controlled_rig(LineController(settings, coils))
        if settings.backend == 'external':
            frame = reference_frame(self._config)
            return controlled_rig(NodeController(settings, coils, self, self._enabled, frame))
        return real_rig(settings) if settings.is_real else emulated_rig(settings, time.monotonic)

    def begin(self) -> None:
        for number in (signal.SIGTSTP, signal.SIGTTOU):  # a suspended node could not switch off
            signal.signal(number, lambda *_: setattr(self, '_suspended', True))
        self._guard.start()
        if self._settings.is_real:
            watched = (topics.CAGE_COMMAND, topics.CAGE_FIELD, topics.CAGE_ENABLED)
            names = {topic: self.resolve_topic_name(topic) for topic in watched}
            self._watchdog = Watchdog(
                self._settings, self._coils, names, reference_frame(self._config)
            )
            self._journal.write('cage_on', '')
        if self._controller and (doubt := self._controller.rest_warning()):
            self.get_logger().warning(doubt)
        self._began = time.monotonic()
        self.every(1 / self._settings.rate, self._step)
        self.every(1.0, self._proof.publish)
        self.every(1.0, self._condition.diagnose)

    def _sleep(self, seconds: float) -> None:
        """Feeds the watchdog, which must not take the wait for the coils to go off for a hang."""
        with contextlib.suppress(DeviceError):
            if self._watchdog:
                self._watchdog.feed(self._controller)
        time.sleep(seconds)

    def _obey(self, data: bytes) -> None:
        if time.monotonic() >= self._manual_until:
            self._accept(data)

    def _obey_hand(self, data: bytes) -> None:
        if self._accept(data):
            # Half the timeout, so that the program takes over again before the coils would go off.
            hold = max(self._settings.command_timeout / 2, _LEAST_MANUAL_HOLD)
            self._manual_until = time.monotonic() + hold

    def _accept(self, data: bytes) -> bool:
        now, settings = self.now(), self._settings
        try:
            stamp, numbers = wire.decode_one(wire.MAGNETIC_FIELD, data)
            if settings.check_command_age:
                self._age.check(stamp, now)
            if time.monotonic() >= self._obey_from:
                self._guard.command(np.array(numbers[:3]))
        except ValueError as problem:
            self.get_logger().error(f'{problem}; it is ignored', throttle_duration_sec=10)
            return False
        self._wanted, self._wanted_at = np.array(numbers[:3]), time.monotonic()
        if settings.is_real and settings.program != 'sweep':
            self._transit.want(self._wanted, self._wanted_at)
        if self._guard.state is GuardState.DRIVING:
            # The command's travel time counts as lag, unless the sender has a different clock.
            is_ours = settings.check_command_age and 0 <= now - stamp <= settings.command_timeout
            # A second sender's command may arrive late. Its stamp must not put it before one that
            # it replaced, or the bag would show a field that goes back and forth.
            self._sent_at = min(max(stamp, self._sent_at), now) if is_ours else now
            due = self._sent_at + settings.lag
            self._wishes.publish(self._encoded(due, self._wanted))
            self._proof.want(due, self._wanted)
        return True

    def _feel(self, data: bytes) -> None:
        t, numbers = wire.decode_one(wire.MAGNETIC_FIELD, data)
        before, self._felt_at = self._felt_at, time.monotonic()
        sensor = self._config.sensors[str(self._settings.reference)]
        raw = Samples(np.array([t or self.now()]), np.array([numbers[:3]]))
        if any(numbers[:3]) and (field := sensor.in_body_si(raw, self._config.world())):
            self._proof.add(proof.REFERENCE, field.t[0], field.values[0])
            if self._settings.program != 'sweep':
                self._guard.correct(field.values[0], self._felt_at - before)

    def _step(self) -> None:
        guard, began = self._guard, self.now()
        self._refuse_to_be_left_alone()
        if self._watchdog:
            self._watchdog.feed(self._controller)
        if self.get_clock().ros_time_is_active:
            self._age.note_simulated_time(began)
        if self._heard and self._controller and self._controller.is_ready():
            self._obey_from = min(self._obey_from, time.monotonic() + _ROOM_TIME)
        was_driving = guard.state is GuardState.DRIVING
        guard.step()
        if self._watchdog:  # again, so that it knows of the command that has just gone out
            self._watchdog.feed(self._controller)
        self._enabled.set(guard.state is GuardState.DRIVING)
        self._currents.publish(*self._messenger.currents(self._stamped(guard.currents(False))))
        if guard.state is GuardState.DRIVING or not was_driving:
            self._report(began)
        self._publish_status()
        self._quote_controller()

    def _quote_controller(self) -> None:
        is_astray = bool(self._proof.miss) and self._settings.program != 'sweep'
        for key, text in self._controller.objections(is_astray).items() if self._controller else ():
            if key not in self._quoted:
                self._quoted.add(key)
                self.get_logger().warning(text)
                self._journal.write('incident', text, node='cage')

    def _refuse_to_be_left_alone(self) -> None:
        """A lab's own launch file or script holds no lease, so the parent process is watched."""
        if self._suspended:
            raise RunError('The cage node was told to suspend itself, so it switched off instead.')
        if os.getppid() != self._parent and self._settings.is_real:
            raise RunError('The process that started the cage node has ended, so it switched off.')

    def _report(self, t: float) -> None:
        """Publishes the measured field, or the commanded one if the controller measures none."""
        guard, controller, field = self._guard, self._controller, self._guard.field()
        has_arrived = guard.arrived
        if not controller:
            self._proof.add(proof.CURRENTS if self._settings.is_real else proof.EMULATED, t, field)
        elif controller.answer is not None:
            t, field = self.now() - (time.monotonic() - controller.answered_at), controller.answer
            has_arrived &= bool(np.linalg.norm(field - self._wanted) < proof.TOLERANCE)
            if guard.answered:
                self._answers.publish(self._encoded(t, field))
                self._proof.add(proof.ANSWER, t, field)
        else:
            t += self._settings.lag
        if has_arrived or guard.state is GuardState.STOPPED:
            self._report_from = -math.inf
        elif guard.state is GuardState.DRIVING:
            self._report_from = min(self._report_from, time.monotonic() + LONGEST_RAMP)

        if isinstance(controller, NodeController) and (
            controller.speaks_for_itself() or controller.answer is not None
        ):
            if self._has_reference and not controller.speaks_for_itself():
                self._publish_field(self.now(), _NO_REFERENCE)
            self._has_reference = controller.speaks_for_itself()
        elif time.monotonic() >= self._report_from and (
            not controller
            or (guard.state is GuardState.DRIVING if controller.answer is None else guard.answered)
        ):
            is_on_its_way = self._transit.goes_on(has_arrived, time.monotonic())
            self._publish_field(t, _NO_REFERENCE if is_on_its_way else field)

    def _publish_field(self, t: float, field: Array) -> None:
        if self._heard:
            message = self._encoded(t, field)
            if isinstance(self._controller, NodeController):
                self._controller.own_stamps.append(wire.stamp_of(message))
            self._fields.publish(message)

    def _withdraw(self) -> None:
        """Tells the estimator that the field is unknown, before the coils go off and change it."""
        controller = self._controller
        if isinstance(controller, NodeController):
            if not controller.speaks_for_itself() and controller.may_be_on:
                self._publish_field(self.now(), _NO_REFERENCE)
            return
        self._enabled.set(False)
        if time.monotonic() >= self._report_from:
            self._publish_field(self.now(), _NO_REFERENCE)

    def _account_for(self, unsure: list[str]) -> str | None:
        """After a stop. Returns the order to switch off by hand, if there has to be one."""
        order = by_hand(unsure) if unsure else None
        if self._settings.is_real:
            self._journal.write('order' if order else 'cage_off', order or '')
        self._publish_status(order)
        return order

    def _stamped(self, vector: Array) -> Samples:
        return Samples(np.array([self.now()]), vector[None])

    def _encoded(self, t: float, field: Array) -> bytes:
        return self._messenger.cage(Samples(np.array([t]), field[None]))[0]

    def _complaint(self) -> str:
        is_needed = time.monotonic() - self._wanted_at < self._settings.command_timeout
        return self._controller.complaint(is_needed) if self._controller else ''

    def _problem(self) -> str:
        guard, reference = self._guard, self._settings.reference
        if guard.state is GuardState.STOPPED:
            return f'off for good: {guard.reason}'
        if (complaint := self._complaint()) and time.monotonic() > self._began + _DISCOVERY:
            return complaint
        if guard.reason:
            return f'off: {guard.reason}'
        if laggards := ', '.join(guard.laggards()):
            return f'the current in {laggards} does not follow; check the wires and max_voltage'
        if guard.limited:
            return 'the field is out of reach, so the currents are limited'
        if np.abs(guard.trim).max() >= self._settings.max_trim:
            return f'the field at {reference} is off by more than max_trim; calibrate the cage'
        if reference and guard.arrived and time.monotonic() - self._felt_at > _SILENT_REFERENCE:
            return f'{reference} is silent, so the loop is open'
        return self._proof.miss if self._settings.program != 'sweep' else ''

    def _publish_status(self, order: str | None = None) -> None:
        if self._guard.reason != ENDED or order:
            problem = '. '.join(filter(None, [self._problem(), order]))
            self._condition.publish_status(
                problem, self._wanted, time.monotonic() < self._manual_until
            )

    def _emergency_stop(self, _request: Any, response: Any) -> Any:
        order = self._account_for(self._guard.stop('the emergency stop was called'))
        response.success, response.message = not order, order or OFF
        if self._controller and not order and not self._controller.seen_off:
            response.message = self._controller.release_sentence()
        return response

    def finish(self) -> None:
        if complaint := self._complaint() if self._guard.state is GuardState.IDLE else '':
            # Written first, since a console may end as soon as the cage is off.
            self._journal.write('failure', complaint)
        order = self._account_for(self._guard.close())
        if self._watchdog:
            self._watchdog.dismiss()
        if order:
            raise DeviceError(f'{self._guard.reason}. {order}')
        if complaint:
            raise DeviceError(complaint)


if __name__ == '__main__':
    spin(CageNode)
