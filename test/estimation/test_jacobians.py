"""Every Jacobian against central differences. The kernels run here as plain Python."""

import numpy as np
import pytest
from scipy.linalg import expm

from adcs_ros import load_config
from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.core.sensor_status import SensorSpec
from adcs_ros.estimation.core.state import (
    Prior,
    State,
    boxminus,
    boxplus,
    clear_preintegration,
    copy_state,
)
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.filters import mekf
from adcs_ros.estimation.models import (
    calibrated_vector,
    diode_currents,
    direction,
    dispatch,
    dynamics,
    gyro_increment,
    gyro_rate,
    heading,
    kinematics,
    placement,
    process,
    process_noise,
    quaternion,
    zero_velocity,
)
from adcs_ros.estimation.models.measurement import Context
from adcs_ros.estimation.planning.build import build
from adcs_ros.estimation.planning.plan import Plan, Structure
from adcs_ros.geometry import quaternions as quat
from adcs_ros.numerics.compiled import record
from adcs_ros.sensors.earth_light import FACES
from scenarios import changed

SHARED = 'clock', 'drag_arm', 'array_mounts'
RATES = np.array([[0.3, -0.2, 0.5], [0.1, 0.4, 0.2], [-0.6, 0.1, 0.3]])


def bank_with_every_state(process_name, blocks=()):
    """`blocks` are further ones, which the magnetometer is given whatever they are for."""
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
    setup = FilterSetup(config)
    mag = list(setup.models).index('mag')
    learnt = {(name, -1 if name in SHARED else mag): Prior(1.0) for name in blocks}
    plan = Plan(Structure(process_name == 'dynamics'), learnt)
    bank, rng = build(setup, plan)[0][0].bank, np.random.default_rng(0)
    bank.measurement.sensor = mag
    state = bank.filters[0].state
    state.q[:], state.delta_q[:] = quat.unit(rng.normal(size=(2, 4)))
    state.x[3:] = 0.03 * rng.normal(size=len(state.x) - 3)
    if at := bank.model.index.delta_angle:
        state.x[at : at + 3] = 0
        state.x[bank.model.index.rate :][:3] = RATES[0]
    # Far stronger than in life, so that each torque shows in the derivatives.
    forcing = bank.forcing
    forcing.position_ref[:], forcing.field_ref[:] = (2e5, -1e5, 1e5), (0.5, 0.2, -0.8)
    forcing.torque_body[:], forcing.momentum_body[:] = (0.01, 0, -0.02), (0.03, 0.05, 0)
    return bank


def numerical(function, bank):
    """Columns: the slope of function(state) along each error state."""
    index, columns = bank.model.index, []
    for axis in np.eye(index.states):
        sides = []
        for step in (1e-6, -1e-6):
            point = record(State)
            copy_state(point, bank.filters[0].state, index)
            boxplus(point, axis, step, index)
            sides.append(np.array(function(point)))
        columns.append((sides[0] - sides[1]) / 2e-6)
    return np.column_stack(columns)


def error_between(state, origin, index):
    error = np.zeros(index.states)
    boxminus(error, state, origin, index)
    return error


def analytic_transition(bank):
    n = bank.model.index.states
    process.transition(bank.work.step, bank.filters[0], bank.model, bank.forcing)
    return bank.work.step.Phi[:n, :n].copy()


@pytest.mark.parametrize('process_name', ['gyro', 'dynamics'])
def test_the_transition_is_the_slope_of_the_process(process_name):
    bank = bank_with_every_state(process_name)
    kf, model = bank.filters[0], bank.model
    if process_name == 'gyro':
        kinematics.integrate(kf, model, tuple(RATES[0]), 0.5, True)
    else:
        kf.preintegration.dt = 0.01
    centre = record(State)
    copy_state(centre, kf.state, model.index)
    process.propagate(centre, kf, model, bank.forcing)

    def carried(point):
        process.propagate(point, kf, model, bank.forcing)
        return error_between(point, centre, model.index)

    assert analytic_transition(bank) == pytest.approx(numerical(carried, bank), abs=1e-6)


