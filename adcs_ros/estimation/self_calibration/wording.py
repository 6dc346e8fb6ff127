"""A finding as a sentence."""

import math

import numpy as np

from adcs_ros.samples import Array

_DEGREES = 180 / math.pi
# The sentence, the factor to a lab's unit, that unit, and whether it gives a length or a worst case.
_SENTENCES = {
    'gyro_bias': ('{name} has a bias of {size}, mostly along {axis}', _DEGREES, ' °/s', True),
    'scale': ('the scale of {name} is off by up to {size}, along {axis}', 100, ' %', False),
    'misalignment': ('the axes of {name} are misaligned by up to {size}', _DEGREES, '°', False),
    'mag_bias': ('{name} has a hard iron of {size}, mostly along {axis}', 1e6, ' µT', True),
    'soft_iron': ('{name} has a soft iron of up to {size}', 100, ' %', False),
    'mount': ('{name} is mounted {size} off, mostly about {axis}', _DEGREES, '°', True),
    'delay': ('the stamps of {name} are {size} {sense}', 1, ' s', True),
    'clock': ("the stamps are {size} {sense} for the orbit; check the clock and the TLE's age", 1, ' s', True),
    'diode_gains': ('the gains of {name} are off by up to {size}, in diode {element}', 100, ' %', False),
    'lever_arm': ('{name} is {size} from the pivot, mostly along {axis}', 100, ' cm', True),
    'force_bias': ('{name} has a bias of {size}, mostly along {axis}', 1, ' m/s²', True),
    'parallax': ('{name} is off the pivot, so it sees up to {size} of parallax', _DEGREES, '°', True),
    'field_offset': ('the field at the table is {size} off, mostly along {axis}', 1e6, ' µT', True),
    'cage_gain': ("the cage's coils are off by up to {size}, along {axis}", 100, ' %', False),
    'cage_gradient': ("the cage's field is uneven: at the sensor, its {axis} coil is {size} off", 100, ' %', False),
    'gyro_slopes': ('the bias of {name} moves by up to {size} for each unit of {source}', _DEGREES, ' °/s', False),
    'mag_slopes': ('the offset of {name} moves by up to {size} for each unit of {source}', 1e6, ' µT', False),
}  # fmt: skip


def describe(
    name: str, topic: str, value: Array, covariance: Array, hidden: Array, source: str
) -> str:
    """`hidden` marks the elements that the motion has not shown, which the sentence leaves out."""
    sentence, factor, unit, as_length = _SENTENCES[topic]
    shown = np.where(hidden, 0.0, value) if not hidden.all() and value[~hidden].any() else value
    element = int(np.abs(shown).argmax())
    along = shown if as_length else np.eye(len(value))[element] * shown[element]
    size = float(np.linalg.norm(along))
    sigma = math.sqrt(abs(along @ covariance @ along)) / size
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
    digits = max(-math.floor(math.log10(sigma)), 0)
    return f'{size:.{digits}f}{unit} ± {sigma:.{digits}f}{unit}'
