"""A simulation in lockstep with flight software: the world waits for its answer to each step."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from adcs_ros.configuration.schema import Config
from adcs_ros.flight import records
from adcs_ros.flight.feed import Feed
from adcs_ros.flight.protocol import ActuatorCommand, Attitude, Comment, Nonsense, Parser
from adcs_ros.flight.software_process import Broken, SoftwareProcess
from adcs_ros.middleware import topics
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings.candidate_topics import Track
from adcs_ros.simulation import Simulation, Stage, write_bag


@dataclass(frozen=True)
class Software:
    command: str
    """A shell command. It comes from the command line, and never from a file."""
    timeout: float = 10.0
    """Seconds that it may take to answer a step."""


@dataclass
class _Answers:
    """What the software said, each line with the time of the step that it answered."""

    attitudes: list[tuple[float, Attitude]] = field(default_factory=list)
    comments: list[tuple[float, str]] = field(default_factory=list)
    commands: list[tuple[float, ActuatorCommand]] = field(default_factory=list)

    def commands_to(self, actuator: str) -> Samples:
        own = [(t, one.values) for t, one in self.commands if one.actuator == actuator]
        return Samples(np.array([t for t, _ in own]), np.array([values for _, values in own]))


@dataclass(frozen=True)
class Flight:
    simulation: Simulation
    """As far as the flight got."""
    answers: _Answers
    stderr: bytes
    failure: str | None
    """Why the flight ended early, if it did."""

    def track(self) -> Track:
        said = self.answers.attitudes
        return records.as_track([one for _, one in said], [t for t, _ in said])

    def write_bag(self, path: Path) -> int:
        """Returns the number of messages."""
        attitudes, comments = self.answers.attitudes, self.answers.comments
        config = self.simulation.log.config
        streams = [
            (
                topics.SOFTWARE,
                np.array([t for t, _ in attitudes]),
                records.attitude_messages(config, [one for _, one in attitudes]),
            ),
            (
                topics.SOFTWARE_LOG,
                np.array([t for t, _ in comments]),
                [records.comment_message(text) for _, text in comments],
            ),
        ]
        return write_bag(self.simulation, path, streams, records.SOFTWARE_TYPES)


def fly(config: Config, duration: float, software: Software) -> Flight:
    """A program that fails, or Ctrl-C, ends the flight early but loses none of it."""
    loop, failure = _Loop(Stage(config, duration, stepwise=True)), None
    assert config.truth
    with SoftwareProcess(software.command, software.timeout, config.truth.seed) as program:
        try:
            loop.run(program)
        except (Broken, Nonsense) as problem:
            deed = program.explain(problem, at_first_step=loop.stamps == 1)
            failure = f'At {loop.elapsed:g} s the software {deed}'
        except KeyboardInterrupt:
            if not loop.stamps:
                raise
            failure = f'Interrupted at {loop.elapsed:g} s.'
    return Flight(loop.result(), loop.answers, bytes(program.stderr), failure)


class _Loop:
    def __init__(self, stage: Stage) -> None:
        self._stage, self._feed, self._commands = stage, Feed(stage), stage.config.commands()
        self._parser = Parser({name: one.channels for name, one in stage.config.actuators.items()})
        self.answers = _Answers()
        self.stamps = 0
        """How many stamps the simulation has reached."""

    @property
    def elapsed(self) -> float:
        return (self.stamps - 1) / self._stage.config.truth_rate()

    def run(self, program: SoftwareProcess) -> None:
        stage = self._stage
        for rows in stage.legs():
            self._feed.prepare(rows)
            for row, t in enumerate(stage.t[rows].tolist(), rows.start):
                stage.follow(row, row + 1)
                self.stamps = row + 1
                program.send(self._feed.lines(row, t))
                self._hear(program, t)
                stage.course.commands[row + 1 : row + 2] = self._commands.in_force(t)
            stage.end_leg(rows.stop, self._feed.samples())
        for comment in program.finish(self._parser):
            self.answers.comments.append((t, comment.text))

    def _hear(self, program: SoftwareProcess, t: float) -> None:
        for said in program.answer(self._parser):
            if isinstance(said, Attitude):
                self.answers.attitudes.append((t, said))
            elif isinstance(said, ActuatorCommand):
                self.answers.commands.append((t, said))
                self._commands.give(said.actuator, said.values, t)
            elif isinstance(said, Comment):
                self.answers.comments.append((t, said.text))
                self._stage.rehearsal.conductor.seen.add_comment(t, said.text)

    def result(self) -> Simulation:
        config = self._stage.config
        commands = {name: self.answers.commands_to(name) for name in config.actuators}
        if self._stage.stamps < self.stamps:  # the flight ended within a leg
            self._stage.end_leg(self.stamps, self._feed.samples())
        simulation = self._stage.result(commands)
        warnings = simulation.log.warnings
        if unknown := sorted(self._parser.unknown):
            known = ', '.join(['attitude', *config.actuators, 'done'])
            warnings.append(
                f"The software's lines named {', '.join(unknown)} were ignored. It may write "
                f'{known} and "# text".'
            )
        if absent := [name for name in config.sensors if name not in simulation.log.sensors]:
            warnings.append(
                f'The software got no samples of {", ".join(absent)}, since only emulated sensors '
                'are sent.'
            )
        return simulation