@pytest.mark.parametrize('has_moved', [False, True])
def test_the_transition_with_drag_is_the_same_from_either_end_of_its_step(has_moved):
    bank = bank_with_every_state('dynamics', ['drag_arm'])
    kf, model, centre = bank.filters[0], bank.model, record(State)
    model.index.weight_arm, bank.forcing.flight_ref[:] = 0, quat.unit([0.6, -0.3, 0.7])
    copy_state(centre, kf.state, model.index)
    kf.preintegration.dt = 0.01
    process.propagate(centre, kf, model, bank.forcing)

    def carried(point):
        process.propagate(point, kf, model, bank.forcing)
        return error_between(point, centre, model.index)

    slopes = numerical(carried, bank)
    kf.preintegration.has_moved = has_moved
    if has_moved:
        copy_state(kf.state, centre, model.index)
    assert analytic_transition(bank) == pytest.approx(slopes, abs=1e-6)
    assert np.abs(slopes[model.index.rate, model.index.drag_arm :][:3]).max() > 1e-3


@pytest.mark.parametrize('dt', [0.01, 1, 30])
def test_the_summed_interval_is_the_slope_of_integrating_again(dt):
    bank = bank_with_every_state('gyro')
    index, other = bank.model.index, bank.filters[1]

    def integrated(start):
        copy_state(other.state, start, index)
        clear_preintegration(other.preintegration)
        for rate in RATES:
            kinematics.integrate(other, bank.model, tuple(rate), dt, True)
        return other.state.q.copy()

    end = quat.conjugate(integrated(bank.filters[0].state))
    slopes = numerical(
        lambda point: quat.to_rotation_vector(quat.multiply(integrated(point), end)), bank
    )
    for rate in RATES:
        kinematics.integrate(bank.filters[0], bank.model, tuple(rate), dt, True)
    assert analytic_transition(bank)[:3] == pytest.approx(slopes, abs=2e-6)


def measurement_that_fits(model, bank):
    """Made by the model itself, from what the state predicts."""
    seen, state, index = bank.measurement, bank.filters[0].state, bank.model.index
    reference = tuple(quat.unit([0.3, -0.5, 0.8]))
    value = quat.rotate(quat.conjugate(state.q), reference)
    if model is calibrated_vector:
        value += state.x[index.mag_bias[seen.sensor] :][:3]
    if hasattr(model, 'describe'):
        spec = record(SensorSpec)
        spec.to_body[:], spec.mount[3], spec.has_length, seen.model = np.eye(3), 1, True, model.ID
        raw = state.q if model is quaternion else (*value, 0)
        assert dispatch.describe(seen, spec, tuple(raw), reference, 1e-4 * np.eye(3))
    elif model is gyro_increment:
        model.put(seen, tuple(value), 2.0, 1.0)
        rate = kinematics.corrected_rate(state, index, tuple(value))
        state.delta_q[:] = quat.from_rotation_vector(np.multiply(rate, seen.dt))
    else:
        given = {heading: [tuple(state.q)], gyro_rate: [tuple(value)], zero_velocity: []}
        model.put(seen, *given[model], 1.0)
    return seen


@pytest.mark.parametrize(
    'model',
    [model for model in dispatch.MODELS if model is not diode_currents],
    ids=lambda model: model.__name__.split('.')[-1],
)
def test_the_measurement_jacobian_is_the_slope_of_the_residual(model):
    bank = bank_with_every_state('dynamics')
    seen, index = measurement_that_fits(model, bank), bank.model.index
    analytic = np.zeros((index.states, 3))
    dispatch.jacobian(seen, bank.filters[0].state, index, analytic)
    slopes = numerical(lambda point: dispatch.residual(seen, point, index), bank)
    assert pytest.approx(-slopes, abs=1e-7) == analytic.T
    assert np.linalg.matrix_rank(analytic, 1e-9) == seen.dof


