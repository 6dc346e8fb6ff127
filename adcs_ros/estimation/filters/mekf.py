"""The multiplicative extended Kalman filter (Lefferts, Markley and Shuster 1982).

    predict:   x ← f(x),       Φ = ∂f/∂δx,   then Eq. 4.1
    innovate:  r = z − h(x),   H = ∂h/∂δx,   then Eq. 4.2

It departs from the paper in three ways. The attitude error is in reference axes (Eq. 1.1), so Φ's
attitude block is the identity. The covariance is propagated only when a measurement needs it, over
all the gyro samples since the last one (Eq. 2.3). Large angles are left to `q_method`.
"""

from adcs_ros.estimation.core.state import FilterModel, FilterState, StateIndex
from adcs_ros.estimation.filters import kalman
from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.estimation.models import dispatch, process
from adcs_ros.estimation.models.dynamics import Forcing
from adcs_ros.estimation.models.measurement import Measurement
from adcs_ros.estimation.models.process import LinearStep
from adcs_ros.geometry import algebra
from adcs_ros.geometry.kernels import Mat
from adcs_ros.numerics.compiled import kernel


@kernel
def predict(kf: FilterState, model: FilterModel, forcing: Forcing, step: LinearStep) -> None:
    process.transition(step, kf, model, forcing)
    if model.uses_dynamics and not kf.preintegration.has_moved:  # a gyro has always moved it
        process.propagate(kf.state, kf, model, forcing)
    algebra.fill(step.Q, model.index.core, model.index.core, 0.0)
    kalman.propagate_covariance(kf, model, step)


@kernel
def innovate(
    innovation: Innovation, measurement: Measurement, R: Mat, kf: FilterState, index: StateIndex
) -> None:
    residual = dispatch.residual(measurement, kf.state, index)
    algebra.clear_thin(innovation.whitened_Ht, index.states)
    dispatch.jacobian(measurement, kf.state, index, innovation.whitened_Ht)
    kalman.whiten_innovation(innovation, residual, R, kf, index.states)
