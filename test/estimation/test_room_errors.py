"""An IMU in a room that is uncalibrated or pushed hard, on motions written out in closed form."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from test_room import BIAS, ELAPSED, FIELD, STILL, WAVING, T, imu_log

from adcs_ros import load_config
from adcs_ros.estimation.core.state import State, boxplus, clear_preintegration, copy_state
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.models import dispatch, heading, kinematics, process, zero_velocity
from adcs_ros.estimation.planning.build import build
from adcs_ros.estimation.planning.plan import Plan
from adcs_ros.estimation.results import Condition
from adcs_ros.numerics.compiled import record
from adcs_ros.numerics.samples import Samples
from scenarios import Trial, changed, edited, log_of

RANGE = 4.36


def covered(trial, start=5):
    return (np.abs(trial.error) < 3 * trial.result.sigma)[trial.t > start].mean()


def between(start, end, ramp=0.01):
    return np.clip(np.minimum(ELAPSED - start, end - ELAPSED) / ramp, 0, 1)


def test_the_gyros_gain_and_the_accelerometers_bias_are_learnt():
    gain = np.array([[1.012, 0.004, 0], [-0.003, 0.99, 0.005], [0, 0.002, 1.008]])
    log = edited(imu_log(WAVING), 'gyro', lambda rates: rates @ gain.T)
    trial = Trial(edited(log, 'accel', lambda force: force + [0.1, -0.15, 0.1]))
    left = np.subtract(trial.result.learnt['gyro_gain'], gain.ravel())
    assert np.linalg.norm(left) < np.linalg.norm(gain - np.eye(3)) / 3
    assert trial.result.learnt['accelerometer_bias'] == pytest.approx([0.1, -0.15, 0.1], abs=0.04)
    assert trial.rms_deg(50) < 0.5


@pytest.mark.parametrize('iron', [6e-6, 4e-5])
def test_a_hard_iron_and_a_delay_are_learnt_in_an_unknown_field(iron):
    log = edited(imu_log(WAVING), 'mag', lambda field: np.roll(field, 5, axis=0) + iron)
    trial = Trial(log)
    plain = Trial(log, changed(log.config, estimator={'self_calibration': False}))
    assert trial.rms_deg(60) < 1 and plain.rms_deg(60) > 3
    assert 'gyro_gain' not in plain.result.learnt


def test_an_uneven_field_and_a_swaying_hand_are_not_taken_for_iron():
    swaying = np.sin(np.outer(np.maximum(ELAPSED - 15, 0), [2.1, 1.7, 2.6])) * 0.3
    attitude, seeming = Rotation.from_euler('xyz', swaying), np.array([3e-6, 0, 0])
    field = FIELD + attitude.apply(seeming) - seeming  # as if its place followed its attitude
    assert Trial(imu_log(swaying, field=field, start=(0, 0, 0))).rms_deg(40) < 1.5


def test_a_drifting_gyro_at_rest_is_not_taken_for_iron():
    log = edited(imu_log(STILL), 'gyro', lambda rates: rates + np.outer(ELAPSED, [0, 0, 1e-4]))
    shaken = edited(log, 'accel', lambda force: force + np.sin(9 * ELAPSED)[:, None])
    assert Trial(shaken).rms_deg(20) < 4


def test_a_short_rest_before_the_motion_gives_the_bias():
    trial = Trial(imu_log(np.vstack([WAVING[1200:], WAVING[-1:].repeat(1200, axis=0)])))
    assert trial.result.bias[400] == pytest.approx(BIAS, abs=1e-3)


def jerks(peak, duration, axis):
    """To and fro every 6 s, each a half sine of the rate, read by a gyro that clips."""
    phase = np.clip((ELAPSED % 6 - 4) / duration, 0, 1)
    rate = peak * RANGE * np.sin(np.pi * phase) * (-1) ** (ELAPSED // 6)
    angles = np.outer(np.cumsum(rate) / 100, np.eye(3)[axis])
    return edited(imu_log(angles, start=(0, 0.2, 1)), 'gyro', lambda v: v.clip(-RANGE, RANGE))


@pytest.mark.parametrize('told', ['range', 'nothing', 'noisy'])
@pytest.mark.parametrize(
    ('peak', 'duration', 'axis'), [(1.2, 0.2, 0), (2.5, 0.3, 2), (1.5, 1.5, 0)]
)
def test_a_turn_beyond_the_gyros_range_is_bridged(peak, duration, axis, told):
    log = jerks(peak, duration, axis)
    if told == 'noisy':  # as from a driver that calibrates the chip
        noise = np.random.default_rng(1).normal(0.005, 0.002, (len(T), 3))
        log = edited(log, 'gyro', lambda rates: rates + noise * (np.abs(rates) == RANGE))
    gyro_range = RANGE if told == 'range' else None
    trial = Trial(log, changed(log.config, sensors={'gyro': {'range': gyro_range}}))
    assert trial.rms_deg(3) < 2 and covered(trial) > 0.99
    assert [(e.sensor, e.condition) for e in trial.faults] == [('gyro', Condition.SATURATED)] * 15
    assert any('gyro clips at 4.3' in warning for warning in trial.result.warnings)


def test_the_slopes_alone_give_most_of_a_missed_turn():
    log = jerks(1.5, 0.3, 2)
    trial = Trial(log, changed(log.config, sensors={'mag': None, 'gyro': {'range': RANGE}}))
    turned = Rotation.from_quat(trial.result.q[[390, 440]])
    whole = 2 / np.pi * 1.5 * RANGE * 0.3  # of which 0.18 rad is beyond the range
    assert (turned[0].inv() * turned[1]).magnitude() == pytest.approx(whole, abs=0.02)


@pytest.mark.parametrize('ramp', [0.01, 2])
def test_a_motors_steady_rate_is_no_range(ramp):
    angles = np.outer(np.cumsum(3 * between(10, 100, ramp)) / 100, [0, 0, 1])
    trial = Trial(imu_log(angles, start=(0, 0, 0)))
    assert trial.faults == [] and trial.rms_deg(5) < 1


@pytest.mark.parametrize('full_scale', [19.6, None])
def test_running_with_an_accelerometer_that_clips(full_scale):
    stride = 2 * np.pi * 2.7 * ELAPSED
    jolts = np.column_stack(
        [5 * np.sin(stride), 0 * T, 12 * np.cos(stride) + 6 * np.cos(2 * stride)]
    )
    log = imu_log(0.2 * WAVING, jolts * between(10, 100)[:, None], start=(0, 0.2, 1))
    log = edited(log, 'accel', lambda force: force.clip(-19.6, 19.6))
    trial = Trial(log, changed(log.config, sensors={'accel': {'range': full_scale}}))
    assert trial.rms_deg(5) < 3 and covered(trial) > 0.99
    assert [(e.sensor, e.condition) for e in trial.faults] == [('accel', Condition.SATURATED)]


@pytest.mark.parametrize('name', ['mekf', 'usque'])
@pytest.mark.parametrize(('push', 'ramp', 'bend'), [(2, 0.01, 0.2), (1, 2, -0.15), (6, 1, 0.1)])
def test_a_car_that_speeds_up_takes_a_bend_and_brakes(push, ramp, bend, name):
    forward, rate = push * (between(10, 18, ramp) - between(70, 78, ramp)), bend * between(25, 55)
    angles = np.outer(np.cumsum(rate) / 100, [0, 0, 1])
    on_board = np.column_stack([forward, np.cumsum(forward) / 100 * rate, 0 * T])
    log = imu_log(angles, Rotation.from_rotvec(angles).apply(on_board), start=(0.1, 0.2, 0))
    trial = Trial(log, changed(log.config, estimator={'filter': name}))
    assert trial.rms_deg(5) < 1.5 and covered(trial) > 0.99 and trial.faults == []


def test_a_wrong_tilt_is_not_taken_for_an_acceleration():
    unseen = np.outer(between(30, 30.5), [0.5, 0, 0])
    trial = Trial(edited(imu_log(0.1 * WAVING), 'gyro', lambda rates: rates + unseen))
    assert trial.rms_deg(31, 32) > 8 and trial.rms_deg(42) < 1.5


def test_an_hours_rest_leaves_the_gyros_gain_alone():
    t, rng = np.arange(36_000) / 10, np.random.default_rng(0)
    ideal = {'gyro': (BIAS, 6e-4), 'accel': ([0, 0, 9.81], 0.04), 'mag': (FIELD, 5e-7)}
    sensors = {name: Samples(t, rng.normal(*v, (len(t), 3))) for name, v in ideal.items()}
    truth = Samples(t, np.tile([0.0, 0, 0, 1], (len(t), 1)))
    gain = Trial(log_of(load_config('imu'), truth, **sensors)).result.learnt['gyro_gain']
    assert np.ravel(gain) == pytest.approx(np.eye(3).ravel(), abs=5e-4)


@pytest.fixture
def bank():
    setup = FilterSetup(load_config('imu'))
    bank = build(setup, Plan.configured(setup))[0][0].bank
    bank.filters[0].state.q[:] = Rotation.from_rotvec([0.4, -1, 2]).as_quat()
    return bank


def slopes(function, bank, states):
    index, sides = bank.model.index, []
    for step in (1e-6, -1e-6):
        for state in states:
            point = record(State)
            copy_state(point, bank.filters[0].state, index)
            boxplus(point, np.eye(index.states)[state], step, index)
            sides.append(function(point))
    return (np.subtract(*np.split(np.array(sides), 2)) / 2e-6).T


def test_the_velocity_follows_the_bias_as_when_integrated_again(bank):
    kf, other, model, index = bank.filters[0], bank.filters[1], bank.model, bank.model.index
    rate, velocity = (0.9, -0.6, 1.5), slice(index.velocity, index.velocity + 2)

    def integrated(start):
        copy_state(other.state, start, index)
        clear_preintegration(other.preintegration)
        for _ in range(100):
            kinematics.integrate(other, model, rate, 0.003, True)
            zero_velocity.integrate(other.state, index, (1.0, 2.0, 9.0), 0.003)
        return other.state.x[velocity].copy()

    def carried(point):
        process.propagate(point, kf, model, bank.forcing)
        return point.x[velocity].copy()

    bias = range(index.accel_bias, index.accel_bias + 3)
    exact = slopes(integrated, bank, bias)
    kinematics.integrate(kf, model, rate, 0.3, True)
    process.transition(bank.work.step, kf, model, bank.forcing)
    assert bank.work.step.Phi[velocity, bias] == pytest.approx(exact, abs=1e-3)
    assert slopes(carried, bank, bias) == pytest.approx(exact, abs=1e-3)


def test_the_headings_jacobian_is_the_slope_of_the_fields_bearing(bank):
    state, index, seen = bank.filters[0].state, bank.model.index, bank.measurement
    field_body = Rotation.from_quat(state.q).inv().apply(FIELD)
    heading.put(seen, tuple(state.q), 1.0, -FIELD[2] / FIELD[1])
    analytic = np.zeros((index.states, 3))
    dispatch.jacobian(seen, state, index, analytic)
    for residual in (
        lambda point: np.arctan2(*Rotation.from_quat(point.q).apply(field_body)[:2]),
        lambda point: dispatch.residual(seen, point, index)[2],
    ):
        assert -slopes(residual, bank, range(index.states)) == pytest.approx(
            analytic[:, 2], abs=1e-6
        )
