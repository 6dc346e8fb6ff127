"""The console node. ROS and the web server share one thread, so they need no locks."""

import asyncio
import gc
import os
import time
from pathlib import Path

from rclpy.executors import SingleThreadedExecutor

from adcs_ros.console.board import Board
from adcs_ros.console.bulletin import TICK
from adcs_ros.console.desk import Desk
from adcs_ros.console.played_bag import Playback
from adcs_ros.console.run_record import RunRecord
from adcs_ros.console.server import USUAL_PORT, Server
from adcs_ros.host.files import as_unicode
from adcs_ros.host.journal import UNCONFIRMED, Journal
from adcs_ros.nodes.base import declared_parameters
from adcs_ros.nodes.base.runtime import TestbedNode
from adcs_ros.nodes.base.spinning import StopRequest, node_process
from adcs_ros.nodes.console.actions import Actions
from adcs_ros.nodes.console.feeds import Feeds
from adcs_ros.nodes.starting.graph import TOKEN_VARIABLE, new_token
from adcs_ros.procedures.progress import progress
from adcs_ros.validation.errors import InputError

_NICENESS = 5  # the estimator and the cage come first
_CAGE_PATIENCE = 6.0  # s for the cage's watchdog, which may still be at work
_DYING = 0.3  # s; a parent that is killed signals us before its last thread has ended
_CHORES = 3  # executor callbacks in a tick, for timers and the answers of services
_FAREWELL, _FAREWELL_WITH_REPORT = 1.0, 8.0  # s for the pages to hear that the run has ended


class ConsoleNode(TestbedNode):
    def __init__(self) -> None:
        launcher, self._began = os.getppid(), time.time()
        super().__init__('console')
        config = self._config = self.load_config()
        self._port = self.parameter('port', USUAL_PORT)
        if not 0 <= self._port < 2**16:
            raise InputError(f'the port must be from 0 to 65535, not {self._port}')
        self._out = declared_parameters.declare(self, 'out', '')
        self._can_end = self.parameter('ends_parent', False)
        self._board = Board(config, time.monotonic(), Playback.given())
        self._record, self._launcher = RunRecord(Journal(), self._board), launcher * self._can_end
        self._feeds = Feeds(self, config, self._board, self._record.journal)
        self._actions = Actions(self, config, self._board, self._record.journal, self._launcher)
        self._desk = Desk(self._actions, time.monotonic)
        # A parameter would show the token to every node, and to every user of this computer.
        token = os.environ.get(TOKEN_VARIABLE) or new_token()
        self._server = Server(token, self._board.bulletin, self._desk)
        self._pages = 0
        self._chores = SingleThreadedExecutor()
        self._chores.add_node(self)

    async def serve(self, stop: StopRequest) -> None:
        try:
            print(f'Console: {await self._server.start(self._port)}', flush=True)
            gc.freeze()
            while not stop:
                began = time.monotonic()
                self._tick()
                await asyncio.sleep(max(began + TICK - time.monotonic(), TICK / 2))
            await self._say_farewell()
        finally:
            await self._server.close()

    def _tick(self) -> None:
        self._feeds.poll()
        for _ in range(_CHORES):
            self._chores.spin_once(0)
        self._desk.tick()
        self._board.tick(time.monotonic())
        if reached := progress(self._config, self.now()):
            may_steer = self._actions.can_steer() and not reached.is_over
            self._board.bulletin.post(procedure=reached._asdict() | {'may_steer': may_steer})
        self._post_run('ending' if self._actions.is_ending else 'running')
        self._server.offer_frames()
        if (pages := len(self._server.viewers)) != self._pages:
            self._pages = pages
            self.get_logger().info(f'pages open: {pages}')

    def _post_run(self, phase: str) -> None:
        run = {
            'phase': phase,
            'folder': as_unicode(self._out),
            'can_end': self._can_end,
            'has_report': bool(self._server.report),
        }
        self._board.bulletin.post(run=run | self._record.view())

    async def _say_farewell(self) -> None:
        """`adcs run` stops this node last, after the report. Open pages fetch it and close."""
        report, server = Path(self._out, 'report.html'), self._server
        await self._await_outcome()
        if self._out and report.is_file() and report.stat().st_mtime >= self._began:
            server.report = report
        self._post_run('ended')
        deadline = time.monotonic() + (_FAREWELL_WITH_REPORT if server.report else _FAREWELL)
        while server.viewers and time.monotonic() < deadline:
            server.offer_frames()
            await asyncio.sleep(TICK)

    async def _await_outcome(self) -> None:
        """Where the nodes stop all at once, the cage may still be finding out whether it is off."""
        journal, deadline = self._record.journal, time.monotonic() + _CAGE_PATIENCE
        await asyncio.sleep(_DYING)
        if self._launcher and os.getppid() != self._launcher:
            journal.write('failure', 'the process that ran it was killed')
        while journal.is_cage_unaccounted() and self._server.viewers:
            if time.monotonic() > deadline:
                journal.write('order', UNCONFIRMED)
            self._post_run('ending')
            self._server.offer_frames()
            await asyncio.sleep(TICK)


def main() -> None:
    if stop := StopRequest():
        return
    os.nice(_NICENESS)  # before DDS starts its threads
    with node_process(stop):
        asyncio.run(ConsoleNode().serve(stop))


if __name__ == '__main__':
    main()
