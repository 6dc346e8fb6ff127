"""Every Jacobian against central differences. The kernels run here as plain Python."""

import numpy as np
import pytest
from scipy.linalg import expm

from adcs_ros import load_config
from adcs_ros.compiled import record
from adcs_ros.estimation import dynamics_process, gyro_process, observations, process
from adcs_ros.estimation.assembly import assemble
from adcs_ros.estimation.observations import Form
from adcs_ros.estimation.state import State, clear_interval, copy_state, difference, displace
from adcs_ros.geometry import quaternions as quat
from scenarios import changed

RATES = np.array([[0.3, -0.2, 0.5], [0.1, 0.4, 0.2], [-0.6, 0.1, 0.3]])


def engine_with_every_state(process_name):
    config = changed(
        load_config('table_cage'),
        estimator={'process': process_name},
        spacecraft={
            'dipole_sigma': 0.1,
            'inertia': [[0.27, -0.01, 0.03], [-0.01, 0.25, 0.02], [0.03, 0.02, 0.43]],
        },
        sensors={
            'gyro': {'scale_sigma': 0.01},
            'mag': {'bias_sigma': 1e-6},
            'accel': {'at_pivot': False},
        },
    )
    engine, rng = assemble(config, config.world(), False)[0].engine, np.random.default_rng(0)
    state = engine.belief.state
    state.q[:], state.turn[:] = quat.unit(rng.normal(size=(2, 4)))
    state.x[3:] = 0.03 * rng.normal(size=len(state.x) - 3)
    if layout := engine.constants.layout.turn:
        state.x[layout : layout + 3] = 0
        state.x[engine.constants.layout.rate :][:3] = RATES[0]
    # Far stronger than in life, so that each torque shows in the derivatives.
    forcing = engine.forcing
    forcing.position_ref[:], forcing.field_ref[:] = (2e5, -1e5, 1e5), (0.5, 0.2, -0.8)
    forcing.torque_body[:], forcing.momentum_body[:] = (0.01, 0, -0.02), (0.03, 0.05, 0)
    return engine


def numerical(function, engine):
    """Columns: the slope of function(state) along each error state."""
    layout, columns = engine.constants.layout, []
    for direction in np.eye(layout.states):
        sides = []
        for step in (1e-6, -1e-6):
            point = record(State)
            copy_state(point, engine.belief.state, layout)
            displace(point, direction, step, layout)
            sides.append(np.array(function(point)))
        columns.append((sides[0] - sides[1]) / 2e-6)
    return np.column_stack(columns)


def error_between(state, origin, layout):
    error = np.zeros(layout.states)
    difference(error, state, origin, layout)
    return error


def analytic_transition(engine):
    n = engine.constants.layout.states
    process.transition(engine.work.step, engine.belief, engine.constants, engine.forcing)
    return engine.work.step.phi[:n, :n].copy()


@pytest.mark.parametrize('process_name', ['gyro', 'dynamics'])
def test_the_transition_is_the_slope_of_the_process(process_name):
    engine = engine_with_every_state(process_name)
    belief, constants = engine.belief, engine.constants
    if process_name == 'gyro':
        gyro_process.integrate(belief, constants, tuple(RATES[0]), 0.5, True)
    else:
        belief.interval.dt = 0.01
    centre = record(State)
    copy_state(centre, belief.state, constants.layout)
    process.carry(centre, belief, constants, engine.forcing)

    def carried(point):
        process.carry(point, belief, constants, engine.forcing)
        return error_between(point, centre, constants.layout)

    assert analytic_transition(engine) == pytest.approx(numerical(carried, engine), abs=1e-6)


