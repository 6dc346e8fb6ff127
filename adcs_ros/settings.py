"""The base of every section of the configuration, and the value types they share."""

import math
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict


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


def _not_zero(vector: tuple[float, ...]) -> tuple[float, ...]:
    if not any(vector):
        raise ValueError('must not be zero')
    return vector


def on_each_axis(value: Any) -> Any:
    """Let one number stand for the same number on all three axes."""
    return value if isinstance(value, list | tuple) else (value, value, value)


Vector = tuple[float, float, float]
Direction = Annotated[Vector, AfterValidator(_not_zero)]
Quaternion = Annotated[tuple[float, float, float, float], AfterValidator(_unit_quaternion)]
PerAxis = BeforeValidator(on_each_axis)
