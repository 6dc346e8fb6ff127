"""Each error that a fit can learn, declared once: its prior, its report and its configuration keys.

A term has the name of its block in `state.StateIndex`, and `models/` has its Jacobian.
`possible_errors` says which sensors have it. The priors are typical of cheap sensors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from adcs_ros.estimation.models.kinematics import as_gain
from adcs_ros.geometry.quaternions import from_rotation_vector, multiply, unit
from adcs_ros.numerics.samples import Array

_DEGREES = 180 / math.pi


class Wording(NamedTuple):
    sentence: str
    factor: float = 100
    """From SI to a lab's unit."""
    unit: str = ' %'
    as_length: bool = False
    """Whether the size is a vector's length, rather than its worst element."""


@dataclass(frozen=True)
class Term:
    kind: str
    """As a finding names it."""
    sigma: Any
    unit: str
    """How large the error is expected to be if it is there, and in which unit."""
    wording: Wording
    keys: Callable[[Any, Array], dict[str, Any]]
    """From the sensor's settings and the value on its own axes, to the keys that correct it."""
    axes: Literal['as_is', 'offset', 'matrix', 'negated'] = 'as_is'
    """How the block turns into that value."""
    is_usual: bool = False
    """Whether an uncalibrated sensor always has a little of it."""


_BIAS = '{name} has a bias of {size}, mostly along {axis}'
_SLOPE = '{name} moves by up to {size} for each unit of {source}'

TERMS = {
    'gyro_bias': Term(
        'bias', 0.05, 'rad/s',  # about 3 °/s, the zero-rate tolerance of a MEMS gyro
        Wording(_BIAS, _DEGREES, ' °/s', True),
        lambda gyro, value: {'bias': value}, 'offset',
    ),
    'gyro_gain': Term(
        'scale', 0.02, '1',  # the scale tolerance and cross-axis sensitivity of a MEMS gyro
        Wording('the scale of {name} is off by up to {size}, along {axis}'),
        lambda gyro, value: {'gain': gyro.gain @ as_gain(value)}, 'matrix',
    ),
    'mag_bias': Term(
        'hard_iron', 1e-5, 'T',  # screws and batteries; widened if the field's strength shows more
        Wording('{name} has a hard iron of {size}, mostly along {axis}', 1e6, ' µT', True),
        lambda mag, value: {'hard_iron': mag.hard_iron + value}, 'offset', is_usual=True,
    ),
    'soft_iron': Term(
        'soft_iron', (0.1,) * 3 + (0.03,) * 3, '1',  # the chip's gains, then the terms across axes
        Wording('{name} has a soft iron of up to {size}'),
        lambda mag, value: {'soft_iron': mag.soft_iron @ (np.eye(3) + value.reshape(3, 3))},
        'matrix', is_usual=True,
    ),
    'mount': Term(
        'mount', 0.05, 'rad',  # about 3°, as a board that was glued by eye
        Wording('{name} is mounted {size} off, mostly about {axis}', _DEGREES, '°', True),
        lambda sensor, value: {'mount': multiply(from_rotation_vector(value), unit(sensor.mount))},
        is_usual=True,
    ),
    'delay': Term(
        'time_offset', 0.5, 's',  # a sensor that is polled once a second is late by about this
        Wording('the stamps of {name} are {size} {sense}', 1, ' s'),
        lambda sensor, value: {'time_offset': sensor.time_offset + value[0]}, 'negated',
    ),
    'clock': Term(
        'time_offset', 40.0, 's',  # a clock that was set weeks ago, or a TLE of that age
        Wording(
            "the stamps are {size} {sense} for the orbit; check the clock and the TLE's age",
            1, ' s',
        ),
        lambda setup, value: {'time_offset': setup.time_offset + value[0]},
    ),
    'diode_gains': Term(
        'scale', 0.1, '1',  # the spread of photodiodes from one batch, behind their covers
        Wording('the gains of {name} are off by up to {size}, in diode {element}'),
        lambda diodes, value: {'gains': np.array(diodes.gains or 1.0) / (1 - value)},
    ),
    'lever_arm': Term(
        'lever_arm', 0.15, 'm',  # a table's sensors are this far from its pivot
        Wording('{name} is {size} from the pivot, mostly along {axis}', 100, ' cm', True),
        lambda accelerometer, value: {'lever_arm': value},
    ),
    'force_bias': Term(
        'bias', 0.2, 'm/s^2',  # the zero-g tolerance of a MEMS accelerometer, 20 mg
        Wording(_BIAS, 1, ' m/s²', True),
        lambda accelerometer, value: {'bias': value}, 'offset',
    ),
    'parallax': Term(
        'parallax', 0.1, '1',  # a sensor 15 cm from the pivot, and a lamp 1.5 m away
        Wording(
            '{name} is off the pivot, so it sees up to {size} of parallax', _DEGREES, '°', True
        ),
        lambda sun, value: {'parallax': value},
    ),
    'field_offset': Term(
        'field_offset', 2e-6, 'T',  # a room's field changes by this much over a metre
        Wording('the field at the table is {size} off, mostly along {axis}', 1e6, ' µT', True),
        lambda mag, value: {'field_offset': value},
    ),
    'cage_gain': Term(
        'scale', 0.03, '1',  # of a coil's constant
        Wording("the cage's coils are off by up to {size}, along {axis}"),
        lambda mag, value: {'cage_gain': 1 + value},
    ),
    'cage_gradient': Term(
        'gradient', 0.03, '1',  # of each element, at the sensor's place in a cage a metre wide
        Wording("the cage's field is uneven: at the sensor, its {axis} coil is {size} off"),
        lambda _, value: {'cage_position': value[:3], 'cage_gradient': value[3:].reshape(3, 3, 3)},
    ),
}  # fmt: skip
TERMS['array_mounts'] = replace(TERMS['mount'], is_usual=False)

SLOPES = {
    'gyro_bias': (0.01, Wording(f'the bias of {_SLOPE}', _DEGREES, ' °/s')),
    'mag_bias': (1e-5, Wording(f'the offset of {_SLOPE}', 1e6, ' µT')),
}
"""The biases that may vary with housekeeping, and by how much over a channel's range."""
MISALIGNMENT = Wording('the axes of {name} are misaligned by up to {size}', _DEGREES, '°')
"""For the elements of `gyro_gain` that are off its diagonal."""
SMOOTHING = Wording('{name} smooths its samples, and so lags by {size}', 1, ' s')