PLACEMENT = [
    'mount',
    'delay',
    'clock',
    'lever_arm',
    'parallax',
    'field_offset',
    'field_wander',
    'wander',
    'cage_gain',
    'cage_gradient',
]


def test_the_jacobian_of_a_star_trackers_mount_is_the_slope_of_its_residual():
    bank = bank_with_every_state('gyro', ['mount'])
    seen, state, index = bank.measurement, bank.filters[0].state, bank.model.index
    mount = quat.from_rotation_vector(state.x[index.mount[seen.sensor] :][:3])
    quaternion.put(seen, tuple(quat.multiply(state.q, mount)), np.eye(3))
    assert dispatch.residual(seen, state, index) == pytest.approx((0, 0, 0), abs=1e-12)
    analytic = np.zeros((index.states, 3))
    dispatch.jacobian(seen, state, index, analytic)
    slopes = numerical(lambda point: dispatch.residual(seen, point, index), bank)
    assert pytest.approx(-slopes, abs=1e-6) == analytic.T


@pytest.mark.parametrize('kind', ['field', 'force', 'direction', 'photodiodes'])
def test_the_calibrated_jacobians_are_the_slopes_of_their_residuals(kind):
    own = {'field': ['soft_iron', 'mag_sensitivity'], 'photodiodes': ['diode_gains']}.get(kind, [])
    bank = bank_with_every_state('gyro', PLACEMENT + own + ['force_bias'] * (kind == 'force'))
    seen, state, index = bank.measurement, bank.filters[0].state, bank.model.index
    index.mag_bias[seen.sensor] *= kind == 'field'
    rng, context = np.random.default_rng(1), seen.context
    state.x[3:] *= 4
    for name in Context.__annotations__:
        if np.shape(context[name]) == (3,):
            context[name][:] = rng.normal(size=3)
    context.offset_moved[:] = 0  # H keeps to the first estimate of the field, which this then is
    seen.model, seen.dof = calibrated_vector.ID, 3 if kind in ('field', 'force') else 2
    seen.reference[:] = quat.unit([0.3, -0.5, 0.8])
    seen.value[:3] = quat.unit(placement.vector(seen, state, index))
    if kind == 'photodiodes':
        spec = record(SensorSpec)
        spec.diodes, spec.albedo, spec.diode_variance, spec.normals[:6] = 6, 0.3, 1e-4, FACES
        light = np.maximum(np.dot(FACES, seen.value[:3]), 0) + 0.05
        earth = (0.0, 0.6, -0.8), 0.1, 1.2
        assert diode_currents.condense(seen, spec, state, light, earth, 1.0)
    analytic = np.zeros((index.states, 3))
    dispatch.jacobian(seen, state, index, analytic)
    slopes = numerical(lambda point: dispatch.residual(seen, point, index), bank)
    assert pytest.approx(-slopes, abs=1e-6) == analytic.T
    for name in PLACEMENT + own:
        at = getattr(index, name)
        assert np.abs(analytic[at if name == 'clock' else at[seen.sensor] :][:3]).max() > 1e-3


def test_the_jacobian_of_thermal_arrays_mounts_is_the_slope_of_the_residual():
    bank = bank_with_every_state('gyro', ['array_mounts', 'delay'])
    seen, state, index = bank.measurement, bank.filters[0].state, bank.model.index
    seen.model, seen.dof, seen.context.arrays = calibrated_vector.ID, 2, 6
    seen.context.array_responses[:] = np.random.default_rng(1).normal(size=(24, 3))
    seen.reference[:], seen.context.rate_body[:] = quat.unit([0.3, -0.5, 0.8]), RATES[0]
    seen.value[:3] = quat.unit(placement.vector(seen, state, index))
    index.mag_bias[seen.sensor] = 0
    analytic = np.zeros((index.states, 3))
    dispatch.jacobian(seen, state, index, analytic)
    slopes = numerical(lambda point: dispatch.residual(seen, point, index), bank)
    assert pytest.approx(-slopes, abs=1e-6) == analytic.T
    assert np.abs(analytic[index.array_mounts :][:18]).max(axis=1).min() > 1e-3


