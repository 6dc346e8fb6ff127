"""Finding the angle about a lone direction, from how that direction moves along the orbit.

A single filter settles this too soon: its bias takes up the error of a wrong angle, and then
confirms it. So several are run from angles round the circle until the likelihood picks one.
"""

import math

from adcs_ros.compiled import kernel
from adcs_ros.estimation import kalman
from adcs_ros.estimation.engine import MAX_RIVALS, Engine
from adcs_ros.estimation.observations import Form
from adcs_ros.estimation.state import attitude_variance, copy_belief
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g

_UNKNOWN = 1.0  # rad²
_FIRST_VARIANCE = 0.24**2  # of each rival's angle: just inside the linear range
_DECIDED = 1e-3  # rad², of the rivals' spread
_TEMPER = 0.5  # on the log likelihood, since each rival is only nearly linear


@kernel
def follow(engine: Engine, source: int, noise_scale: float) -> None:
    """Call when the observation in hand has been fused into the belief."""
    alone, engine.last_fused = source == engine.last_fused, source
    if not alone or engine.seen.form == Form.ATTITUDE:
        engine.twisting = False
    elif engine.twisting:
        _update(engine, noise_scale)
    elif not engine.challenged and attitude_variance(engine.belief) > _UNKNOWN:
        _spread(engine)


@kernel
def _spread(engine: Engine) -> None:
    layout = engine.constants.layout
    axis = g.unit(g.vec(engine.seen.reference))
    along = g.outer(axis, axis)
    across = g.sandwich(g.mat_add(g.IDENTITY, along, -1.0), g.mat(engine.belief.covariance))
    for k in range(MAX_RIVALS):
        rival = engine.rivals[k]
        twist = g.from_rotation_vector(g.scale(axis, 2 * math.pi * k / MAX_RIVALS))
        copy_belief(rival, engine.belief, layout)
        algebra.forget(rival.covariance, layout.states, 0, 3, 0.0)
        g.put_mat(rival.covariance, g.mat_add(across, along, _FIRST_VARIANCE))
        g.put(rival.state.q, g.multiply(twist, g.quat(rival.state.q)))
        engine.rival_costs[k] = 0.0
    engine.twisting = True


@kernel
def _update(engine: Engine, noise_scale: float) -> None:
    """Feed the rivals. The belief becomes the best, with their spread added to its covariance."""
    constants = engine.constants
    innovation = engine.work.innovation
    costs = engine.rival_costs
    best = 0
    for k in range(MAX_RIVALS):
        kalman.compare(engine.seen, noise_scale, engine.rivals[k], constants, engine.work)
        costs[k] += innovation.nis - 2 * math.log(g.determinant(g.mat(innovation.whitener)))
        kalman.correct(engine.rivals[k], constants.layout, engine.work)
        best = k if costs[k] < costs[best] else best
    total = spread = 0.0
    for k in range(MAX_RIVALS):
        weight = math.exp(_TEMPER * (costs[best] - costs[k]) / 2)
        apart = g.difference_ref(
            g.quat(engine.rivals[best].state.q), g.quat(engine.rivals[k].state.q)
        )
        total = total + weight
        spread = spread + weight * g.dot(apart, apart)
    belief, axis = engine.belief, g.unit(g.vec(engine.seen.reference))
    copy_belief(belief, engine.rivals[best], constants.layout)
    algebra.add_block(belief.covariance, g.mat_scale(g.outer(axis, axis), spread / total), 0, 0)
    engine.twisting = spread / total > _DECIDED
    engine.watching = False
