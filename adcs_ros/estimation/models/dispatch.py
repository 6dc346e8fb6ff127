"""The list of measurement models, and the only switch on them.

A model is a module with an `ID`, a `residual` and a `jacobian`; `direction.py` is the example to
copy. It may also have any of the other functions below, which all share a signature with it.
`configure` asks for state blocks, and `accepts` claims the sensors whose samples it describes.
"""

from collections.abc import Callable
from typing import Any

from adcs_ros.estimation.core.state import State, StateIndex
from adcs_ros.estimation.models import (
    calibrated_vector,
    diode_currents,
    direction,
    gyro_increment,
    gyro_rate,
    heading,
    quaternion,
    zero_velocity,
)
from adcs_ros.estimation.models.measurement import Measurement
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Vec
from adcs_ros.numerics.compiled import kernel

MODELS = (
    direction,
    quaternion,
    calibrated_vector,
    diode_currents,
    gyro_increment,
    gyro_rate,
    heading,
    zero_velocity,
)

_ALIGNING = tuple(model.ID for model in MODELS if hasattr(model, 'attitude_profile'))
_CALIBRATED = calibrated_vector.ID, diode_currents.ID


def _switch(name: str, otherwise: Callable[..., Any] | None = None) -> Callable[..., Any]:
    """A kernel that calls the function of this name in its measurement's model.

    Compiled code cannot look a function up, so this builds a chain of `if`s.
    """
    for model in reversed([model for model in MODELS if hasattr(model, name)]):
        otherwise = _branch(model.ID, getattr(model, name), otherwise)
    assert otherwise
    return otherwise


def _branch(
    model: int, function: Callable[..., Any], otherwise: Callable[..., Any] | None
) -> Callable[..., Any]:
    def last(measurement: Measurement, *arguments: Any) -> Any:
        if measurement.model != model:
            raise ValueError('the measurement has no such model')
        return function(measurement, *arguments)

    def branch(measurement: Measurement, *arguments: Any) -> Any:
        if measurement.model == model:
            return function(measurement, *arguments)
        return otherwise(measurement, *arguments)  # type: ignore[misc]

    return kernel(branch if otherwise else last)


@kernel
def _same_axes(measurement: Measurement, state: State, index: StateIndex) -> Mat:
    return g.IDENTITY


@kernel
def _as_given(measurement: Measurement, state: State, index: StateIndex) -> Mat:
    return g.mat(measurement.noise)


@kernel
def _all_states(measurement: Measurement, index: StateIndex) -> int:
    return index.states


describe: Callable[..., bool] = _switch('describe')
"""Fill in the measurement from a sensor's sample. False if the sample can say nothing."""
residual: Callable[..., Vec] = _switch('residual')
"""r = z − h(x)."""
jacobian: Callable[..., None] = _switch('jacobian')
"""Write Hᵀ, with r ≈ H · error, into an n×3 array of zeros."""
reach: Callable[..., int] = _switch('reach', _all_states)
"""The residual depends on no state from this index on."""
residual_noise: Callable[..., Mat] = _switch('residual_noise', _as_given)
"""R, the covariance that the sensor's noise gives the residual."""
error_response: Callable[..., Mat] = _switch('error_response', _same_axes)
"""How the residual moves with the sensor's own error, given in body axes."""
attitude_profile: Callable[..., tuple[Mat, float]] = _switch('attitude_profile')
"""The measurement's term in Wahba's problem, and the gain of a perfect fit to it."""


@kernel
def is_calibrated(measurement: Measurement) -> bool:
    return measurement.model in _CALIBRATED


@kernel
def can_align(measurement: Measurement) -> bool:
    return measurement.model in _ALIGNING
