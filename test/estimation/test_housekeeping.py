"""A magnetometer that is faster than the housekeeping which its offset follows."""

import dataclasses

import numpy as np
import pytest
from test_self_calibration import OFFSET, tumbling

from adcs_ros.estimation.aiding import bias_slopes
from adcs_ros.estimation.core import sample_table as columns
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.planning.build import build
from adcs_ros.estimation.planning.plan import Plan
from adcs_ros.estimation.self_calibration.history import History
from adcs_ros.numerics.samples import Samples
from adcs_ros.sensors.model import Kind
from rough import PANELS, SLOPES
from scenarios import GYRO, MAG, SUN, Trial, changed, edited, orbit

SMOOTH = PANELS | {'holds': False}


def panel_currents(t):
    """Each panel is dark for half of a turn."""
    return 0.5 * np.maximum(np.sin(np.outer(t, [0.06, 0.1])), 0)


@pytest.mark.parametrize(
    ('keys', 'readings', 'age', 'expected'),
    [
        pytest.param(SMOOTH, [1, 2, 3], 0.4, 3.4, id='a ramp'),
        pytest.param(SMOOTH, [1, 2, 3], 9, 4, id='a channel that has stopped'),
        pytest.param(SMOOTH, [1, 1, 3], 0.4, 3, id='a switch'),
        pytest.param(SMOOTH, [1, 3, 2], 0.4, 2, id='a peak'),
        pytest.param(PANELS, [1, 2, 3], 0.4, 3, id='commands, which hold'),
    ],
)
def test_a_reading_is_carried_along_its_trend_to_each_sample(keys, readings, age, expected):
    setup = FilterSetup(orbit({'mag': MAG | {'varies_with': ['panels']}, 'panels': keys}))
    estimator = build(setup, Plan.configured(setup))[0][0]
    parts = _, housekeeping, sensors = estimator.bank, estimator.housekeeping, estimator.sensors
    link = housekeeping.links[0]
    sensors.each[link.source].period = 1.0
    for t, reading in enumerate(readings):
        sensors.now = t
        bias_slopes.take(*parts, link.source, np.array([reading, 0.0]))
    sensors.now += age
    bias_slopes.follow(*parts, link.sensor)
    assert link.value == pytest.approx(expected)


def test_the_panels_slopes_are_learnt_from_slower_readings():
    log = tumbling(400, {'gyro': GYRO, 'mag': MAG | {'rate': 20, 'sigma': 1e-7}, 'sun': SUN})
    t = log.sensors['mag'].t
    currents = panel_currents(t - t[0])
    log = edited(log, 'mag', lambda v: v + OFFSET + currents @ SLOPES)
    config = changed(log.config, sensors={'mag': {'varies_with': ['panels']}, 'panels': SMOOTH})
    sensors = log.sensors | {'panels': Samples(t[::20], currents[::20])}
    trial = Trial(dataclasses.replace(log, config=config, sensors=sensors))
    findings = {finding.kind: finding.value for finding in trial.result.findings}
    assert set(findings) == {'hard_iron', 'varies_with'}
    assert np.ravel(findings['varies_with']) == pytest.approx(
        SLOPES.ravel(), abs=0.03 * SLOPES.max()
    )
    assert trial.rms_deg(200) < 0.2 and trial.nees(200) < 6


def kept_for_a_fit(channel, readings_a_second):
    """The stamps of a magnetometer at 20 Hz that varies with the channel."""
    stamps = np.arange(200 * readings_a_second) / readings_a_second, np.arange(4000) / 20
    rows = np.zeros((sum(map(len, stamps)), columns.FULL))
    rows[:, columns.T], count = np.concatenate(stamps), len(stamps[0])
    rows[:count, columns.CHANNELS] = channel(stamps[0])
    rows[count:, columns.SENSOR] = rows[count:, columns.VALUE] = 1
    history = History([Kind.HOUSEKEEPING, Kind.DIRECTION], {}, len(rows), {1: [(0, 0)]})
    history.add(rows[np.argsort(rows[:, columns.T], kind='stable')])
    kept = history.for_fit().rows
    return kept[kept[:, columns.SENSOR] == 1, columns.T]


@pytest.mark.parametrize('readings_a_second', [1, 20])
def test_a_fit_leaves_out_the_samples_beside_a_switch_and_keeps_those_on_a_slope(readings_a_second):
    whole = len(kept_for_a_fit(np.zeros_like, readings_a_second))
    on_slopes = kept_for_a_fit(lambda t: panel_currents(t)[:, 0], readings_a_second)
    switched = kept_for_a_fit(lambda t: (t + 10) // 20 % 2, readings_a_second)
    assert len(on_slopes) > 0.9 * whole and len(switched) > 0.85 * whole
    assert not ((switched + 10) % 20 < 1).any()
