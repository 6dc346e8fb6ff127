"""What a page needs to know about the testbed before any data: which cards, plots and controls."""

import math
from typing import Any

from adcs_ros.configuration.schema import Config
from adcs_ros.console.attitude import vector_sensors
from adcs_ros.console.bulletin import MOST_EVENTS, SPAN
from adcs_ros.console.page_commands import LONGEST_NOTE
from adcs_ros.hardware.cage.cage_settings import is_table
from adcs_ros.middleware import topics
from adcs_ros.sensors.infrared import arrays_among, observers
from adcs_ros.sensors.infrared.optics import COLUMNS, ROWS
from adcs_ros.world.actuator_settings import Wheels
from adcs_ros.world.surroundings import Space

_DEGREE = math.pi / 180
_FAULT_SIZES: dict[str, tuple[str, float, dict[str, float]]] = {
    'gyro': ('°/s', _DEGREE, {'biased': 2, 'saturated': 1}),
    'accelerometer': ('m/s²', 1.0, {'biased': 2, 'saturated': 5}),
    'magnetometer': ('µT', 1e-6, {'biased': 20, 'saturated': 10}),
    'sun': ('of the unit vector', 1.0, {'biased': 0.3, 'saturated': 0.3}),
    'nadir': ('of the unit vector', 1.0, {'biased': 0.3, 'saturated': 0.3}),
    'star_tracker': ('°', _DEGREE, {'biased': 2}),
}
"""By type: a handy unit, its SI value, and sizes in it that are plain to see."""
_BODY_COMMANDS = {
    topics.TORQUE_COMMAND: ('Torque command', 'N·m'),
    topics.DIPOLE_COMMAND: ('Dipole command', 'A·m²'),
}


def command_plots(config: Config) -> dict[str, dict[str, Any]]:
    """The plots of commands, by topic. An ideal torque or dipole shows only once it is sent."""
    plots = {
        topics.command(name): {
            'title': f'Commands to {name}',
            'unit': 'N·m' if isinstance(actuator, Wheels) else 'A·m²',
            'lines': [str(number + 1) for number in range(len(actuator.axes))],
            'always': True,
        }
        for name, actuator in config.actuators.items()
    }
    return plots | {
        topic: {'title': title, 'unit': unit, 'lines': list('xyz'), 'always': False}
        for topic, (title, unit) in _BODY_COMMANDS.items()
    }


def innovating(config: Config) -> list[str]:
    """The sensors whose samples the filter can compare with a prediction."""
    world = config.world()
    return [
        name
        for name, sensor in observers(config.fused().sensors, world).items()
        if sensor.type == 'gyro' or sensor.model(world).kind.is_observation
    ]


def describe(config: Config, estimating: bool) -> dict[str, Any]:
    return {
        'in_orbit': isinstance(config.world(), Space),
        'estimating': estimating,
        'vectors': vector_sensors(config),
        'candidates': list(config.candidate_topics()),
        'innovating': innovating(config),
        'commands': command_plots(config),
        'arrays': list(arrays_among(config.sensors)),
        'frame_size': (COLUMNS, ROWS),
        'faults': {name: _faults(config.sensors[name].type) for name in config.emulated()},
        'cage': _cage(config),
        'span': SPAN,
        'most_events': MOST_EVENTS,
        'longest_note': LONGEST_NOTE,
    }


def _faults(sensor_type: str) -> dict[str, Any]:
    unit, to_si, sizes = _FAULT_SIZES.get(sensor_type, ('', 1.0, {}))
    kinds = dict.fromkeys(('silent', 'stuck', 'noisy')) | sizes
    return {'unit': unit, 'to_si': to_si, 'kinds': kinds}


def _cage(config: Config) -> dict[str, Any] | None:
    if not config.cage:
        return None
    program = config.cage.program if config.cage_program() else 'none'
    return {
        'guarded': config.guards_cage(),
        'emulated': config.cage.backend == 'emulated',
        'has_controller': config.cage.has_controller,
        'program': 'table' if is_table(program) else program,
        'max_current': config.coils().highest.tolist(),
    }
