"""The procedure node: announces each phase, and ends when the last has, or on an abort."""

import signal
import time
from typing import Any

import numpy as np
from std_srvs.srv import Trigger

from adcs_ros import msg
from adcs_ros.checks.readiness import is_estimating
from adcs_ros.flight.records import SOFTWARE_TYPES
from adcs_ros.host.journal import Journal
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.following import LEAD, follow_lamp
from adcs_ros.nodes.base.message_classes import message_class
from adcs_ros.nodes.base.runtime import ANY_PUBLISHER, KEPT, LATEST, TestbedNode
from adcs_ros.nodes.base.spinning import spin
from adcs_ros.procedures.conductor import Conductor, abort_sentence
from adcs_ros.procedures.progress import progress
from adcs_ros.recordings import wire
from adcs_ros.recordings.definitions import typestore
from adcs_ros.recordings.phase_marks import PHASE, phase_message
from adcs_ros.validation.errors import InputError
from adcs_ros.world.timeline import PhaseState

_PERIOD = 0.05  # s
_STARTING = 90.0  # s for the rest of the testbed; a Raspberry Pi takes half a minute
_TRUE_RATE = wire.SHAPES[wire.ODOMETRY].fields['angular']


class ProcedureNode(TestbedNode):
    def __init__(self) -> None:
        super().__init__('procedure')
        config = self._config = self.load_config()
        if not config.procedure:
            raise InputError('the configuration has no procedure')
        self._conductor, self._announced = Conductor(config, self.parameter('attended', True)), 0
        self._marks = self.advertise(PHASE, topics.PHASE, KEPT)
        typestore()  # loading it can take a second, which would make the first phase's mark late
        self._lacks = {
            'an estimate': is_estimating(config),
            'the field of the cage': bool(config.cage_program()),
            'an answer from the flight computer': bool(config.link),
            'the other nodes': True,
        }
        self._due = time.monotonic() + _STARTING
        self._listen()
        self.create_service(Trigger, topics.CONFIRM, self._confirm)
        self.create_service(Trigger, topics.ABORT, self._abort_on_request)
        self.when_heard({topics.PHASE: self._marks}, lambda: self._have('the other nodes'))
        self.every(_PERIOD, self._step)

    def _listen(self) -> None:
        config, seen = self._config, self._conductor.seen
        follow_lamp(self, config)
        self.listen(wire.ESTIMATE, topics.ESTIMATE, self._take_estimate, LATEST)
        if config.truth and any(phase.until for phase in config.procedure):
            self.listen(wire.ODOMETRY, topics.TRUTH, self._take_truth, ANY_PUBLISHER)
        if config.guards_cage():
            self.create_subscription(msg.CageStatus, topics.CAGE_STATUS, self._take_cage, LATEST)
        self.create_subscription(msg.LinkStatus, topics.LINK, self._take_link, LATEST)
        self.create_subscription(
            message_class(SOFTWARE_TYPES[topics.SOFTWARE_LOG]),
            topics.SOFTWARE_LOG,
            lambda comment: seen.add_comment(self.now(), comment.data),
            ANY_PUBLISHER,
        )

    def _have(self, what: str) -> None:
        self._lacks[what] = False

    def _take_estimate(self, data: bytes) -> None:
        estimates = wire.decode(wire.ESTIMATE, [data]).estimates()
        self._have('an estimate')
        self._conductor.seen.add_estimates(estimates)
        if not self._config.truth:
            self._conductor.seen.add_rates(estimates.t, estimates.rate)

    def _take_truth(self, data: bytes) -> None:
        t, numbers = wire.decode_one(wire.ODOMETRY, data)
        self._conductor.seen.add_rates(np.array([t]), np.array([numbers[_TRUE_RATE]]))

    def _take_cage(self, status: Any) -> None:
        if status.state == status.DRIVING:
            self._have('the field of the cage')
        elif status.state == status.STOPPED:
            self._abort('the cage was stopped')

    def _take_link(self, status: Any) -> None:
        if status.connected:
            self._have('an answer from the flight computer')

    def _step(self) -> None:
        conductor = self._conductor
        lacking = [what for what, lacks in self._lacks.items() if lacks]
        lacking += ['the lamp'] * (self._config.switches_lamp() and not self._config.timeline.lamp)
        if not lacking:
            conductor.advance(self.now() + LEAD)
        elif time.monotonic() > self._due:
            self._abort(f'it waited {_STARTING:.0f} s for {" and ".join(lacking)}')
        self._announce()
        if (reached := progress(self._config, self.now())) and reached.is_over:
            signal.raise_signal(signal.SIGTERM)

    def _announce(self) -> None:
        marks = self._config.timeline.marks
        for mark in marks[self._announced :]:
            self._marks.publish(phase_message(mark))
            if mark.state == PhaseState.ABORTED:
                Journal().write('failure', abort_sentence(mark))
            elif mark.state == PhaseState.PROMPTING:
                self.get_logger().info(f'{mark.name} asks: {mark.text}')
            elif mark.state == PhaseState.RUNNING:
                self.get_logger().info(f'{mark.name} begins')
            elif mark.text:
                self.get_logger().warning(f'{mark.name} has failed: {mark.text}')
        self._announced = len(marks)

    def _abort(self, why: str) -> None:
        latest = self._conductor.latest
        self._conductor.abort(max(self.now(), latest.t if latest else 0.0), why)

    def _confirm(self, _request: Any, response: Any) -> Any:
        response.success = self._conductor.confirm(self.now() + LEAD)
        name = self._conductor.phase.name
        response.message = f'{name} begins' if response.success else 'no prompt is waiting'
        return response

    def _abort_on_request(self, _request: Any, response: Any) -> Any:
        response.success = not self._conductor.is_over
        response.message = 'the run is ending' if response.success else 'the procedure is over'
        self._abort('the operator asked for it')
        return response

    def finish(self) -> None:
        self._abort('the run was ended')
        self._announce()


if __name__ == '__main__':
    spin(ProcedureNode)
