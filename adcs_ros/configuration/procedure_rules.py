"""Whether a testbed has what its procedure and its lamp need. Each rule raises ValueError."""

import math

import numpy as np

from adcs_ros.configuration.procedure import Phase
from adcs_ros.configuration.testbed import Testbed
from adcs_ros.hardware.cage.coils import in_microtesla
from adcs_ros.world.surroundings import Space


def check_procedure(config: Testbed) -> None:
    if config.switches_lamp() and isinstance(config.world(), Space):
        raise ValueError(
            'there is no lamp to switch in orbit; for an eclipse at will, give the Sun sensor the '
            'fault {kind: silent}'
        )
    if config.lamp and config.lamp.follows_orbit:
        orbit = config.environment.orbit
        if not orbit or Space(orbit).orbit.epoch is None:
            raise ValueError(
                'lamp.follows_orbit needs an omm, a tle or kepler in environment.orbit'
            )
    for phase in config.procedure:
        try:
            _check_faults(config, phase)
            _check_cage(config, phase)
            _check_hand(config, phase)
        except ValueError as problem:
            raise ValueError(
                f'the phase "{phase.name}" {str(problem).rstrip(".")}. To do without the '
                'procedure, give --set procedure=null'
            ) from None


def _check_faults(config: Testbed, phase: Phase) -> None:
    for name, faults in phase.faults.items() if config.sensors else ():
        if not (sensor := config.sensors.get(name)):
            raise ValueError(
                f'has faults for "{name}"; the sensors are {", ".join(config.sensors)}'
            )
        if any(fault.kind == 'biased' for fault in faults) and not sensor.payload.has_axes:
            raise ValueError(f'cannot bias {name}, which has no three axes')


def _check_cage(config: Testbed, phase: Phase) -> None:
    if phase.field is not None and phase.speed is not None:
        raise ValueError('holds a field, so it can have no speed')
    if phase.field is not None and not config.cage:
        raise ValueError('sets a field, but there is no cage')
    if phase.speed is not None and not (config.cage or (config.lamp and config.lamp.follows_orbit)):
        raise ValueError('sets a speed, but there is no cage, and no lamp that follows the orbit')
    if phase.field is not None and config.guards_cage():
        field = np.array(phase.field)
        if shortfalls := config.coils().shortfalls(field[None]):
            raise ValueError(f'asks for {in_microtesla(field)}. {shortfalls[0]}')


def _check_hand(config: Testbed, phase: Phase) -> None:
    if phase.tilt_deg is None:
        return
    if isinstance(config.world(), Space):
        raise ValueError('has a tilt, which only a table can have')
    roll, pitch = phase.tilt_deg if isinstance(phase.tilt_deg, tuple) else (phase.tilt_deg, 0.0)
    limit = config.table.tilt_limit_deg
    if np.prod(np.cos(np.radians([roll, pitch]))) < math.cos(math.radians(min(limit, 90))):
        raise ValueError(f'tilts the table by more than {min(limit, 90):g}°, where its stop is')
