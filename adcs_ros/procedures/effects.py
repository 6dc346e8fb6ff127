"""What the phases so far make of the cage's program, the lamp and the simulated motion."""

import numpy as np

from adcs_ros.configuration.schema import Config
from adcs_ros.hardware.cage.field_program import FieldProgram
from adcs_ros.numerics.samples import Array
from adcs_ros.world.hand import Hand
from adcs_ros.world.surroundings import Laboratory, Space
from adcs_ros.world.timeline import Mark, PhaseState


def cage_commands(config: Config, program: FieldProgram, t: Array, began: float) -> Array:
    """The wanted field at `t`. While a phase holds a field, the orbit's time keeps running."""
    fields = program.commands(t, began, _gained(config, t))
    for phase in config.procedure:
        if phase.field is not None:
            fields[config.timeline.during(phase.name, t)] = phase.field
    return fields


def lamp_wanted(config: Config, orbit: Space | None, t: Array, began: float) -> Array:
    """Whether the lamp is on at `t`. It follows the shadow of `orbit`, at the cage's speed."""
    is_on = np.ones(len(t), bool)
    if orbit:
        is_on = orbit.sunlit(began + _speed(config) * (t - began) + _gained(config, t)) >= 0.5
    for phase in config.procedure:
        if phase.lamp is not None:
            is_on[config.timeline.during(phase.name, t)] = phase.lamp
    return is_on


def hand_at(config: Config, mark: Mark) -> Hand | None:
    """The simulated hand that spins or tilts the body from this mark on, if there is one."""
    phase = config.phase(mark.name)
    if mark.state != PhaseState.RUNNING or not phase or not phase.is_handled:
        return None
    return Hand(mark.t, phase.spin_deg_s, phase.tilt_deg, isinstance(config.world(), Laboratory))


def command_at(config: Config, mark: Mark) -> str | None:
    """The command that the flight software is sent at this mark, if there is one."""
    phase = config.phase(mark.name)
    return phase.send if phase and mark.state == PhaseState.RUNNING else None


def _speed(config: Config) -> float:
    return config.cage.speed if config.cage else 1.0


def _gained(config: Config, t: Array) -> Array:
    """Seconds of the orbit that the phases' own speeds have put it ahead."""
    gained = np.zeros(len(t))
    for phase in config.procedure:
        if phase.speed is not None and (span := config.timeline.spans.get(phase.name)):
            gained += (phase.speed - _speed(config)) * (np.clip(t, *span) - span[0])
    return gained
