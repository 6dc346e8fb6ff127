"""Scoring arrays whose error is known by construction. The motions and errors are SciPy's."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adcs_ros import InputError, load_config, score
from adcs_ros.numerics.samples import Samples
from scenarios import log_of

START = 1.7e9
TURN, OTHER_TURN = Rotation.from_rotvec([[0, 3, 4], [120, 120, 0]], degrees=True)


def tumble(t):
    t = t - START
    angles = [0.2 * t + np.sin(0.3 * t), 0.8 * np.sin(0.17 * t + 1), 0.11 * t + 0.5]
    return Rotation.from_euler('ZYX', np.column_stack(angles))


def spin(t):
    return OTHER_TURN * Rotation.from_rotvec(np.outer(t - START, [0, 0, 0.5]))


def stamps(rate, first=0.0, last=200.0):
    return START + np.arange(first, last, 1 / rate)


def truth(t=None, motion=tumble):
    t = stamps(50) if t is None else t
    return log_of(load_config(), Samples(t, motion(t).as_quat()))


def off_by(degrees, rotations):
    """Each about an axis of its own."""
    axes = np.random.default_rng(1).normal(size=(len(rotations), 3))
    turns = degrees * axes / np.linalg.norm(axes, axis=1, keepdims=True)
    return rotations * Rotation.from_rotvec(turns, degrees=True)


@pytest.mark.parametrize(('rate', 'truth_rate'), [(50, 50), (7, 50), (100, 11), (0.1, 50)])
def test_three_degrees_score_three_at_any_rates_and_with_either_sign(rate, truth_rate):
    t, log = stamps(rate, 0.013), truth(stamps(truth_rate))
    log.truth.values[::3] *= -1
    q = off_by(3, tumble(t)).as_quat()
    q[::2] *= -1
    found = score(log, t, q)
    assert (found['rms_deg'], found['max_deg']) == pytest.approx((3, 3), abs=0.01)
    assert f'{found["rms_deg"]:.2f}' == '3.00' and not found['explanations']
    assert 'nees' not in found and json.loads(json.dumps(found, allow_nan=False)) == found


@pytest.mark.parametrize('period', [1, 5])
def test_a_truth_that_is_too_slow_to_interpolate_keeps_its_own_stamps(period):
    t = stamps(20, 0.013)
    found = score(truth(stamps(1 / period)), t, (tumble(t) * TURN).as_quat())
    assert found['rms_deg'] == pytest.approx(5, abs=0.002)
    assert found['compared'] == 200 / period - 1 and 'own stamps' in found['notes'][0]


def test_when_both_are_too_slow_the_cost_of_interpolating_is_said():
    t = stamps(0.25, 1)
    found = score(truth(stamps(0.5)), t, tumble(t).as_quat())
    said = float(found['warnings'][0].split('Up to about ')[1].split('°')[0])
    assert said == pytest.approx(found['rms_deg'], rel=0.2)


def test_gaps_are_not_bridged_and_are_reported():
    t, known = stamps(10), stamps(50)
    t, known = t[(t < START + 30) | (t > START + 50)], known[np.abs(known - START - 120) > 20]
    found = score(truth(known), t, off_by(3, tumble(t)).as_quat())
    assert found['max_deg'] == pytest.approx(3) and found['compared'] == len(t) - 401
    assert found['warnings'] == [
        f'401 of {len(t)} attitudes have no truth beside them, and are not scored.',
        'There are no attitudes for 13% of the truth.',
    ]


def test_rows_that_are_unusable_repeated_or_out_of_order():
    t = stamps(10)
    q = off_by(3, tumble(t)).as_quat() * 2**14  # in fixed point
    q[500], q[600], t[700] = 0, np.nan, np.nan
    found = score(truth(), np.r_[t[900], t[::-1]], np.vstack([[1, 0, 0, 0], q[::-1]]))
    assert found['max_deg'] == pytest.approx(3) and found['estimates'] == 1997
    assert [text.split(' attitudes')[0] for text in found['warnings'][::2]] == ['3 of 2001', '1']
    assert 'lengths such as 1.64e+04' in found['warnings'][1]


def test_the_first_tenth_is_left_for_settling():
    t = stamps(10)
    q = off_by(3, tumble(t)).as_quat()
    q[:199] = [0, 0, 0, 1]
    found = score(truth(), t, q)
    assert found['max_deg'] == pytest.approx(3) and found['settled_from'] == START + 20


def test_sigmas_are_judged_about_the_body_axes():
    t, sigma = stamps(50), np.radians([0.1, 0.5, 2])
    noise = np.random.default_rng(2).normal(size=(len(t), 3)) * sigma
    q = (tumble(t) * Rotation.from_rotvec(noise)).as_quat()
    right, proud = (score(truth(), t, q, np.tile(s, (len(t), 1))) for s in (sigma, sigma / 3))
    assert right['rms_xyz_deg'] == pytest.approx([0.1, 0.5, 2], rel=0.03)
    assert (right['nees'], proud['nees']) == pytest.approx((3, 27), rel=0.03)
    assert (right['within_3_sigma'], proud['within_3_sigma']) == pytest.approx(
        (0.997, 0.683), abs=0.01
    )
    assert score(truth(), t, q, sigma) == right
    assert score(truth(), t, q, 0.01) == score(truth(), t, q, np.full(len(t), 0.01))
    assert 'nees' not in score(truth(), t, q, 0)
    assert 'no usable sigma' in score(truth(), t, q, [0.1, 0.1, np.nan])['warnings'][0]


def w_first(rotations):
    return Rotation.from_quat(np.roll(rotations.as_quat(), 1, axis=1))


MISTAKES = {
    'inverse': lambda t: tumble(t).inv(),
    'w_first': lambda t: w_first(tumble(t)),
    'w_first inverse': lambda t: w_first(tumble(t).inv()),
    'truth_w_first': lambda t: Rotation.from_quat(np.roll(tumble(t).as_quat(), -1, axis=1)),
    'body_turn': lambda t: tumble(t) * TURN.inv(),
    'reference_turn': lambda t: TURN.inv() * tumble(t),
    'body_turn reference_turn': lambda t: OTHER_TURN.inv() * tumble(t) * TURN.inv(),
    'delay': lambda t: tumble(t - 0.25),
    'inverse body_turn delay': lambda t: (tumble(t - 0.25) * TURN.inv()).inv(),
}


@pytest.mark.parametrize('noise_deg', [0, 0.3])
@pytest.mark.parametrize('kinds', MISTAKES)
def test_a_mistake_is_named_and_not_corrected(kinds, noise_deg):
    t = stamps(10)
    given = off_by(noise_deg, MISTAKES[kinds](t))
    found = score(truth(), t, given.as_quat())
    error = (given.inv() * tumble(t)).magnitude()[t >= found['settled_from']]
    assert found['rms_deg'] == pytest.approx(np.degrees(np.sqrt(np.mean(error**2))))
    (why,) = found['explanations']
    assert why['kinds'] == kinds.split() and why['rms_deg'] == pytest.approx(noise_deg, abs=0.01)
    assert why.get('delay_s', 0.25) == pytest.approx(0.25, abs=0.003)
    turns = {'body_turn': TURN, 'reference_turn': OTHER_TURN if 'body' in kinds else TURN}
    for name in turns.keys() & why.keys():
        vector = np.multiply(why[name]['axis'], why[name]['angle_deg'])
        assert vector == pytest.approx(turns[name].as_rotvec(degrees=True), abs=0.1)
    assert len(found['warnings']) == 1 and 'would fall to' in found['warnings'][0]


@pytest.mark.parametrize('delay', [-18, 0.004, 37])
def test_a_delay_is_found_from_milliseconds_to_leap_seconds(delay):
    t = stamps(10)
    (why,) = score(truth(), t, tumble(t - delay).as_quat())['explanations']
    assert why['kinds'] == ['delay'] and why['delay_s'] == pytest.approx(delay, abs=2e-4)


def test_a_filters_own_error_is_not_added_to_the_explanation():
    t = stamps(10)
    small = Rotation.from_rotvec([0, 0, 0.5], degrees=True)
    (why,) = score(truth(), t, (small * off_by(0.4, tumble(t))).inv().as_quat())['explanations']
    assert why['kinds'] == ['inverse'] and why['rms_deg'] == pytest.approx(0.64, abs=0.02)


def test_a_delay_gets_no_credit_for_moving_bad_rows_off_the_truth():
    t = stamps(10)
    given = off_by(0.1, spin(t)).as_quat()
    given[-200:] = off_by(20, spin(t[-200:])).as_quat()
    assert score(truth(motion=spin), t, given)['explanations'] == []


def test_a_steady_spin_cannot_tell_a_delay_from_a_turn():
    t = stamps(10)
    found = score(truth(motion=spin), t, off_by(0.1, spin(t - 0.2)).as_quat())
    by_kind = {why['kinds'][0]: why for why in found['explanations']}
    assert set(by_kind) == {'delay', 'body_turn', 'reference_turn'}
    assert by_kind['delay']['delay_s'] == pytest.approx(0.2, abs=1e-3)
    assert 'cannot tell these apart' in found['warnings'][0]


def test_a_filter_that_is_merely_bad_gets_no_excuse():
    t = stamps(10)
    lost = Rotation.random(len(t), random_state=1)
    wandering = tumble(t) * Rotation.from_rotvec(0.05 * np.sin(np.outer(t, [0.05, 0.08, 0.13])))
    spiked = tumble(t).as_quat()
    spiked[-3:] = [0, 0, 0, 1]
    for q in lost.as_quat(), wandering.as_quat(), spiked:
        assert score(truth(), t, q)['explanations'] == []


@pytest.mark.parametrize('count', [1, 2, 30])
def test_a_few_rows_at_rest(count):
    t = np.arange(count, dtype=float)
    log = log_of(load_config(), Samples(t, np.tile([0, 0, 0, 1.0], (count, 1))))
    assert score(log, list(t), [TURN.as_quat()] * count)['rms_deg'] == pytest.approx(5)


@pytest.mark.parametrize(
    ('t', 'q', 'sigma', 'message'),
    [
        ([0, 1], np.eye(4)[:2], None, r'no overlap.* 0 to 1 s.*2023-11-14.*adding 1700000000 s'),
        ([START + 100], np.eye(4)[:1], None, 'no overlap.*gaps'),
        ([START], np.eye(4), None, r'shapes \(n,\) and \(n, 4\), not \(1,\) and \(4, 4\)'),
        ([START], [[0, 0, 0, 0]], None, 'no row has both'),
        ([], np.empty((0, 4)), None, 'no row has both'),
        ([START], [['x', 0, 0, 1]], None, 'q is no array of numbers'),
        (np.array(['2023-11-14'], 'datetime64[s]'), np.eye(4)[:1], None, 'in seconds'),
        ([START], np.eye(4)[:1], [1, 2], 'sigma must have the shape'),
        ([START], np.eye(4)[:1], -1, 'cannot be negative'),
    ],
)
def test_bad_arrays_are_named(t, q, sigma, message):
    with pytest.raises(InputError, match=message):
        score(truth(np.r_[stamps(1, 0, 10), stamps(1, 190)]), t, q, sigma)


def test_a_log_without_a_truth_is_refused():
    with pytest.raises(InputError, match='has no truth'):
        score(log_of(load_config()), [0], [[0, 0, 0, 1]])
