"""The published estimate. Its covariance is the filter's own, and what the filter cannot see.

P_body = R̂ᵀ (youth² P_θθ + room + step) R̂ + (pending + inconsistency + unmodelled) I   Eq. 7.1
"""

from typing import Any

from adcs_ros.estimation.ahrs import ahrs
from adcs_ros.estimation.bank import MAIN
from adcs_ros.estimation.baselines import star_trackers
from adcs_ros.estimation.core.state import UNKNOWN_VARIANCE, covariance, has_large_angle
from adcs_ros.estimation.models.kinematics import corrected_rate
from adcs_ros.estimation.results import Status
from adcs_ros.estimation.step.estimator_state import EstimatorState
from adcs_ros.geometry import kernels as g
from adcs_ros.numerics.compiled import kernel


@kernel
def write_row(row: Any, estimator: EstimatorState, stamp: float) -> None:
    """Into a record of `results.ROW`."""
    main, model = estimator.bank.filters[MAIN], estimator.bank.model
    q, x, summed, index = g.quat(main.state.q), main.state.x, main.preintegration, model.index
    # The gyro's noise since the covariance was last propagated.
    pending = summed.angle_variance + main.q_scale_white * model.gyro_variance * summed.gyro_dt
    in_doubt = estimator.search.checking or estimator.triad.contradictory
    inconsistency = UNKNOWN_VARIANCE if in_doubt else estimator.inconsistency_variance
    inconsistency += estimator.ambiguity_variance
    unmodelled = estimator.trigger.lasting_variance + estimator.calibration_variance
    youth = 1 + estimator.young_samples / max(estimator.trigger.observations, 1)
    P_ref = g.mat_add(ahrs.unmodelled_covariance(estimator.ahrs), covariance(main, 0), youth**2)
    if estimator.gyro.saturation.active:
        P_ref = g.mat_add(P_ref, g.mat(summed.clipping_covariance))
    glr = estimator.bank.monitors.glr
    if estimator.bank.monitors.valid and glr.suspected_covariance[0, 0]:
        q = g.multiply(g.from_rotation_vector(g.vec(glr.suspected_error)), q)
        P_ref = g.mat_add(P_ref, g.mat(glr.suspected_covariance))
    if index.second_attitude:
        P_ref = g.mat_add(P_ref, star_trackers.surplus(estimator.bank, estimator.trackers), -1.0)
    P_body = g.sandwich(g.to_matrix(g.conjugate(q)), P_ref)

    row.t = stamp
    g.put(row.q, q)
    g.put_mat(row.covariance, g.mat_add(P_body, g.IDENTITY, pending + inconsistency + unmodelled))
    if model.uses_dynamics:
        g.put(row.rate, g.vec(x, index.rate))
    else:
        g.put(row.rate, corrected_rate(main.state, index, g.vec(estimator.gyro.sample)))
    g.put(row.bias, g.vec(x, index.gyro_bias) if index.gyro_bias else g.ZERO)
    if not estimator.bank.observed:
        row.status = Status.WAITING.value
    elif inconsistency > 0:
        row.status = Status.INCONSISTENT.value
    elif has_large_angle(main):
        row.status = Status.ALIGNING.value
    else:
        row.status = Status.COASTING.value if estimator.coasting else Status.TRACKING.value
