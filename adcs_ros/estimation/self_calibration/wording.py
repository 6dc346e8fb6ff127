"""A finding as a sentence."""

import math
from typing import NamedTuple

import numpy as np

from adcs_ros.samples import Array

_DEGREES = 180 / math.pi


class _Wording(NamedTuple):
    sentence: str
    factor: float
    """From SI to a lab's unit."""
    unit: str
    as_length: bool = False
    """Whether the size is a vector's length, rather than its worst element."""


_BIAS = '{name} has a bias of {size}, mostly along {axis}'
_SLOPE = '{name} moves by up to {size} for each unit of {source}'
_WORDINGS = {
    'gyro_bias': _Wording(_BIAS, _DEGREES, ' °/s', True),
    'scale': _Wording('the scale of {name} is off by up to {size}, along {axis}', 100, ' %'),
    'misalignment': _Wording('the axes of {name} are misaligned by up to {size}', _DEGREES, '°'),
    'mag_bias': _Wording('{name} has a hard iron of {size}, mostly along {axis}', 1e6, ' µT', True),
    'soft_iron': _Wording('{name} has a soft iron of up to {size}', 100, ' %'),
    'mount': _Wording('{name} is mounted {size} off, mostly about {axis}', _DEGREES, '°', True),
    'delay': _Wording('the stamps of {name} are {size} {sense}', 1, ' s'),
    'smoothing': _Wording('{name} smooths its samples, and so lags by {size}', 1, ' s'),
    'clock': _Wording(
        "the stamps are {size} {sense} for the orbit; check the clock and the TLE's age", 1, ' s'
    ),
    'diode_gains': _Wording(
        'the gains of {name} are off by up to {size}, in diode {element}', 100, ' %'
    ),
    'lever_arm': _Wording('{name} is {size} from the pivot, mostly along {axis}', 100, ' cm', True),
    'force_bias': _Wording(_BIAS, 1, ' m/s²', True),
    'parallax': _Wording(
        '{name} is off the pivot, so it sees up to {size} of parallax', _DEGREES, '°', True
    ),
    'field_offset': _Wording(
        'the field at the table is {size} off, mostly along {axis}', 1e6, ' µT', True
    ),
    'cage_gain': _Wording("the cage's coils are off by up to {size}, along {axis}", 100, ' %'),
    'cage_gradient': _Wording(
        "the cage's field is uneven: at the sensor, its {axis} coil is {size} off", 100, ' %'
    ),
    'gyro_slopes': _Wording(f'the bias of {_SLOPE}', _DEGREES, ' °/s'),
    'mag_slopes': _Wording(f'the offset of {_SLOPE}', 1e6, ' µT'),
}


def describe(
    name: str, topic: str, value: Array, covariance: Array, hidden: Array, source: str
) -> str:
    """`hidden` marks the elements that the motion has not shown, which the sentence leaves out."""
    sentence, factor, unit, as_length = _WORDINGS[topic]
    shown = np.where(hidden, 0.0, value) if not hidden.all() and value[~hidden].any() else value
    element = int(np.abs(shown).argmax())
    along = shown if as_length else np.eye(len(value))[element] * shown[element]
    size = float(np.linalg.norm(along))
    sigma = math.sqrt(abs(along @ covariance @ along)) / (size or 1.0)
    text = sentence.format(
        name=name,
        size=_with_sigma(size * factor, sigma * factor, unit),
        axis='xyz'[element % 3],
        element=element,
        sense='early' if value[0] > 0 else 'late',
        source=source,
    )
    return text + ', as far as the motion has shown' * bool(hidden.any())


def _with_sigma(size: float, sigma: float, unit: str) -> str:
    """Both to the first digit of σ."""
    known = 0 < sigma < math.inf
    digits = max(-math.floor(math.log10(sigma)), 0) if known else 2
    return f'{size:.{digits}f}{unit} ± {sigma:.{digits}f}{unit}'
