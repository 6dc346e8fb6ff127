"""What the estimator learns reaches the user, and the next run."""

import dataclasses
import functools
import json
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import rough
from adcs_ros import Estimator, InputError, estimate, load_config, read_log, vectors
from adcs_ros.calibration import FITS
from adcs_ros.checks.audit import audit
from adcs_ros.checks.verdicts import Verdict, judge_values
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings.bag_writer import BagWriter
from adcs_ros.recordings.messages import Messenger, recorded_topics
from adcs_ros.simulation import simulate
from scenarios import GYRO, MAG, NADIR, SUN, Trial, changed, edited, log_of, orbit

rough_log = functools.cache(rough.rough_log)


@pytest.fixture
def files(tmp_path):
    rough.write_csv(rough_log(0), tmp_path / 'log.csv')
    return 'log.csv', '--config', 'log.yaml'


def test_the_summary_the_terminal_and_the_report_say_what_was_found(adcs, files, tmp_path):
    done = adcs('estimate', *files, '--out', 'out')
    summary = json.loads((tmp_path / 'out/summary.json').read_text())
    found = {(one['sensor'], one['kind']): one for one in summary['findings']}
    for key, value, unit in [
        (('mag', 'hard_iron'), rough.HARD_IRON, 'T'),
        (('mag', 'mount'), rough.MOUNT_ERROR, 'rad'),
        (('mag', 'soft_iron'), rough.SOFT_IRON - np.eye(3), '1'),
        (('mag', 'varies_with'), rough.SLOPES, 'T per unit of panels'),
        (('gyro', 'scale'), rough.GYRO_GAIN.diagonal() - 1, '1'),
    ]:
        sigma = np.array(found[key]['sigma'])
        assert (np.abs(found[key]['value'] - np.ravel(value)) < 4 * sigma).all()
        assert sigma.max() < 0.2 * np.abs(value).max() and found[key]['unit'] == unit
    assert re.search(r'mag is mounted 2\.\d+° ± 0\.\d+° off, mostly about y', done.stdout)
    assert summary['body_axes'] == 'sun' and 'those that sun' in done.stdout
    report = (tmp_path / 'out/report.html').read_text('utf-8')
    assert found['mag', 'mount']['text'] in report and 'Housekeeping: panels' in report
    assert 'process None' not in report


def test_a_comparison_gives_each_variant_its_own_findings(adcs, files):
    off = 'estimator.self_calibration=false'
    given, variant = adcs('compare', *files, '--variant', off, '--out', 'out').stdout.split(off, 1)
    assert 'Found that mag has a hard iron' in given and 'Found that' not in variant


def test_with_the_overlay_another_log_is_right_from_its_start(adcs, files, tmp_path):
    done = adcs('calibrate', 'all', *files, '--out', 'all.yaml')
    assert done.returncode == 0 and 'mag has a hard iron' in done.stdout
    other = rough_log(1, 600)
    (tmp_path / 'other.yaml').write_text(other.config.to_yaml())
    calibrated = Trial(other, load_config(tmp_path / 'other.yaml', tmp_path / 'all.yaml'))
    assert calibrated.rms_deg(10, 60) < 0.5 < 2 < Trial(other).rms_deg(0, 60)
    assert calibrated.nees(10) < 6 and not calibrated.faults
    # The overlay is an estimate, so a little of the gyro's 2 % may be left to find.
    assert all(
        f.sensor == 'gyro' and np.abs(f.value).max() < 0.004 for f in calibrated.result.findings
    )


def test_the_next_runs_sigma_covers_what_the_overlay_gets_wrong():
    log = simulate(load_config('orbit_realistic'), 1200).log
    overlay = FITS['all'](log).overlay
    trial = Trial(log, changed(log.config, **overlay))
    assert 0 < overlay['estimator']['calibration_sigma'] < np.radians(2)
    assert trial.nees(120) < 11.3  # its errors are constant, so this is one draw of χ²(3): 99 %
    del overlay['estimator']['calibration_sigma']
    assert Trial(log, changed(log.config, **overlay)).nees(120) > 11.3


def test_a_fit_on_top_of_a_calibration_gives_the_whole_values():
    log, turned = rough_log(0), Rotation.from_euler('x', 2, degrees=True) * rough.MOUNT
    wrong = {
        'hard_iron': [-5e-6, 0, 5e-6],
        'soft_iron': np.diag([0.97, 1.0, 1.03]).tolist(),
        'slopes': {'panels': [[0, 2e-6, 0], [0, 0, 2e-6]]},
        'mount': turned.as_quat().tolist(),
    }
    gyro = {'gain': np.diag([1.0, 1.02, 0.98]).tolist()}
    told = changed(log.config, sensors={'mag': wrong, 'gyro': gyro}, estimator={'filter': 'triad'})
    sensors = FITS['all'](dataclasses.replace(log, config=told)).overlay['sensors']
    mag, true_mount = sensors['mag'], Rotation.from_rotvec(rough.MOUNT_ERROR) * rough.MOUNT
    assert mag['hard_iron'] == pytest.approx(rough.HARD_IRON, abs=3e-7)
    assert mag['slopes']['panels'] == pytest.approx(rough.SLOPES, abs=3e-7)
    assert mag['soft_iron'] @ Rotation.from_quat(mag['mount']).inv().as_matrix() == pytest.approx(
        rough.SOFT_IRON @ true_mount.inv().as_matrix(), abs=5e-3
    )
    # The rate about z hardly changes, so its gain looks like a bias.
    gain = np.array(sensors['gyro']['gain'])
    assert gain[:, :2] == pytest.approx(rough.GYRO_GAIN[:, :2], abs=3e-3)


