"""The connection to a flight computer, in real time and without ROS.

One thread calls `turn` again and again. Any other may call `offer` or `command`.
"""

import contextlib
import math
import select
import socket
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from adcs_ros.configuration.schema import Config
from adcs_ros.flight import protocol
from adcs_ros.flight.board_timing import BoardClock, RoundTrips
from adcs_ros.flight.pacing import BoardStep, Pacer
from adcs_ros.flight.protocol import ActuatorCommand, Attitude, Comment, Done, Nonsense, Sample
from adcs_ros.flight.wiring import refuse_bad_link, to_board
from adcs_ros.hardware.drivers.driver_base import describe
from adcs_ros.hardware.ports import Port
from adcs_ros.numerics.samples import Array, Samples

_RETRY_PAUSE = 0.5  # s
_LONGEST_TURN = 0.1  # s
_QUIET = 5.0  # s without a usable line that deserve a warning; an Arduino takes two to boot
_COMMENT_RATE = 100.0  # a second; more are joined, since a message for each would starve the link
_LATE_COMMAND = 2.0  # s after its stamp; the slowest usual loop takes one
_LAST_STAMP = 2.0**31 - 1  # the latest that a ROS message can hold


class Notice(NamedTuple):
    """A message for the user about the link."""

    good: bool
    text: str


Event = protocol.Line | BoardStep | Notice
"""What `turn` returns. Lines are stamped on our clock, and steps are listed even if not sent."""


