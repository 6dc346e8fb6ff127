"""A whole testbed, seeded and as fast as possible, from the same parts that the nodes use."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from adcs_ros.configuration.as_built import AsBuilt
from adcs_ros.configuration.loading import BASE_ADVICE
from adcs_ros.configuration.pending_faults import emulated_faults
from adcs_ros.configuration.schema import Config
from adcs_ros.configuration.true_errors import TrueError, true_errors
from adcs_ros.middleware import topics
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.procedures.rehearsal import Rehearsal, steps_in
from adcs_ros.procedures.simulated_cage import SimulatedCage
from adcs_ros.recordings import irregular, phase_marks
from adcs_ros.recordings.bag_writer import BagWriter
from adcs_ros.recordings.log import Log
from adcs_ros.recordings.messages import Messenger, recorded_topics
from adcs_ros.sensors.emulation import Emulator
from adcs_ros.sensors.model import Payload
from adcs_ros.validation import limits
from adcs_ros.validation.errors import InputError
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Space
from adcs_ros.world.tabulated import TabulatedSpace
from adcs_ros.world.timeline import ROUNDING, Timeline

_UNDATED_START = 1767225600.0  # 2026, for a table with no orbit
Stream = tuple[str, Array, list[bytes]]
"""A topic, when each of its messages is recorded, and the messages."""


@dataclass(frozen=True)
class Simulation:
    log: Log
    scene: Scene
    cage_command: Samples | None
    errors: Sequence[TrueError] = ()
    """The sensors' true errors, which the configuration does not give."""
    commands: Mapping[str, Samples] = field(default_factory=dict)
    """Each actuator's commands, as they were given."""


class Stage:
    """A simulation that is ready to run: all that does not depend on the commands is worked out."""

    def __init__(self, config: Config, duration: float, stepwise: bool = False) -> None:
        """`stepwise` prepares the world for questions about one stamp at a time."""
        if not config.is_simulated():
            raise InputError(
                'There is nothing to simulate without a simulated truth, such as "truth: '
                '{mode: orbit}".' + f' {BASE_ADVICE}' * (not config.sensors)
            )
        if (
            config.cage and config.cage.has_controller
        ):  # no real controller is asked, so none is claimed
            cage = config.cage.model_copy(update={'backend': 'emulated'})
            config = config.model_copy(update={'cage': cage})
        config = config.with_time_offset(0.0) if config.environment.orbit else config
        self.config = config = config.with_timeline(Timeline())
        rate, start = config.truth_rate(), config.start_date()
        steps = _steps(config, duration)
        if steps > limits.SIMULATED_STAMPS:
            raise InputError(
                f'{steps / rate:g} s at {rate:g} Hz is more than the {limits.SIMULATED_STAMPS:,} '
                'stamps that one simulation holds; shorten it, or lower the rates.'
            )
        start = _UNDATED_START if start is None else start
        self.t = t = start + np.arange(int(steps) + 1) / rate
        self.built = built = AsBuilt(config)
        if stepwise and isinstance(built.world, Space):
            built.world = TabulatedSpace(built.world, start, rate)
        self.emulators = {name: built.emulator(name) for name in config.emulated()}
        self._cage = SimulatedCage(config, t) if config.cage else None
        self.cage_field = np.full((len(t), 3), np.nan) if config.cage else None
        """At each stamp; NaN until the cage first reports it."""
        self.course, self.rehearsal = built.motion().course(t), Rehearsal(config, t)
        self._taken: dict[str, list[Samples]] = {name: [] for name in self.emulators}
        self.stamps = 0
        """How many stamps `end_leg` has dealt with."""

    def legs(self) -> Iterator[slice]:
        """The rows of each leg of the run. Call `follow` and `end_leg` before asking for more."""
        for rows in self.rehearsal.legs():
            if self._cage and self.cage_field is not None:
                self.cage_field[rows] = self._cage.fields_at(self.t[rows])
                self.course.feel_cage(rows, self.cage_field[rows])
            yield rows

    def follow(self, first: int, end: int) -> None:
        self.course.follow_hand(self.rehearsal.hand, first, end)

    def scene(self, rows: slice = slice(None)) -> Scene:
        scene = self.course.scene(rows)
        if self.cage_field is None:
            return scene
        return dataclasses.replace(scene, cage_field=self.cage_field[rows])

    def end_leg(self, end: int, taken: Mapping[str, Samples]) -> None:
        """The emulated sensors that `taken` lacks are sampled now, up to that row."""
        config, scene = self.config, self.scene(slice(self.stamps, end))
        t, beside, self.stamps = scene.t, config.cage.reference if config.cage else None, end
        fixed = dataclasses.replace(scene, q_body_to_ref=np.broadcast_to(np.eye(4)[3], (len(t), 4)))
        streams = {
            name: taken[name]
            if name in taken
            else _sample(emulator, fixed if name == beside else scene, config.sensors[name].payload)
            for name, emulator in self.emulators.items()
        }
        for name, samples in streams.items():
            self._taken[name].append(samples)
        if config.procedure:
            field = {topics.CAGE_FIELD: self._cage.take_reports()} if self._cage else {}
            self.rehearsal.observe(scene, streams | field)

    def result(self, commands: Mapping[str, Samples]) -> Simulation:
        config, scene = self.config, self.scene(slice(self.stamps))
        t, sensors = scene.t, {name: _joined(parts) for name, parts in self._taken.items()}
        assert scene.momentum_body is not None
        reports = config.commands().telemetry(scene)
        for name in config.from_truth():
            sensors[name] = reports.get(name, Samples(t, scene.momentum_body))
        command, current, made = self._cage.until(t[-1]) if self._cage else (None, None, None)
        warnings = self.built.world.warnings(t[-1]) + config.cage_warnings(t[0], t[-1] - t[0])
        truth = Samples(t, scene.q_body_to_ref)
        wanted = (
            Samples(command.t + config.cage.lag, command.values)
            if config.cage and command
            else None
        )
        log = Log('a simulation', config, sensors, truth, made, current, [], warnings, (), wanted)
        log = dataclasses.replace(log, faults=emulated_faults(config))
        return Simulation(log, scene, command, true_errors(self.built, self.emulators), commands)


