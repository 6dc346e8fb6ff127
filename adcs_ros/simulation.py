"""A whole testbed, seeded and as fast as possible, from the same parts that the nodes use."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from adcs_ros import limits, topics
from adcs_ros.configuration.as_built import AsBuilt
from adcs_ros.configuration.injection import emulated_faults
from adcs_ros.configuration.schema import Config
from adcs_ros.configuration.true_errors import TrueError, true_errors
from adcs_ros.errors import InputError
from adcs_ros.hardware.cage.emulated import emulated_rig
from adcs_ros.hardware.cage.guard import LONGEST_RAMP, Guard
from adcs_ros.recordings import irregular
from adcs_ros.recordings.bag_writer import BagWriter
from adcs_ros.recordings.log import Log
from adcs_ros.recordings.messages import Messenger, recorded_topics
from adcs_ros.samples import Array, Samples
from adcs_ros.sensors.emulation import Emulator
from adcs_ros.sensors.model import Payload
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Space
from adcs_ros.world.tabulated import TabulatedSpace

_UNDATED_START = 1767225600.0  # 2026, for a table with no orbit
Stream = tuple[str, Array, list[bytes]]
"""A topic, when each of its messages is recorded, and the messages."""


@dataclass(frozen=True)
class Simulation:
    log: Log
    scene: Scene
    cage_command: Samples | None
    errors: Sequence[TrueError] = ()
    """What the sensors had that the configuration does not say."""
    commands: Mapping[str, Samples] = field(default_factory=dict)
    """By actuator, as they were given."""


class Stage:
    """A simulation that is ready to run: all that does not depend on the commands is worked out."""

    def __init__(self, config: Config, duration: float, stepwise: bool = False) -> None:
        """`stepwise` prepares the world for questions about one stamp at a time."""
        if not config.is_simulated():
            raise InputError(
                'There is nothing to simulate without a simulated truth, such as "truth: '
                '{mode: orbit}".'
            )
        if config.cage and config.cage.has_controller:  # so that no result claims its answers
            cage = config.cage.model_copy(update={'backend': 'emulated'})
            config = config.model_copy(update={'cage': cage})
        self.config = config = config.with_time_offset(0.0) if config.environment.orbit else config
        rate, start = config.truth_rate(), config.start_date()
        if duration * rate > limits.SIMULATED_STAMPS:
            raise InputError(
                f'{duration:g} s at {rate:g} Hz is more than the {limits.SIMULATED_STAMPS:,} '
                'stamps that one simulation holds; shorten it, or lower the rates.'
            )
        start = _UNDATED_START if start is None else start
        self.t = t = start + np.arange(int(duration * rate) + 1) / rate
        self.built = built = AsBuilt(config)
        if stepwise and isinstance(built.world, Space):
            built.world = TabulatedSpace(built.world, start, rate)
        self.emulators = {name: built.emulator(name) for name in config.emulated()}
        self._cage = _drive_cage(config, t) if config.cage else (None, None, None)
        self.cage_field: Array | None = None
        """At each stamp; NaN until the cage first reports it."""
        if (made := self._cage[2]) is not None:
            latest = np.searchsorted(made.t, t, 'right') - 1
            self.cage_field = np.concatenate([made.values, np.full((1, 3), np.nan)])[latest]
        self.course = built.motion().course(t, self.cage_field)

    def scene(self, rows: slice = slice(None)) -> Scene:
        scene = self.course.scene(rows)
        if self.cage_field is None:
            return scene
        return dataclasses.replace(scene, cage_field=self.cage_field[rows])

    def result(
        self, stamps: int, taken: Mapping[str, Samples], commands: Mapping[str, Samples]
    ) -> Simulation:
        """Of the first so many stamps. The emulated sensors that `taken` lacks are sampled now."""
        config, scene = self.config, self.scene(slice(stamps))
        t, beside = scene.t, config.cage.reference if config.cage else None
        fixed = dataclasses.replace(scene, q_body_to_ref=np.broadcast_to(np.eye(4)[3], (len(t), 4)))
        sensors = {
            name: taken[name]
            if name in taken
            else _sample(emulator, fixed if name == beside else scene, config.sensors[name].payload)
            for name, emulator in self.emulators.items()
        }
        assert scene.momentum_body is not None
        reports = config.commands().telemetry(scene)
        for name in config.from_truth():
            sensors[name] = reports.get(name, Samples(t, scene.momentum_body))
        command, current, made = (part and part[part.t <= t[-1] + 1e-5] for part in self._cage)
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
    """`commands` are by actuator, stamped in seconds from the start, and in order."""
    stage = Stage(config, duration)
    given = {name: Samples(s.t + stage.t[0], s.values) for name, s in (commands or {}).items()}
    if strays := [name for name in given if name not in config.actuators]:
        raise InputError(f'There is no actuator "{strays[0]}" to command.')
    try:
        if given:
            stage.course.commands[:] = config.commands().scheduled(given, stage.t)
    except ValueError as problem:
        raise InputError(str(problem)) from None
    stage.course.follow(0, len(stage.t))
    return stage.result(len(stage.t), {}, given)


def _sample(emulator: Emulator, scene: Scene, payload: Payload) -> Samples:
    """Frames are rendered a few at a time, since each needs far more memory than it ends as."""
    count = 1 + len(scene.t) // 500 if payload is Payload.FRAME else 1
    parts = [
        emulator.sample(scene[rows]) for rows in np.array_split(np.arange(len(scene.t)), count)
    ]
    return Samples.join([part for part in parts if part] or parts[:1])


def _drive_cage(config: Config, t: Array) -> tuple[Samples | None, Samples, Samples]:
    """The commands, the currents and the field. Whatever the back end, no device is opened."""
    assert config.cage
    period = 1 / config.cage.rate
    program = config.cage_program()
    now = float(t[0])
    stamps = t[0] + np.arange(int((t[-1] - t[0]) / period) + 1) * period
    command = Samples(stamps, program.commands(stamps, now)) if program else None
    guard = Guard(config.cage, config.coils(), emulated_rig(config.cage, lambda: now), lambda: now)
    guard.start()
    currents = np.empty((len(stamps), 3))
    fields = np.empty((len(stamps), 3))
    arrived = []
    for row, now in enumerate(stamps.tolist()):
        if command:
            guard.command(command.values[row])
        guard.step()
        currents[row] = guard.currents(measured=False)
        fields[row] = guard.field()
        arrived.append(guard.arrived or not command or now > t[0] + LONGEST_RAMP)
    reported = np.logical_or.accumulate(arrived)
    return command, Samples(stamps, currents), Samples(stamps, fields)[reported]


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
