"""What the console does to a run, through the topics and services that any node could use."""

import asyncio
import math
import os
import signal
import time
from typing import Any

import numpy as np
from std_srvs.srv import Trigger

from adcs_ros import msg
from adcs_ros.configuration.schema import Config
from adcs_ros.console.board import Board
from adcs_ros.console.page_commands import Refused, SetFault
from adcs_ros.geometry.time import to_stamp
from adcs_ros.hardware.cage.guard import OFF
from adcs_ros.host.journal import Journal
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.matching import is_heard
from adcs_ros.nodes.base.runtime import LATEST, RARE, TestbedNode
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import Messenger
from adcs_ros.recordings.notes import RESET
from adcs_ros.srv import InjectFault
from adcs_ros.validation.section import Vector

_PATIENCE = 30.0  # s for an answer, since the estimator may be in the middle of a fit
_STOP_PATIENCE = 5.0  # s; the cage takes up to 3.5 s to see that its coils are off
_ASK_AGAIN = 0.5  # s after which a stop is sent again, in case it was lost
_LOOK_PERIOD = 0.02  # s


class Actions:
    """Each action leaves a note, so that the report can say why a run went as it did."""

    def __init__(
        self, node: TestbedNode, config: Config, board: Board, journal: Journal, launcher: int
    ) -> None:
        """`launcher` is the process that ends the run on SIGINT, or 0 for none."""
        self._node, self._config, self._board, self._launcher = node, config, board, launcher
        self._journal, self.is_ending = journal, False
        self._notes = node.create_publisher(msg.Event, topics.NOTES, RARE)
        self._reset = node.create_client(Trigger, 'estimator/reset')
        self._faults = {
            name: node.create_client(InjectFault, f'{name}/inject_fault')
            for name in config.emulated()
        }
        services = (topics.CONFIRM, topics.ABORT) if config.procedure else ()
        self._procedure = {name: node.create_client(Trigger, name) for name in services}
        if config.guards_cage():
            self._messenger = Messenger(config)
            self._manual = node.advertise(wire.MAGNETIC_FIELD, topics.CAGE_MANUAL, LATEST)
            self._stop = node.create_client(Trigger, 'cage/emergency_stop')

    async def stop_cage(self) -> str:
        self._need_cage()
        try:
            said = await self._call(
                self._stop, Trigger.Request(), 'cage', _STOP_PATIENCE, _ASK_AGAIN
            )
        except Refused as refusal:
            self.note(f'The stop was pressed, but was not confirmed. {refusal}')
            raise Refused(f'Switch the supplies off by hand. {refusal}') from None
        self.note('The cage was stopped from the console.')
        return 'The coils are off, and stay off for the rest of this run.' if said == OFF else said

    async def reset_estimator(self) -> str:
        await self._call(self._reset, Trigger.Request(), 'estimator')
        self.note(RESET)
        return 'The estimator is starting again from nothing.'

    async def confirm_prompt(self) -> str:
        await self._steer(topics.CONFIRM)
        return ''

    async def abort_procedure(self) -> str:
        await self._steer(topics.ABORT)
        return 'The procedure is aborted, and the run is ending.'

    def can_steer(self) -> bool:
        """Whether a procedure's node is there. A bag's phases are only shown."""
        return bool(self._procedure) and self._procedure[topics.ABORT].service_is_ready()

    async def _steer(self, service: str) -> None:
        if not self._procedure:
            raise Refused('This run has no procedure.')
        await self._call(self._procedure[service], Trigger.Request(), 'procedure', _STOP_PATIENCE)

    async def set_fault(self, fault: SetFault) -> str:
        name, kind = fault.sensor, fault.kind
        if name not in self._faults:
            raise Refused(f'"{name}" is not an emulated sensor.')
        request = InjectFault.Request(kind=kind, limit=fault.size * (kind == 'saturated'))
        request.offset.x = fault.size * (kind == 'biased')
        await self._call(self._faults[name], request, name)
        self._journal.write('injected', kind, node=name)
        text = f'{name} was healed.' if kind == 'none' else f'{name} was made {kind} on purpose.'
        self.note(text)
        return text

    def check_field(self, field: Vector) -> str:
        self._need_cage()
        status = self._board.cage['status'].get(time.monotonic())
        if not status:
            raise Refused('The cage node is not reporting, so no field can be set.')
        if status['state'] == 'stopped':
            raise Refused('The cage has been stopped, and stays off for the rest of this run.')
        coils = self._config.coils()
        if coils.is_beyond_reach(wanted := np.array(field)):
            ranges = ', '.join(
                f'{axis} from {math.ceil(low)} to {math.floor(high)}'
                for axis, (low, high) in zip(
                    'xyz', np.round(1e6 * coils.reach(wanted), 6), strict=True
                )
            )
            raise Refused(
                f'That field is out of reach, and was not set. The cage makes {ranges} µT.'
            )
        if coils.knows_room or (self._config.cage and self._config.cage.has_controller):
            return ''
        return "The room's field is unknown, so it is not cancelled: run adcs calibrate cage."

    def hold_field(self, field: Vector) -> None:
        command = Samples(np.array([self._node.now()]), np.array([field]))
        self._manual.publish(*self._messenger.cage(command))

    def note(self, text: str) -> bool:
        note, t = msg.Event(text=text), self._board.stamp(time.monotonic()) or self._node.now()
        note.header.stamp.sec, note.header.stamp.nanosec = map(int, to_stamp(t))
        self._notes.publish(note)
        return is_heard(self._node, self._notes, ['recorder'])

    def end_run(self) -> str:
        if os.getppid() != self._launcher:
            raise Refused('This console was started by itself. End the run in its own terminal.')
        if not self.is_ending:  # a second Ctrl-C could cut the shutdown of `ros2 launch` short
            self.is_ending = True
            os.kill(self._launcher, signal.SIGINT)
        return ''

    def _need_cage(self) -> None:
        if not self._config.guards_cage():
            raise Refused('This run drives no cage.')

    async def _call(
        self,
        client: Any,
        request: Any,
        name: str,
        patience: float = _PATIENCE,
        again: float = math.inf,
    ) -> str:
        futures, deadline, ask_at = [], time.monotonic() + patience, 0.0
        try:
            while (now := time.monotonic()) < deadline:
                if now >= ask_at and client.service_is_ready():
                    futures.append(client.call_async(request))
                    ask_at = now + again
                if answer := next((f.result() for f in futures if f.done()), None):
                    if not answer.success:
                        raise Refused(f'The {name} node says: {answer.message}')
                    return str(answer.message)
                await asyncio.sleep(_LOOK_PERIOD)
        finally:
            for future in futures:
                client.remove_pending_request(future)
        raise Refused(f'The {name} node did not answer within {patience:.0f} s.')
