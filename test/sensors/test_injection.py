"""Faults on real and recorded samples."""

import json

import numpy as np
import pytest

from adcs_ros import InputError, load_config, read_log
from adcs_ros.configuration.pending_faults import injectors
from adcs_ros.nodes.starting.graph import for_playback
from adcs_ros.numerics.samples import Samples
from adcs_ros.simulation import simulate, write_bag

T = 1.8e9 + np.arange(4000) / 10
RAW = Samples(T, np.column_stack([np.arange(4000.0), np.full(4000, 20), np.full(4000, -40)]))


def spoilt(*faults, cuts=1):
    """A magnetometer in µT, whose raw y is its own −x."""
    mag = {'unit': 'uT', 'sigma': 1e-7, 'axes': ['-y', 'x', 'z'], 'faults': [*faults]}
    keys = f'sensors.mag={mag}'
    injector = injectors(load_config('imu', overrides=[keys]), {})['mag']
    return Samples.join(
        [injector.spoil(RAW[rows]) for rows in np.array_split(np.arange(4000), cuts)]
    )


def test_each_kind_acts_in_its_own_time_on_the_sensors_own_axes():
    span, during = {'start': 100, 'duration': 200}, slice(1000, 3000)
    change = spoilt({'kind': 'biased', 'offset': [5e-6, 0, 0]} | span).values - RAW.values
    assert change[during] == pytest.approx(np.tile([0, -5, 0], (2000, 1)))
    assert not change[:1000].any() and not change[3000:].any()
    noise = spoilt({'kind': 'noisy', 'factor': 3} | span).values - RAW.values
    assert noise[during].std() == pytest.approx(0.1 * np.sqrt(3**2 - 1), rel=0.05)
    assert (spoilt({'kind': 'stuck'} | span).values[during] == [1000, 20, -40]).all()
    clipped = spoilt({'kind': 'saturated', 'limit': 3e-5} | span).values[during]
    assert clipped == pytest.approx(np.tile([30, 20, -30], (2000, 1)))
    assert len(spoilt({'kind': 'silent'} | span)) == 2000


def test_batches_change_nothing():
    faults = {'kind': 'noisy', 'start': 30}, {'kind': 'stuck', 'start': 200, 'duration': 50}
    assert np.array_equal(spoilt(*faults).values, spoilt(*faults, cuts=37).values)


def test_a_fault_that_cannot_be_given_is_refused():
    config = load_config('orbit', overrides=['sensors.gps={type: gps, faults: [{kind: noisy}]}'])
    with pytest.raises(InputError, match='cannot be made noisy'):
        injectors(config, {})


def test_a_bag_gets_the_faults_that_it_lacks_and_no_other_twice(adcs, tmp_path):
    own = 'sensors.sun.faults=[{kind: biased, offset: [0, 0.003, 0], start: 5}]'
    write_bag(simulate(load_config('table_cage', overrides=[own]), 60), tmp_path / 'bag')
    log = read_log(tmp_path / 'bag')
    assert not injectors(log.config, log.faults)
    assert not for_playback(log.config, log.faults).sensors['sun'].faults

    given = [
        'sensors.gyro.faults=[{kind: biased, offset: [0, 0, 1], start: 20, duration: 10}]',
        'requirements={recovery_s: 0.05, recovered_deg: 0.3}',
    ]
    adcs('estimate', 'bag', '--out', 'out', *(word for text in given for word in ('--set', text)))
    summary = json.loads((tmp_path / 'out/summary.json').read_text())
    assert summary['max_deg'] > 1 and not summary['requirements']['recovery']['passed']