def test_a_change_of_housekeeping_moves_the_bias_as_a_linear_map():
    bank = bank_with_every_state('gyro', ['slopes'])
    kf, index, rng = bank.filters[0], bank.model.index, np.random.default_rng(2)
    n, bias, slope = index.states, index.mag_bias[bank.measurement.sensor], max(index.slopes) + 3
    root = rng.normal(size=(n, n))
    x, P, jump = kf.state.x[:n].copy(), root @ root.T, np.eye(n)
    kf.P[:n, :n], jump[bias : bias + 3, slope : slope + 3] = P, 0.7 * np.eye(3)
    banks.move_bias(bank, bias, slope, 0.7)
    assert kf.state.x[:n] == pytest.approx(jump @ x)
    assert kf.P[:n, :n] == pytest.approx(jump @ P @ jump.T)


def test_the_constants_follow_the_core_as_in_the_whole_product():
    bank = bank_with_every_state('gyro', PLACEMENT)
    kf, index, step = bank.filters[0], bank.model.index, bank.work.step
    n, core, root = index.states, index.core, np.random.default_rng(3).normal(size=(99, 99))
    P = kf.P[:n, :n] = (root @ root.T)[:n, :n]
    kinematics.integrate(kf, bank.model, tuple(RATES[0]), 0.5, True)
    mekf.predict(kf, bank.model, bank.forcing, step)
    Phi, Q = np.eye(n), np.diag(0.5 * bank.model.walk_variance[:n])
    Phi[:core, :core], Q[:core, :core] = step.Phi[:core, :core], step.Q[:core, :core]
    assert n > core and kf.P[:n, :n] == pytest.approx(Phi @ P @ Phi.T + Q)


def test_an_unknown_model_is_an_error():
    bank = bank_with_every_state('gyro')
    with pytest.raises(ValueError, match='no such model'):
        dispatch.residual(bank.measurement, bank.filters[0].state, bank.model.index)


@pytest.mark.parametrize('model', [direction, quaternion, calibrated_vector])
def test_the_error_response_is_the_slope_in_the_sensors_error(model):
    bank = bank_with_every_state('gyro')
    seen, state, index = measurement_that_fits(model, bank), bank.filters[0].state, bank.model.index
    exact, columns = seen.value.copy(), []
    for error in 1e-7 * np.eye(3):
        turned = quat.multiply(exact, quat.from_rotation_vector(error))
        seen.value[:] = turned if model is quaternion else exact + np.append(error, 0)
        columns.append(np.array(dispatch.residual(seen, state, index)) / 1e-7)
    assert np.array(dispatch.error_response(seen, state, index)) == pytest.approx(
        np.column_stack(columns), abs=1e-6
    )


def test_the_process_noise_agrees_with_van_loans_integral():
    bank, dt = bank_with_every_state('dynamics'), 0.005
    model, step, kf = bank.model, bank.work.step, bank.filters[0]
    index, n = model.index, model.index.states
    kf.preintegration.dt, kf.q_scale_white, kf.q_scale_bias_walk = dt, 1e14, 1
    rates, density = np.zeros((n, n)), np.zeros((n, n))
    body = dynamics._body(kf.state, model, bank.forcing)
    dynamics.error_rates(rates, model, body, tuple(kf.state.q), tuple(RATES[0]))
    density[index.rate :, index.rate :][:3, :3] = np.linalg.matrix_power(model.inertia, -2)
    blocks = expm(np.block([[-rates, density], [np.zeros((n, n)), rates.T]]) * dt)
    exact = blocks[n:, n:].T @ blocks[:n, n:]
    analytic_transition(bank)
    process_noise.add(step, kf, model)
    moving = [at + i for at in (0, index.rate, index.delta_angle) for i in range(3)]
    scale = np.sqrt(np.outer(exact.diagonal()[moving], exact.diagonal()[moving]))
    assert np.abs((step.Q_white[:n, :n] - exact)[np.ix_(moving, moving)] / scale).max() < 0.01