def test_sound_sensors_get_an_empty_overlay():
    outcome = FITS['all'](simulate(orbit(), 600).log)
    assert outcome.overlay == {} and 'no error' in outcome.verdicts[0]


def test_a_field_that_is_not_known_is_refused_with_the_way_out():
    with pytest.raises(InputError, match='environment.lab.field, or use adcs calibrate mag'):
        FITS['all'](log_of(load_config('imu')))


def test_one_sample_at_a_time_finds_the_same():
    log = rough_log(1, 600)
    estimator = Estimator(changed(log.config, estimator={'max_delay': 0}))
    assert (estimator.findings, estimator.body_axes) == ([], '')
    rows = [(t, n, v) for n, s in log.sensors.items() for t, v in zip(s.t, s.values, strict=True)]
    for t, name, values in sorted(rows, key=lambda row: row[0]):
        estimator.add(name, t, values)
    estimator.add('panels', t + 1e-3, (np.nan, np.nan))  # so that the last stamp settles
    result = estimate(log)
    assert estimator.findings == result.findings != [] and estimator.body_axes == result.body_axes


def test_housekeeping_comes_back_from_a_bag(tmp_path):
    log = rough_log(1, 600)
    writer = BagWriter(tmp_path / 'bag', log.config, recorded_topics(log.config))
    for name, samples in log.sensors.items():
        for t, data in zip(samples.t, Messenger(log.config).sensor(name, samples), strict=True):
            writer.write(name, int(t * 1e9), data)
    writer.close()
    read = read_log(tmp_path / 'bag')
    assert (read.sensors['panels'].values == log.sensors['panels'].values).all()
    assert 'varies_with' in [finding.kind for finding in estimate(read).findings]


def test_housekeeping_may_be_zero_or_still_but_must_be_numbers():
    def problems(value):
        verdict, samples = Verdict('panels'), Samples(np.arange(20.0), np.full((20, 2), value))
        judge_values(verdict, rough_log(1, 600).config, 'panels', samples)
        return verdict.problems

    assert problems(0.0) == problems(21.5) == [] and 'NaN' in problems(np.nan)[0]


def test_the_iron_and_the_vectors_honour_axes_and_slopes():
    log = rough_log(0)
    known = {
        'mount': (Rotation.from_rotvec(rough.MOUNT_ERROR) * rough.MOUNT).as_quat().tolist(),
        'slopes': {'panels': rough.SLOPES.tolist()},
    }
    told = changed(log.config, sensors={'mag': known})
    overlay = FITS['mag'](dataclasses.replace(log, config=told)).overlay
    assert overlay['sensors']['mag']['hard_iron'] == pytest.approx(rough.HARD_IRON, abs=1e-7)
    mag = vectors(dataclasses.replace(log, config=changed(told, **overlay)))['mag']
    to_ref = Rotation.from_quat(log.truth.values[np.searchsorted(log.truth.t, mag.t)])
    assert (to_ref.apply(mag.body) - mag.reference).std() == pytest.approx(MAG['sigma'], rel=0.1)


@pytest.mark.parametrize('name', ['mag', 'sun', 'gyro'])
@pytest.mark.parametrize(
    ('order', 'signs'),
    [([0, 1, 2], [1, -1, -1]), ([0, 1, 2], [-1, 1, 1]), ([2, 0, 1], [-1, -1, -1])],
)
def test_the_audit_gives_the_one_line_that_mends_a_sensor(name, order, signs):
    sensors = {'gyro': GYRO, 'mag': MAG, 'sun': SUN, 'nadir': NADIR}
    sensors[name] = sensors[name] | {'mount': rough.MOUNT.as_quat().tolist()}
    right = simulate(orbit(sensors, truth={'angular_velocity': [0.05, 0.06, 0.1]}), 600).log
    wrong = edited(right, name, lambda values: values[:, order] * signs).sensors
    (warning,) = audit(wrong, right.config)
    ((whose, axes),) = re.findall(r'(\w+) "axes: \[(.*?)\]"', warning)
    mended = changed(right.config, sensors={whose: {'axes': axes.split(', ')}})
    relabelled = wrong[name].values @ mended.sensors[name].relabelling.T
    assert (relabelled == right.sensors[name].values).all() and audit(wrong, mended) == []


def test_an_eclipse_that_comes_early_by_a_wrong_clock_is_no_fault():
    trial = Trial(simulate(load_config('orbit_realistic'), 1900).log)
    (clock,) = [finding for finding in trial.result.findings if finding.sensor == 'orbit']
    assert clock.value > 30
    assert trial.health['sun'].condition.name == 'ECLIPSED' and not trial.faults