@pytest.mark.parametrize('dt', [0.01, 1, 30])
def test_the_summed_interval_is_the_slope_of_integrating_again(dt):
    engine = engine_with_every_state('gyro')
    layout, other = engine.constants.layout, engine.rivals[0]

    def integrated(start):
        copy_state(other.state, start, layout)
        clear_interval(other.interval)
        for rate in RATES:
            gyro_process.integrate(other, engine.constants, tuple(rate), dt, True)
        return other.state.q.copy()

    end = quat.conjugate(integrated(engine.belief.state))
    slopes = numerical(
        lambda point: quat.to_rotation_vector(quat.multiply(integrated(point), end)), engine
    )
    for rate in RATES:
        gyro_process.integrate(engine.belief, engine.constants, tuple(rate), dt, True)
    assert analytic_transition(engine)[:3] == pytest.approx(slopes, abs=2e-6)


def observation_that_fits(form, engine):
    seen, state, layout = engine.seen, engine.belief.state, engine.constants.layout
    seen.form, seen.dt, seen.reference[:] = form, 2.0, quat.unit([0.3, -0.5, 0.8])
    seen.value[:3] = quat.rotate(quat.conjugate(state.q), seen.reference)
    if form in (Form.ATTITUDE, Form.HEADING):
        seen.value[:] = state.q
    elif form == Form.FIELD:
        seen.value[:3] += state.x[layout.field_bias :][:3]
    elif form == Form.GYRO:
        rate = gyro_process.corrected_rate(state, layout, tuple(seen.value[:3]))
        state.turn[:] = quat.from_rotation_vector(np.multiply(rate, seen.dt))
    return seen


@pytest.mark.parametrize('form', Form)
def test_the_observation_jacobian_is_the_slope_of_the_residual(form):
    engine = engine_with_every_state('dynamics')
    seen, layout = observation_that_fits(form, engine), engine.constants.layout
    analytic = np.zeros((layout.states, 3))
    observations.jacobian(analytic, seen, engine.belief.state, layout)
    slopes = numerical(lambda point: observations.residual(seen, point, layout), engine)
    assert pytest.approx(-slopes, abs=1e-7) == analytic.T
    assert np.linalg.matrix_rank(analytic, 1e-9) == observations.freedom(form)


@pytest.mark.parametrize('form', [Form.DIRECTION, Form.ATTITUDE, Form.FIELD])
def test_the_error_response_is_the_slope_in_the_sensors_error(form):
    engine = engine_with_every_state('gyro')
    seen, state, layout = (
        observation_that_fits(form, engine),
        engine.belief.state,
        engine.constants.layout,
    )
    exact, columns = seen.value.copy(), []
    for error in 1e-7 * np.eye(3):
        turned = quat.multiply(exact, quat.from_rotation_vector(error))
        seen.value[:] = turned if form == Form.ATTITUDE else exact + np.append(error, 0)
        columns.append(np.array(observations.residual(seen, state, layout)) / 1e-7)
    assert np.array(observations.error_response(seen, state, layout)) == pytest.approx(
        np.column_stack(columns), abs=1e-6
    )


def test_the_process_noise_agrees_with_van_loans_integral():
    engine, dt = engine_with_every_state('dynamics'), 0.005
    constants, step, belief = engine.constants, engine.work.step, engine.belief
    layout, n = constants.layout, constants.layout.states
    belief.interval.dt, belief.drive_scale, belief.walk_scale = dt, 1e14, 1
    rates, density = np.zeros((n, n)), np.zeros((n, n))
    body = dynamics_process._body(belief.state, constants, engine.forcing)
    dynamics_process.error_rates(rates, constants, body, tuple(belief.state.q), tuple(RATES[0]))
    density[layout.rate :, layout.rate :][:3, :3] = np.linalg.matrix_power(constants.inertia, -2)
    blocks = expm(np.block([[-rates, density], [np.zeros((n, n)), rates.T]]) * dt)
    exact = blocks[n:, n:].T @ blocks[:n, n:]
    analytic_transition(engine)
    process.add_noise(step, belief, constants)
    moving = [at + i for at in (0, layout.rate, layout.turn) for i in range(3)]
    scale = np.sqrt(np.outer(exact.diagonal()[moving], exact.diagonal()[moving]))
    assert np.abs((step.drive_noise[:n, :n] - exact)[np.ix_(moving, moving)] / scale).max() < 0.01
