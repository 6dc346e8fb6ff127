"""A running filter: its belief, and all that has to follow each of its steps."""

import math
from typing import Annotated

from adcs_ros.compiled import kernel
from adcs_ros.estimation import jumps, kalman, noise_fitting, observations, smoother, windows
from adcs_ros.estimation.dynamics_process import Forcing
from adcs_ros.estimation.jumps import Jumps
from adcs_ros.estimation.kalman import Workspace
from adcs_ros.estimation.noise_fitting import NoiseFit
from adcs_ros.estimation.observations import Observation
from adcs_ros.estimation.smoother import Segment
from adcs_ros.estimation.state import UNKNOWN_VARIANCE, Belief, Constants, clear_interval
from adcs_ros.estimation.windows import Rule, Windows
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.samples import Array

MAX_RIVALS = 8
_MODEL_PATIENCE, _LONG_PATIENCE = 100.0, 1200.0  # s without the model: after knocks, after a drift
SMALL_TURN = 0.05  # rad: a correction beyond this is a realignment, not a step of a linear filter


class Engine:
    constants: Constants
    belief: Belief
    rivals: Annotated[list[Belief], MAX_RIVALS]
    """Other beliefs, carried along while this one is in question."""
    rival_costs: Annotated[Array, MAX_RIVALS]
    challenged: bool
    """The first rival is a challenger; see `disputes`."""
    twisting: bool
    """All rivals are in use; see `twists`."""
    last_fused: int
    forcing: Forcing
    seen: Observation
    """The observation in hand."""
    work: Workspace

    fits_noise: bool
    drive_fit: NoiseFit
    walk_fit: NoiseFit
    jumps: Jumps
    watching: bool
    """Whether the fits and the jump tests have followed every step since they were reset."""
    windows: Windows
    smoothing: bool
    segment: Segment
    realignments: int
    observed: bool
    model_failed: float
    model_patience: float
    model_benched: float
    """Until then, the torque noise may not come down."""


@kernel
def rival_count(engine: Engine) -> int:
    return 1 if engine.challenged else MAX_RIVALS if engine.twisting else 0


@kernel
def feed_rivals(engine: Engine) -> None:
    """Give them the observation in hand, which is not in question."""
    for k in range(rival_count(engine)):
        kalman.compare(engine.seen, 1.0, engine.rivals[k], engine.constants, engine.work)
        kalman.correct(engine.rivals[k], engine.constants.layout, engine.work)


@kernel
def catch_up(engine: Engine) -> None:
    """Bring the covariance to the present."""
    dt = engine.belief.interval.dt
    if dt <= 0:
        return
    step, n = engine.work.step, engine.constants.layout.states
    for k in range(rival_count(engine)):
        kalman.predict(engine.rivals[k], engine.constants, engine.forcing, engine.work)
    kalman.predict(engine.belief, engine.constants, engine.forcing, engine.work)
    if engine.windows.rule == Rule.WINDOW_Q:
        windows.add_noise(engine.windows, engine.belief.covariance, step.noise, dt, n)
    if engine.watching:
        jumps.predict(engine.jumps, step, n)
        if engine.fits_noise:
            noise_fitting.predict(engine.drive_fit, step, step.drive_noise, n)
            noise_fitting.predict(engine.walk_fit, step, step.walk_noise, n)
    if engine.smoothing:
        smoother.predict(engine.segment, step, n)


@kernel
def compare(engine: Engine, noise_scale: float) -> float:
    """The NIS of the observation in hand."""
    catch_up(engine)
    kalman.compare(engine.seen, noise_scale, engine.belief, engine.constants, engine.work)
    return engine.work.innovation.nis


