"""What is done for speed gives what the long way round gives."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from adcs_ros.estimation.estimator import EstimatorCore
from adcs_ros.estimation.results import Condition
from adcs_ros.estimation.runtime.interpolation import Cubics
from adcs_ros.estimation.self_calibration.evidence import weigh_subsets
from adcs_ros.geometry import algebra
from adcs_ros.geometry import kernels as g
from adcs_ros.simulation import simulate
from scenarios import GYRO, MAG, SUN, Trial, changed, edited, orbit, run

FAST = {name: keys | {'rate': 50} for name, keys in [('gyro', GYRO), ('mag', MAG), ('sun', SUN)]}


@pytest.mark.parametrize('name', ['field', 'sun', 'position'])
def test_interpolated_references_are_the_worlds_own(name):
    config = orbit()
    function, start = getattr(config.world(), name), simulate(config, 1).log.truth.t[0]
    t = start + np.random.default_rng(0).uniform(0, 6000, 300)
    exact, cubics = function(t), Cubics(function, t)
    size = np.abs(exact).max()
    assert np.abs(cubics.value() - exact).max() < 1e-6 * size
    assert np.abs(cubics.rate() - function(t + 0.5) + function(t - 0.5)).max() < 1e-6 * size
    assert (Cubics(function, t[7:8]).value() == cubics.value()[7]).all()


@pytest.mark.parametrize('angle', [0, 1e-9, 0.01, 0.054, 0.056, 3])
def test_a_small_turns_series_is_exact(angle):
    turn = g.rotation_onto((2.0, 0.0, 0.0), (np.cos(angle), np.sin(angle), 0.0))
    assert turn == pytest.approx((0, 0, angle), rel=1e-15, abs=0)


def test_conditioning_gives_each_subset_the_cost_of_its_own_model():
    rng = np.random.default_rng(0)
    H, y = rng.normal(size=(20, 9)), rng.normal(size=20)
    members, off = np.split(rng.permutation(9)[:8], [3, 5, 6]), rng.choice([1e-10, 0.1], 9)
    covariance = np.linalg.inv(H.T @ H + np.eye(9))
    subsets, costs = weigh_subsets(covariance @ H.T @ y, covariance, members, off)

    def cost_of(subset):
        variance = np.ones(9)
        for at, is_in in zip(members, subset, strict=True):
            variance[at] = 1 if is_in else off[at]
        return -2 * multivariate_normal(cov=H * variance @ H.T + np.eye(20)).logpdf(y)

    assert len(np.unique(subsets, axis=0)) == 16
    assert costs == pytest.approx([cost_of(subset) - cost_of([True] * 4) for subset in subsets])


def settled(log, config, cuts=()):
    estimator = EstimatorCore(config.for_estimator())
    estimator.add(log.sensors)
    for t in *cuts, np.inf:
        estimator.settle(log.truth.t[0] + t)
    return estimator.state.bank


@pytest.mark.parametrize('process', ['gyro', 'dynamics'])
def test_pools_give_what_fusing_each_sample_gives(process):
    log = simulate(orbit(FAST, estimator={'process': process}), 100).log
    configs = log.config, changed(log.config, estimator={'fault_handling': False})
    pooled, each = (Trial(log, config) for config in configs)
    late = pooled.t > 30
    assert np.abs((pooled.error - each.error) / each.result.sigma)[late].mean() < 0.2
    slow, fast = (settled(log, config) for config in configs)
    assert slow.filters[0].P[:3, :3].trace() == pytest.approx(
        fast.filters[0].P[:3, :3].trace(), rel=0.1
    )
    assert slow.monitors.glr.updates < fast.monitors.glr.updates / 5


@pytest.mark.parametrize('n', [3, 8, 13])
def test_products_in_lanes_are_numpys(n):
    """`test_filters.py` compares the compiled kernels with these plain ones."""
    rng = np.random.default_rng(n)
    P, Phi, scratch = rng.normal(size=(3, 16, 16))
    thin, wide, P = rng.normal(size=(16, 3)), np.zeros((3, 16)), P @ P.T
    whole = np.eye(n)
    whole[:2, :3] = Phi[:2, :3]
    expected = whole @ P[:n, :n] @ whole.T
    expected -= thin[:n] @ thin[:n].T @ expected
    algebra.transform(P, Phi, (2, 3), n, scratch)
    algebra.multiply_transposed(wide, thin, P, n, n)
    algebra.subtract_product(P, thin, wide, n, n)
    assert P[:n, :n] == pytest.approx(expected)


def test_pooled_monitors_follow_the_slope_of_the_covariance():
    log = simulate(orbit(FAST), 60).log
    louder = changed(log.config, sensors={'gyro': {'noise_density': GYRO['noise_density'] * 1.01}})
    bank, other = settled(log, log.config), settled(log, louder)
    slope = (other.filters[0].P - bank.filters[0].P)[:3, :3] / np.log(1.01**2)
    assert bank.monitors.glr.updates < 6000 / 5
    assert np.abs(bank.monitors.white_fit.P_slope[:3, :3] - slope).max() < 0.1 * slope.max()


def test_pools_do_not_depend_on_how_the_samples_were_cut():
    log = simulate(orbit(FAST), 20).log
    whole, cut = settled(log, log.config), settled(log, log.config, np.arange(0, 20, 0.37))
    assert whole.monitors.white_fit.score == cut.monitors.white_fit.score != 0


@pytest.mark.parametrize(
    ('sensor', 'offset'), [('mag', [7e-7, 0, 5e-7]), ('gyro', [3e-4, 0, 3e-4]), ('sun', [0, 0, 0])]
)
def test_pooled_samples_show_a_fault_that_is_inside_the_gate(sensor, offset):
    fault = {'kind': 'biased', 'offset': offset, 'start': 100, 'duration': 100}
    # In this tumble the offset is across the field. One along it hardly changes the direction.
    trial = run(orbit(FAST | {sensor: FAST[sensor] | {'faults': [fault]}}, seed=0), 150)
    found = [(e.sensor, e.condition) for e in trial.faults if trial.since_start(e) > 100]
    assert found[:1] == [(sensor, Condition.BIASED)] * any(offset)
    assert len(found) == len(trial.faults)


def test_the_monitors_follow_a_calibration_that_is_still_poorly_known():
    """Its states take up part of each residual. Without them the slope is off by half."""
    log = edited(simulate(orbit(estimator={'process': 'gyro'}), 90).log, 'mag', lambda v: v + 5e-6)
    estimator = EstimatorCore(log.config.for_estimator())
    estimator.add(log.sensors)
    estimator.settle(log.truth.t[0] + 60)
    estimator.fit_calibration()
    estimator.state.trigger.may_stop = False
    louder = estimator.fork()
    louder.state.bank.model.gyro_variance *= 1.01
    estimator.settle(), louder.settle()
    bank, other = estimator.state.bank, louder.state.bank
    slope = (other.filters[0].P - bank.filters[0].P)[:3, :3] / np.log(1.01)
    assert bank.model.index.states > 18
    assert np.abs(bank.monitors.white_fit.P_slope[:3, :3] - slope).max() < 0.1 * slope.max()