def simulate(
    config: Config, duration: float, commands: Mapping[str, Samples] | None = None
) -> Simulation:
    """`commands` are by actuator, stamped in seconds from the start, and in order.

    A procedure ends the run with its last phase, if that comes before the `duration` is over.
    """
    stage = Stage(config, duration)
    given = {name: Samples(s.t + stage.t[0], s.values) for name, s in (commands or {}).items()}
    if strays := [name for name in given if name not in config.actuators]:
        raise InputError(f'There is no actuator "{strays[0]}" to command.')
    try:
        if given:
            stage.course.commands[:] = config.commands().scheduled(given, stage.t)
    except ValueError as problem:
        raise InputError(str(problem)) from None
    for rows in stage.legs():
        stage.follow(rows.start, rows.stop)
        stage.end_leg(rows.stop, {})
    simulation = stage.result(given)
    if sent := [phase.send for phase in config.procedure if phase.send]:
        simulation.log.warnings.append(f'Nothing takes the command "{sent[0]}" without --software.')
    return simulation


def _steps(config: Config, duration: float) -> float:
    """Each phase takes whole steps, so a procedure may need a little more than its seconds."""
    rate = config.truth_rate()
    if config.procedure and duration >= config.procedure_seconds() - ROUNDING:
        return sum(steps_in(phase.longest, rate) for phase in config.procedure)
    return duration * rate


def _sample(emulator: Emulator, scene: Scene, payload: Payload) -> Samples:
    """Frames are rendered a few at a time, since rendering takes far more memory than a frame."""
    count = 1 + len(scene.t) // 500 if payload is Payload.FRAME else 1
    parts = [
        emulator.sample(scene[rows]) for rows in np.array_split(np.arange(len(scene.t)), count)
    ]
    return _joined(parts)


def _joined(parts: Sequence[Samples]) -> Samples:
    return parts[0] if len(parts) == 1 else Samples.join([p for p in parts if p] or parts[:1])


def write_bag(
    simulation: Simulation,
    path: Path,
    more: Sequence[Stream] = (),
    more_types: Mapping[str, str] | None = None,
) -> int:
    """Returns the number of messages."""
    log, config = simulation.log, simulation.log.config
    messenger = Messenger(config)
    streams = [
        (
            config.topic(name),
            samples.t + config.sensors[name].latency,
            messenger.sensor(name, samples),
        )
        for name, samples in log.sensors.items()
    ]
    streams.append((topics.TRUTH, simulation.scene.t, messenger.truth(simulation.scene)))
    for topic, samples in [
        (topics.CAGE_COMMAND, simulation.cage_command),
        (topics.CAGE_FIELD, log.cage_field),
        (topics.CAGE_WANTED, log.cage_wanted),
    ]:
        if samples:
            streams.append((topic, samples.t, messenger.cage(samples)))
    if log.cage_current:
        streams.append(
            (topics.CAGE_CURRENT, log.cage_current.t, messenger.currents(log.cage_current))
        )
    for name in config.actuators:
        given = simulation.commands.get(name, Samples(np.empty(0), np.empty(0)))
        messages = [
            irregular.encode(Payload.CHANNELS.message_type, t, name, values)
            for t, values in zip(given.t, given.values, strict=True)
        ]
        streams.append((topics.command(name), given.t, messages))
    if marks := config.timeline.marks:
        messages = list(map(phase_marks.phase_message, marks))
        streams.append((topics.PHASE, np.array([mark.t for mark in marks]), messages))
    if switches := config.timeline.lamp:
        messages = [phase_marks.lamp_message(*switch) for switch in switches]
        streams.append((topics.LAMP_STATE, np.array([t for t, _ in switches]), messages))
    streams += more
    names = [topic for topic, t, _ in streams for _ in range(len(t))]
    payloads = [data for _, _, messages in streams for data in messages]
    times = np.round(np.concatenate([t for _, t, _ in streams]) * 1e6).astype(np.int64) * 1000
    order = np.argsort(times, kind='stable')
    types = {**recorded_topics(config), **(more_types or {})}
    writer = BagWriter(path, config, {topic: types[topic] for topic, _, _ in streams})
    try:
        for index, time in zip(order.tolist(), times[order].tolist(), strict=True):
            writer.write(names[index], time, payloads[index])
    finally:
        writer.close()
    return len(payloads)
