"""Sections and keys that are missing, or that do not fit together.

Each is allowed, since a replay or a rehearsal may need it. On real equipment it spoils the run.
"""

from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from adcs_ros.checks.readiness import exposure_warning, is_estimating, refuse_unrunnable
from adcs_ros.configuration.schema import Config
from adcs_ros.hardware.drivers import by_port
from adcs_ros.validation.errors import InputError
from adcs_ros.world.surroundings import Laboratory


def mistaken_sections(config: Config, removed: Collection[str]) -> Iterator[str]:
    """`removed` are the sections that were set to null, and so are absent on purpose."""
    try:
        refuse_unrunnable(config)
    except InputError as problem:
        yield str(problem).rstrip('.')
    if config.truth and config.cage_program() and not config.sensors and 'sensors' not in removed:
        yield 'there is no sensors section, so nothing would be estimated; add one'
    if is_estimating(config) and {s.type for s in config.fused().sensors.values()} == {'gyro'}:
        yield 'a gyro alone cannot show the attitude; add an accelerometer or a magnetometer'
    if config.truth and config.is_simulated() and by_port(config.sensors) and not config.emulated():
        yield (
            f'truth.mode is {config.truth.mode}, so real sensors would be scored against a '
            'simulation; set truth.mode to mocap, or remove the truth section'
        )
    in_a_lab = isinstance(config.world(), Laboratory)
    by_default = not config.estimator.process and not config.estimator.filter.endswith('triad')
    types = {sensor.type for sensor in config.fused().sensors.values()}
    forgotten = by_default and config.spacecraft.inertia and 'gyro' not in types
    if in_a_lab and is_estimating(config) and forgotten:
        yield 'there is no gyro: add one, or set estimator.process to dynamics if that is meant'
    if config.cage:
        yield from _cage(config)
    elif config.requirements and config.requirements.field_ut:
        yield 'requirements.field_ut needs a cage section'
    elif config.environment.orbit and in_a_lab and 'cage' not in removed:
        yield (
            'there is an orbit but no cage section to make its field; add one, or write '
            '"cage: null" if there is no cage'
        )
    yield from _sliders(config)
    yield from _shared_ports(config)


def cautions(config: Config) -> list[str]:
    """Warnings about settings that may be intended, and so do not fail the check."""
    mistakes = config.cage_too_fast(start := config.start_stamp())
    found = [text for text in config.cage_warnings(start) if text not in mistakes]
    if config.cage and _lacks_orbit(config) and not config.truth:
        found.append('There is no environment.orbit, so the cage waits for your own commands.')
    if config.cage and not any(s.type == 'magnetometer' for s in config.sensors.values()):
        found.append("There is no magnetometer, so no sensor feels the cage's field.")
    if config.cage and is_estimating(config) and not config.truth:
        found.append('There is no truth section, so a run will have no score.')
    return [*found, *filter(None, [exposure_warning(config)])]


def _lacks_orbit(config: Config) -> bool:
    is_due = config.cage and config.cage.program == 'orbit' and config.guards_cage()
    return bool(is_due and not config.environment.orbit)


def _cage(config: Config) -> Iterator[str]:
    cage = config.cage
    assert cage
    if _lacks_orbit(config) and config.truth:
        yield (
            'the cage has no field to make; add environment.orbit, or set cage.program to none if '
            'you command it yourself'
        )
    if cage.backend == 'emulated':
        real = [
            name
            for name, sensor in config.fused().sensors.items()
            if sensor.type == 'magnetometer' and name not in config.emulated()
        ]
        if any(axis.resource or axis.dialect for axis in cage.by_axis.values()):
            yield 'cage.axes names supplies, but the cage would be emulated; add "backend: scpi"'
        elif cage.controller:
            yield (
                'there is a cage.controller, but the cage would be emulated; add '
                '"backend: controller"'
            )
        elif real and not config.is_simulated():
            yield (
                f'{real[0]} is real, but the cage would be emulated; give the cage "backend: scpi" '
                'and its axes, "backend: controller" or "backend: external"'
            )
    yield from (text.rstrip('.') for text in config.cage_too_fast(config.start_stamp()))
    is_mute = cage.backend == 'controller' and cage.controller and not cage.controller.read
    if is_mute and not cage.reference and config.requirements and config.requirements.field_ut:
        yield 'nothing measures the field for field_ut; give cage.controller.read or cage.reference'
    if cage.backend != 'scpi' or not config.cage_program():
        return
    for name, axis in cage.by_axis.items():
        if not axis.resource:
            yield f'cage.axes.{name} has no supply; give it a dialect and a resource'
    one_way = [n for n, axis in cage.by_axis.items() if not cage.is_bipolar(axis)]
    if any('cannot reverse' in text for text in config.cage_warnings(config.start_stamp())):
        yield (
            f"the supplies of {', '.join(one_way)} cannot reverse, as the orbit's field needs; "
            'describe your switches in cage.polarity'
        )


def _sliders(config: Config) -> Iterator[str]:
    directions = [slider.direction for slider in config.table.sliders]
    if directions and not config.spacecraft.inertia:
        yield 'table.sliders cannot be used to balance without spacecraft.inertia; add it'
    if len(directions) == 3 and np.linalg.matrix_rank(directions) < 3:
        yield 'table.sliders do not move along three axes; give each its own direction'


def _shared_ports(config: Config) -> Iterator[str]:
    """Two devices on one port. Only axes may share a supply, and sensors a microcontroller."""
    claims = [(port, f'sensors.{min(names)}') for port, names in by_port(config.sensors).items()]
    if config.cage and config.cage.backend == 'scpi':
        supplies = {a.resource: n for n, a in config.cage.by_axis.items() if a.resource}
        claims += [(resource, f'cage.axes.{name}') for resource, name in supplies.items()]
        claims += [(config.cage.polarity.port, 'cage.polarity')] if config.cage.polarity else []
    if config.cage and config.cage.backend == 'controller' and config.cage.controller:
        claims.append((config.cage.controller.port, 'cage.controller'))
    first: dict[Path, str] = {}
    for port, key in claims:
        if (other := first.setdefault(Path(port).resolve(), key)) != key:
            yield f'{other} and {key} are both on {port}; give each its own port'
