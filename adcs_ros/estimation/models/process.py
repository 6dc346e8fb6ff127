"""One step of the process, by the gyro or by the dynamics: its effect f, and its Jacobian Φ."""

from typing import Annotated

from adcs_ros.estimation.core.state import (
    MAX_CORE,
    MAX_STATES,
    CoreSquare,
    FilterModel,
    FilterState,
    PerState,
    State,
)
from adcs_ros.estimation.models import dynamics, kinematics, zero_velocity
from adcs_ros.estimation.models.dynamics import Forcing
from adcs_ros.geometry import algebra
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

MODELS = (kinematics, dynamics)


class LinearStep:
    """A step made linear: error ← Φ · error + noise of covariance Q, for the core states."""

    Phi: CoreSquare
    moving: int
    core: int
    """It is the identity outside so many rows and columns..."""
    kept: PerState
    """...except that a Gauss-Markov state keeps only this share of itself."""
    Q: CoreSquare
    Q_white: CoreSquare
    """The share of Q that `FilterState.q_scale_white` scales."""
    Q_bias_walk: CoreSquare
    """The share that `FilterState.q_scale_bias_walk` scales."""
    scratch: Annotated[Array, MAX_CORE, MAX_STATES]


@kernel
def carry(errors: Array, step: LinearStep, n: int, columns: int, scratch: Array) -> None:
    """errors ← Φ · errors, for the first n states."""
    algebra.multiply(scratch, step.Phi, errors, step.moving, min(step.core, n), columns)
    algebra.copy_rows(errors, scratch, step.moving, columns)
    for i in range(step.core, n):
        for j in range(columns if step.kept[i] < 1 else 0):
            errors[i, j] *= step.kept[i]


@kernel
def propagate(point: State, kf: FilterState, model: FilterModel, forcing: Forcing) -> None:
    """f: take a state near the filter's mean through the filter's preintegrated interval."""
    dt = kf.preintegration.dt
    if model.index.velocity:
        zero_velocity.propagate(point, kf, model)
    if model.uses_dynamics:
        dynamics.propagate(point, model, forcing, dt)
    else:
        kinematics.propagate(point, kf.state, kf.preintegration, model.index)


@kernel
def transition(step: LinearStep, kf: FilterState, model: FilterModel, forcing: Forcing) -> None:
    """Φ = ∂f/∂error."""
    index, Phi = model.index, step.Phi
    algebra.fill(Phi, index.core, index.core, 1.0)
    if model.uses_dynamics:
        dynamics.transition(Phi, kf, model, forcing, step.Q, step.scratch)
    else:
        kinematics.transition(Phi, kf, index)
    if index.velocity:
        zero_velocity.transition(Phi, kf, model)
    if index.second_attitude:  # it drifts as the first does
        for i in range(3):
            for j in range(3, index.second_attitude):
                Phi[index.second_attitude + i, j] = Phi[i, j]