class Link:
    def __init__(
        self, config: Config, clock: Callable[[], float] = time.time, fed: bool = True
    ) -> None:
        """Nothing is opened yet. `clock` gives the stamps. Unless `fed`, no sample is sent."""
        refuse_bad_link(config)
        assert config.link
        self._settings, self._now = config.link, clock
        self._encoder, self._own = protocol.LineEncoder(config), config.board_sensors()
        self.sent = {name: config.sensors[name] for name in to_board(config) if fed}
        """The sensors whose samples are to be offered."""
        self.cage_field: Array | None = None
        self._parser = protocol.Parser(
            {name: actuator.channels for name, actuator in config.actuators.items()},
            {name: config.sensors[name].channels for name in self._own},
        )
        self._pacer = Pacer(self._settings, self.sent, sets_clock=bool(self._own))
        self._trips, self._clock = RoundTrips(), BoardClock()
        self._offered: deque[tuple[str, float, Sequence[float], float]] = deque()
        self._commands: deque[tuple[float, str]] = deque()
        self._late_command = ''
        self._waker, self._wake_ups = socket.socketpair()
        self._waker.setblocking(False)
        self._port: Port | None = None
        self._splitter, self._lines = protocol.Splitter(), 0
        self._retry = -math.inf
        self._unanswered_since, self._looked_at = math.inf, -math.inf
        self._comment_turn, self._comment_bytes, self._bytes = -math.inf, 0, 0
        self._trouble = self._told = self._nonsense = ''
        self._works, self._connections, self._bad_lines = False, 0, 0
        for name in self._encoder.referenced:  # load the references' code, or a step would be late
            self._encoder.references(name, np.array([config.start_stamp()]))

    def offer(self, name: str, t: float, values: Sequence[float]) -> None:
        """Queues a raw sample for the board, and wakes the thread that calls `turn`."""
        self._offered.append((name, t, values, time.monotonic()))
        with contextlib.suppress(OSError):
            self._waker.send(b'.')

    def command(self, t: float, text: str) -> None:
        """Queues a command. It is sent with the first step from `t` on, once the board answers."""
        self._commands.append((t, text))

    def turn(self) -> list[Event]:
        """Wait briefly for something to do, and do it."""
        events: list[Event] = []
        try:
            if not self._port and time.monotonic() >= self._retry:
                self._open(events)
            if self._wait() and self._port:
                self._take(self._port.receive(), events)
            self._send_steps(events)
        except OSError as error:
            self._lose(describe(error), events)
        return events

    def close(self) -> None:
        for one in (self._port, self._waker, self._wake_ups):
            if one:
                one.close()

    def status(self) -> dict[str, Any]:
        """The fields of `LinkStatus`."""
        trips = self._trips
        return {
            'port': self._settings.port,
            'connected': self._works,
            'steps': trips.answered + trips.missed,
            'missed_steps': trips.missed,
            'slow_steps': trips.slow,
            'round_trip_s': trips.total / max(trips.answered, 1),
            'max_round_trip_s': trips.longest,
            'late_samples': self._pacer.late_samples,
            'bad_lines': self._bad_lines,
            'reconnections': max(self._connections - 1, 0),
            'warnings': self._warnings(),
        }

    def _warnings(self) -> list[str]:
        found, port = [], self._settings.port
        if self._trouble:
            found.append(f'The link to {port} is down: {self._trouble}.')
        elif (quiet := self._looked_at - self._unanswered_since) > _QUIET:
            baud = '' if self._settings.address else ', and that link.baud matches the board'
            found.append(
                f'The board on {port} has sent no usable line for {quiet:.0f} s. Check that its '
                f'program runs and ends each line with a newline{baud}.'
            )
        if self._trips.missed and 2 * self._comment_bytes > self._bytes:
            found.append(
                f'Steps were missed, and {self._comment_bytes / self._bytes:.0%} of what the board '
                'sends is "#" lines, which delay its answers. Print fewer.'
            )
        if self._commands and self._now() - self._commands[0][0] > _LATE_COMMAND:
            found.append(f'The command "{self._commands[0][1]}" has not reached the board.')
        found += filter(None, [self._late_command])
        if self._bad_lines:
            found.append(
                f'Bad lines from the board were passed over: {self._bad_lines}. Most recently, '
                f'{self._nonsense}.'
            )
        if self._parser.unknown:
            names = ', '.join(sorted(self._parser.unknown))
            found.append(
                f'The board sent lines with unknown names: {names}. A command needs its entry in '
                'actuators, and a sample needs a sensor with "source: link".'
            )
        if self._clock.offset:
            found.append(
                f"The board's clock is {abs(self._clock.offset):.3g} s from ours, so its stamps "
                'are shifted to fit their arrival. It can take its time from the steps.'
            )
        return found

    def _open(self, events: list[Event]) -> None:
        port = Port(self._settings.port, self._settings.baud, 'sensors')
        self._send_steps(events)  # those that fell due meanwhile are stale, and are dropped
        self._port, self._splitter, self._lines = port, protocol.Splitter(), 0
        if not self._settings.address or self._settings.address.protocol == 'tcp':
            self._trouble = ''  # a UDP socket opens whether or not anyone is there

    def _lose(self, cause: str, events: list[Event]) -> None:
        if self._port:
            self._port.close()
        if self._works or cause != self._told:
            self._told = cause
            state = 'is lost' if self._works else 'cannot be reached'
            events.append(Notice(False, f'{self._settings.port} {state}: {cause}; trying again'))
        self._port, self._works, self._trouble = None, False, cause
        self._retry, self._unanswered_since = time.monotonic() + _RETRY_PAUSE, math.inf
        self._trips.lost()

    def _wait(self) -> bool:
        """Returns whether the board has sent something."""
        port = [self._port] if self._port else []
        wait = min(max(self._pacer.deadline() - time.monotonic(), 0), _LONGEST_TURN)
        watched: list[Any] = [self._wake_ups, *port]
        readable = select.select(watched, [one for one in port if one.unsent], [], wait)[0]
        if self._wake_ups in readable:
            self._wake_ups.recv(4096)
        self._looked_at = time.monotonic()  # the board is not to blame for our own delays
        return self._port in readable

    def _send_steps(self, events: list[Event]) -> None:
        while self._offered:
            self._pacer.add(*self._offered.popleft())
        steps = self._pacer.due(self._now(), time.monotonic())
        events += steps
        if port := self._port:
            port.flush()
        for step in steps:
            if not port or port.unsent:  # a queue would only make every later step late
                self._trips.miss(step.t)
                continue
            port.unsent, real = self._text_of(step), time.monotonic()
            self._trips.sent(step.t, step.period, real)
            self._unanswered_since = min(self._unanswered_since, real)
            port.flush()

    def _text_of(self, step: BoardStep) -> bytes:
        lines = []
        while self._works and self._commands and self._commands[0][0] <= step.t:
            t, text = self._commands.popleft()
            lines.append(protocol.command_line(t, text))
            if step.t - t > _LATE_COMMAND:
                self._late_command = f'The command "{text}" was sent {step.t - t:.0f} s late.'
        for sample in step.samples:
            one = Samples(np.array([sample.t]), np.array([sample.values], float))
            lines += self._encoder.lines(sample.name, one, self.cage_field)
        for name in self._own:  # the board has its own sample, but needs the reference
            reference = self._encoder.references(name, np.array([step.t]), self.cage_field)
            if reference is not None and np.isfinite(reference).all():
                lines.append(protocol.line_format(f'ref_{name}', 3) % (step.t, *reference[0]))
        return b''.join([*lines, protocol.step_line(step.t)])

    def _take(self, data: bytes, events: list[Event]) -> None:
        now, real, comments = self._now(), time.monotonic(), []
        self._bytes += len(data)
        for text in self._splitter.feed(data):
            self._lines += 1
            try:
                line = self._parser.parse(text)
                if isinstance(line, Attitude | ActuatorCommand):
                    self._trips.stamped(line.t, real)
                if isinstance(line, Attitude | Sample):
                    line = self._on_our_clock(line, text, now)
            except Nonsense as problem:
                if self._lines > 1:  # we may have come in halfway through the first
                    self._bad_lines, self._nonsense = self._bad_lines + 1, str(problem)
                continue
            if isinstance(line, Done):
                self._trips.done(real)
            if line is not None:
                self._heard(events)
            if isinstance(line, Comment):
                comments.append(line.text)
                self._comment_bytes += len(text) + 1
            elif line is not None:
                events.append(line)
        events += self._rationed(comments, real)

    def _rationed(self, comments: list[str], real: float) -> list[Comment]:
        """Passes comments on singly up to `_COMMENT_RATE`, and joins the rest into one."""
        self._comment_turn = max(self._comment_turn, real - 1)
        count = min(int((real - self._comment_turn) * _COMMENT_RATE), len(comments))
        self._comment_turn += count / _COMMENT_RATE
        rest = ['\n'.join(comments[count:])] * (count < len(comments))
        return [Comment(text) for text in comments[:count] + rest]

    def _on_our_clock(self, line: Attitude | Sample, text: bytes, now: float) -> Attitude | Sample:
        if not 0 <= line.t < _LAST_STAMP:
            raise Nonsense(text, 'has a time that is not in seconds')
        if isinstance(line, Sample):
            self._clock.note(line.t, now)
        return line._replace(t=self._clock.ours(line.t, now))

    def _heard(self, events: list[Event]) -> None:
        self._unanswered_since = math.inf
        if not self._works:
            again = ' again' * bool(self._connections)
            events.append(Notice(True, f'the board on {self._settings.port} answers{again}'))
            self._works, self._trouble, self._connections = True, '', self._connections + 1
