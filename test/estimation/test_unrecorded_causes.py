"""Errors that follow housekeeping which is not in the log, and so cannot be learnt."""

import numpy as np
from test_self_calibration import tumbling

from scenarios import Trial, edited


def by_panels(log):
    """The field of currents that follow the Sun."""
    return 2e-6 * np.maximum(log.sensors['sun'].values, 0)[:, [1, 2, 0]] ** 2


def by_torquers(log):
    """The field of rods that are on for 3 s in 10, in a new direction each time."""
    count = len(log.sensors['mag'].t)
    fields = np.random.default_rng(0).normal(0, 8e-6, (count // 10 + 1, 3))
    return fields.repeat(10, axis=0)[:count] * (np.arange(count) % 10 >= 7)[:, None]


def test_the_uncertainty_covers_a_wandering_offset_and_says_why():
    log = tumbling(2000)
    trial = Trial(edited(log, 'mag', lambda v: v + by_panels(log)))
    assert trial.fooled_share() < 0.02
    assert any('mag' in text and 'varies_with' in text for text in trial.result.warnings)


def test_a_step_of_such_an_offset_is_no_fault():
    log = tumbling(2000)
    step = np.outer(log.sensors['mag'].t > log.truth.t[0] + 1500, [4e-6, -3e-6, 2e-6])
    trial = Trial(edited(log, 'mag', lambda v: v + by_panels(log) + step))
    assert not [e for e in trial.faults if e.isolated and trial.since_start(e) > 1500]
    assert trial.fooled_share(1500) < 0.02 and trial.rms_deg(1600) < 2


def test_pulses_are_skipped_and_named_and_the_magnetometer_is_kept():
    log = tumbling(900)
    clean, trial = Trial(log), Trial(edited(log, 'mag', lambda v: v + by_torquers(log)))
    assert any('mag is disturbed in pulses' in text for text in trial.result.warnings)
    assert not [e for e in trial.faults if e.isolated and trial.since_start(e) > 100]
    assert trial.rms_deg(400) < 1.5 * clean.rms_deg(400)
