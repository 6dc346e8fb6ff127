"""The public estimator that takes one sample at a time."""

import itertools

import numpy as np
import pytest
from test_live_estimator import SET_UPS, arrivals

from adcs_ros import Estimator, InputError, estimate, load_config
from adcs_ros.simulation import simulate
from scenarios import MAG, changed, orbit

FIELDS = 't', 'q', 'sigma', 'covariance', 'rate', 'bias', 'status'


def assert_is_row(now, result, row):
    for name in FIELDS:
        assert np.array_equal(getattr(now, name), getattr(result, name)[row]), name


def assert_same_rows(log, read_after_each_sample):
    estimator, result = Estimator(log.config), estimate(log)
    rows = {t: row for row, t in enumerate(result.t)}
    for t, samples in itertools.groupby(arrivals(log), lambda sample: sample[2]):
        for _, name, _, values in samples:
            estimator.add(name, t, values)
            if read_after_each_sample:
                assert estimator.latest is None or estimator.latest.t <= t
        if t in rows:
            assert_is_row(estimator.latest, result, rows.pop(t))
    assert not rows


@pytest.mark.parametrize('name', SET_UPS)
def test_the_latest_after_each_stamp_is_that_row_of_a_replay(name):
    assert_same_rows(simulate(SET_UPS[name], 8).log, False)


@pytest.mark.parametrize('name', ['cage', 'infrared by GPS', 'free-running arrays'])
def test_reading_in_the_middle_of_a_stamp_changes_nothing(name):
    assert_same_rows(simulate(SET_UPS[name], 4).log, True)


def test_a_lone_magnetometer_gives_the_same_rows():
    config = orbit({'mag': MAG}, estimator={'process': 'dynamics'}, spacecraft={'inertia_sigma': 0})
    assert_same_rows(simulate(config, 320).log, False)


def test_late_samples_and_time_offsets_end_as_in_a_replay():
    config = changed(load_config('table_cage'), sensors={'mag': {'time_offset': -0.8}})
    log, rng = simulate(config, 40).log, np.random.default_rng(0)
    estimator = Estimator(config)
    for count, (_, name, t, values) in enumerate(arrivals(log, lambda _: rng.uniform(0, 0.4))):
        estimator.add(name, t, values)
        if count % 3500 == 3499:
            assert estimator.latest.t > t - 1
    result = estimate(log)
    assert_is_row(estimator.latest, result, -1)
    assert not estimator.warnings


def test_there_is_no_estimate_before_the_first_and_a_sample_that_is_too_late_is_named():
    config = load_config('orbit')
    estimator, t = Estimator(config), config.start_stamp()
    assert estimator.latest is None
    estimator.add('gyro', t, (0.01, 0, 0))
    estimator.add('sun', t - 5, (1, 0, 0))
    assert estimator.latest.t == t and estimator.latest.status == 0
    assert any('sun is late' in warning for warning in estimator.warnings)


@pytest.mark.parametrize(
    ('sample', 'cause'),
    [
        (('giro', 1.0, (0, 0, 0)), 'no sensor "giro"; use gyro'),
        (('gyro', 1.0, (0, 0)), 'has 3 numbers, not 2'),
        (('gyro', 1.0, 'abc'), 'not made of numbers'),
        (('gyro', np.nan, (0, 0, 0)), 'the stamp nan'),
    ],
)
def test_a_bad_sample_is_refused_with_its_cause(sample, cause):
    with pytest.raises(InputError, match=cause):
        Estimator(load_config('orbit')).add(*sample)
