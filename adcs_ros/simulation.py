"""A whole testbed, seeded and as fast as possible, from the same parts that the nodes use."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adcs_ros import limits, topics
from adcs_ros.configuration.as_built import AsBuilt
from adcs_ros.configuration.schema import Config
from adcs_ros.configuration.true_errors import TrueError, true_errors
from adcs_ros.errors import InputError
from adcs_ros.hardware.cage.emulated import emulated_rig
from adcs_ros.hardware.cage.guard import LONGEST_RAMP, Guard
from adcs_ros.recordings.bag_writer import BagWriter
from adcs_ros.recordings.log import Log
from adcs_ros.recordings.messages import Messenger, recorded_topics
from adcs_ros.samples import Array, Samples
from adcs_ros.sensors.emulation import Emulator
from adcs_ros.sensors.model import Payload
from adcs_ros.world.motion import Motion
from adcs_ros.world.scene import Scene

_UNDATED_START = 1767225600.0  # 2026, for a table with no orbit


@dataclass(frozen=True)
class Simulation:
    log: Log
    scene: Scene
    cage_command: Samples | None
    errors: Sequence[TrueError] = ()
    """What the sensors had that the configuration does not say."""


def simulate(config: Config, duration: float) -> Simulation:
    if not config.is_simulated():
        raise InputError(
            'There is nothing to simulate without a simulated truth, such as "truth: '
            '{mode: orbit}".'
        )
    if config.environment.orbit:
        config = config.with_time_offset(0.0)
    assert config.truth
    built = AsBuilt(config)
    world = built.world
    emulators = {name: built.emulator(name) for name in config.emulated()}
    rate = config.truth_rate()
    start = config.start_date()
    if duration * rate > limits.SIMULATED_STAMPS:
        raise InputError(
            f'{duration:g} s at {rate:g} Hz is more than the {limits.SIMULATED_STAMPS:,} stamps '
            'that one simulation holds; shorten it, or lower the rates.'
        )
    t = (_UNDATED_START if start is None else start) + np.arange(int(duration * rate) + 1) / rate
    scene = Motion(
        config.truth, config.spacecraft, config.table, world, config.caged_orbit()
    ).advance(t)
    command = current = field = None
    if config.cage:
        command, current, field = _drive_cage(config, t)
        latest = np.searchsorted(field.t, t, 'right') - 1
        felt = np.concatenate([field.values, np.full((1, 3), np.nan)])[latest]
        scene = dataclasses.replace(scene, cage_field=felt)
    fixed = dataclasses.replace(scene, q_body_to_ref=np.broadcast_to(np.eye(4)[3], (len(t), 4)))
    sensors = {
        name: _sample(
            emulator,
            fixed if config.cage and name == config.cage.reference else scene,
            config.sensors[name].payload,
        )
        for name, emulator in emulators.items()
    }
    assert scene.momentum_body is not None
    sensors |= dict.fromkeys(config.wheel_telemetry(), Samples(t, scene.momentum_body))
    log = Log(
        'a simulation',
        config,
        sensors,
        Samples(t, scene.q_body_to_ref),
        field,
        current,
        warnings=world.warnings(t[-1]) + config.cage_warnings(t[0], duration),
    )
    return Simulation(log, scene, command, true_errors(built, emulators))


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
    command = Samples(stamps, program.commands(stamps)) if program else None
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


def write_bag(simulation: Simulation, path: Path) -> int:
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
    ]:
        if samples:
            streams.append((topic, samples.t, messenger.cage(samples)))
    if log.cage_current:
        streams.append(
            (topics.CAGE_CURRENT, log.cage_current.t, messenger.currents(log.cage_current))
        )
    names = [topic for topic, t, _ in streams for _ in range(len(t))]
    payloads = [data for _, _, messages in streams for data in messages]
    times = np.round(np.concatenate([t for _, t, _ in streams]) * 1e6).astype(np.int64) * 1000
    order = np.argsort(times, kind='stable')
    types = recorded_topics(config)
    writer = BagWriter(path, config, {topic: types[topic] for topic, _, _ in streams})
    try:
        for index, time in zip(order.tolist(), times[order].tolist(), strict=True):
            writer.write(names[index], time, payloads[index])
    finally:
        writer.close()
    return len(payloads)