@kernel
def fuse(engine: Engine, source: int, white: bool) -> None:
    """Fuse what was last compared. Likelihoods mean nothing unless the noise is `white`."""
    innovation = engine.work.innovation
    layout = engine.constants.layout
    n = engine.constants.layout.states
    if innovation.wide and g.norm(g.vec(engine.work.alignment.turn)) > SMALL_TURN:
        break_with_past(engine)
    elif engine.smoothing:
        smoother.update(engine.segment, innovation, n)
    if innovation.wide:
        engine.watching = False
    elif engine.watching:
        response = observations.error_response(engine.seen, engine.belief.state, layout)
        jumps.update(engine.jumps, innovation, source, response, n, white)
        if engine.fits_noise:
            noise_fitting.update(engine.drive_fit, innovation, n, white)
            noise_fitting.update(engine.walk_fit, innovation, n, white)
    kalman.correct(engine.belief, layout, engine.work)
    engine.observed = True
    if engine.windows.rule == Rule.WINDOW_Q and not innovation.wide:
        windows.note_update(engine.windows, engine.work.error, n)
    if white and not innovation.wide and not engine.watching:
        jumps.reset(engine.jumps, layout)
        noise_fitting.reset(engine.drive_fit, n)
        noise_fitting.reset(engine.walk_fit, n)
        engine.watching = True


@kernel
def break_with_past(engine: Engine) -> None:
    """The belief has changed in a way that no linear record can follow."""
    n = engine.constants.layout.states
    engine.watching = False
    engine.realignments += 1
    smoother.cut(engine.segment, n, 0, n)


@kernel
def forget(engine: Engine, at: int, count: int, variance: float) -> None:
    """Give some states of the caught-up belief a fresh start."""
    n = engine.constants.layout.states
    algebra.forget(engine.belief.covariance, n, at, count, variance)
    for k in range(rival_count(engine)):
        algebra.forget(engine.rivals[k].covariance, n, at, count, variance)
    if engine.watching:
        jumps.clear_states(engine.jumps, at, count)
        noise_fitting.clear_states(engine.drive_fit, n, at, count)
        noise_fitting.clear_states(engine.walk_fit, n, at, count)
    if engine.smoothing:
        smoother.cut(engine.segment, n, at, count)


@kernel
def distrust_dynamics(engine: Engine, t: float, gyro_period: float, sudden: bool) -> None:
    """The model has failed. Unless that was one sudden knock, let the gyro lead for a while.

    That is done with a torque noise which changes the rate by more than the gyro's own noise.
    """
    belief, constants = engine.belief, engine.constants
    again, engine.model_failed = t - engine.model_failed < 10 * engine.model_patience, t
    if not again:
        engine.model_patience = _MODEL_PATIENCE
    if gyro_period == 0:
        belief.drive_scale = min(10 * belief.drive_scale, noise_fitting.LARGEST_SCALE)
    elif again or not sudden:
        inertia = g.trace(g.mat(constants.inertia)) / 2
        level = (
            10 * inertia**2 * constants.gyro_variance / gyro_period**2 / constants.torque_variance
        )
        belief.drive_scale = max(belief.drive_scale, level)
        engine.model_patience *= 3 if again and t > engine.model_benched else 1
        engine.model_patience = max(engine.model_patience, 0.0 if sudden else _LONG_PATIENCE)
        engine.model_benched = max(engine.model_benched, t + engine.model_patience)


@kernel
def start_from_nothing(engine: Engine) -> None:
    belief, constants = engine.belief, engine.constants
    algebra.fill(belief.covariance, constants.layout.states, constants.layout.states, 0.0)
    for i in range(constants.layout.states):
        belief.covariance[i, i] = constants.prior[i] if i >= 3 else UNKNOWN_VARIANCE
        belief.state.x[i] = constants.initial[i]
    g.put(belief.state.q, g.NO_TURN)
    g.put(belief.state.turn, g.NO_TURN)
    clear_interval(belief.interval)
    belief.drive_scale = belief.walk_scale = 1.0
    windows.reset(engine.windows, constants.layout.states)
    engine.model_failed = engine.model_benched = -math.inf
    engine.challenged = engine.twisting = engine.observed = False
    break_with_past(engine)
