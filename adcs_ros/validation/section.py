"""The base of every section of the configuration, and the value types they share."""

import contextlib
import math
import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

_EULER, _AXIS_ANGLE = ('euler_deg', 'sequence'), ('axis', 'angle_deg')
_FORMS = (
    'a quaternion [x, y, z, w], {euler_deg: [90, 0, 0], sequence: 3-2-1} or '
    '{axis: [0, 0, 1], angle_deg: 90}'
)
_DIGITS_TO_AXES = str.maketrans('123', 'XYZ', '-')


class Settings(BaseModel):
    """A section of the configuration. The docstring under a field is its entry in the manual."""

    model_config = ConfigDict(
        extra='forbid',
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )


def _unit_quaternion(q: tuple[float, ...]) -> tuple[float, ...]:
    if abs(math.hypot(*q) - 1) > 0.01:
        raise ValueError(f'must be a unit quaternion x y z w, but has length {math.hypot(*q):.3g}')
    return q


def _as_quaternion(value: Any) -> Any:
    """A rotation is kept, and stored, as a quaternion, however it was written."""
    if isinstance(value, str | int | float):
        raise ValueError(f'must be {_FORMS}')
    if isinstance(value, list | tuple) and len(value) == 3:
        raise ValueError(f'has too few values; it must be {_FORMS}')
    if not isinstance(value, dict):
        return value
    if unknown := [key for key in value if key not in _EULER + _AXIS_ANGLE]:
        raise ValueError(f'has the unknown key "{unknown[0]}"; it must be {_FORMS}')
    form = _EULER if value.keys() & _EULER else _AXIS_ANGLE
    if value.keys() - form:
        raise ValueError(
            'has both Euler angles and an axis or its angle; remove one form, or set its keys to '
            'null'
        )
    if missing := [key for key in form if key not in value]:
        raise ValueError(f'needs {" and ".join(missing)}; it must be {_FORMS}')
    w, x, y, z = (_from_euler if form == _EULER else _from_axis)(*(value[key] for key in form))
    return tuple(round(float(part), 15) + 0.0 for part in (x, y, z, w))  # cos 90° is stored as 0


def _from_euler(angles_deg: Any, sequence: Any) -> Any:
    from transforms3d.euler import euler2quat  # few configurations need it

    angles = _numbers(angles_deg, 3, 'euler_deg must be three angles, in the order of the sequence')
    return euler2quat(*map(math.radians, angles), _euler_axes(str(sequence)))


def _euler_axes(sequence: str) -> str:
    """As transforms3d names it: r for rotating axes or s for static ones, and then the axes."""
    name = sequence.strip().translate(_DIGITS_TO_AXES)
    found = re.fullmatch(r'(?:(intrinsic|extrinsic|r|s)[ _]*)?([xyz]{3})', name, re.I)
    if not found or re.search(r'(.)\1', found[2], re.I):
        raise ValueError(
            f'the sequence "{sequence[:40]}" is not three axes with none twice in a row, such as '
            '3-2-1, 3-1-3 or "extrinsic xyz"'
        )
    kind, axes = (found[1] or '').lower(), found[2].lower()
    # To SciPy, zyx is extrinsic; to most textbooks it is intrinsic.
    if not kind and not found[2].isupper():
        raise ValueError(
            f'the sequence "{axes}" can mean two things; write "intrinsic {axes}" if each turn is '
            f'about the axes as already turned, or "extrinsic {axes}" if about the fixed ones'
        )
    return ('s' if kind in ('s', 'extrinsic') else 'r') + axes


def _from_axis(axis: Any, angle_deg: Any) -> Any:
    from transforms3d.quaternions import axangle2quat

    vector = _numbers(axis, 3, 'axis must be three numbers, such as [0, 0, 1]')
    (angle,) = _numbers([angle_deg], 1, 'angle_deg must be one number')
    if not (largest := max(map(abs, vector))):
        raise ValueError('axis must not be zero')
    return axangle2quat([part / largest for part in vector], math.radians(angle))


def _numbers(values: Any, count: int, complaint: str) -> list[float]:
    if isinstance(values, list | tuple) and len(values) == count:
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            numbers = [math.nan if isinstance(value, bool) else float(value) for value in values]
            if all(map(math.isfinite, numbers)):
                return numbers
    raise ValueError(complaint)


def changes_form(below: dict[str, Any], above: dict[str, Any]) -> bool:
    """Whether two layers give a rotation in different forms, whose keys must not be merged."""
    given = {key for key, value in above.items() if not isinstance(value, dict | None)}
    return any(
        below.keys() <= set(old) and bool(given & set(new))
        for old, new in ((_EULER, _AXIS_ANGLE), (_AXIS_ANGLE, _EULER))
    )


def _not_zero(vector: tuple[float, ...]) -> tuple[float, ...]:
    if not any(vector):
        raise ValueError('must not be zero')
    return vector


def on_each_axis(value: Any) -> Any:
    """Let one number stand for the same number on all three axes."""
    return value if isinstance(value, list | tuple) else (value, value, value)


Vector = tuple[float, float, float]
Direction = Annotated[Vector, AfterValidator(_not_zero)]
Quaternion = Annotated[
    tuple[float, float, float, float],
    BeforeValidator(_as_quaternion),
    AfterValidator(_unit_quaternion),
]
"""A rotation: x y z w, Euler angles with their sequence, or an axis and an angle."""
PerAxis = BeforeValidator(on_each_axis)
ColumnName = Annotated[str, Field(coerce_numbers_to_str=True)]
"""A column of a log: its title, or its number from 0."""
