"""Each calibration recovers what was put in, and refuses a recording that cannot show it."""

import csv
import dataclasses
import gzip

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from adcs_ros import InputError, estimate, load_config, read_log
from adcs_ros.analysis.accuracy import accuracy
from adcs_ros.calibration import FITS
from adcs_ros.calibration.allan_variance import allan_variance
from adcs_ros.configuration.loading import Layer
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings.reading import read_layered
from adcs_ros.simulation import simulate, write_bag
from adcs_ros.world.mocap import Mocap
from scenarios import GYRO, MAG, changed, log_of, orbit

HARD = [4e-6, -7e-6, 11e-6]
SOFT = [[1.08, 0.03, -0.02], [0.03, 0.95, 0.04], [-0.02, 0.04, 0.98]]
TUMBLE = {'truth': {'angular_velocity': [0.1, 0.12, 0.3]}}
SPIN = {
    'truth': {'attitude': [0, 0, 0, 1], 'angular_velocity': [0, 0, 0.2]},
    'table': {'offset': [0, 0, -2e-4]},
}
ROCKING = {'truth': {'angular_velocity': [0.6, -0.5, 0.3]}, 'table': {'offset': [0, 0, -5e-3]}}
AS_CONFIGURED = {'estimator': {'self_calibration': False, 'process': 'gyro'}}


def table(**sections):
    return changed(load_config('table_cage'), **sections)


def recorded(true_config, seconds, told=None, **fields):
    """A log of one testbed, to be read as if it were another."""
    return dataclasses.replace(
        simulate(true_config, seconds).log, config=told or true_config, **fields
    )


def assert_honest(outcome, name, true_value, bound):
    finding = outcome.findings[name]
    miss = np.abs(np.ravel(finding.value) - np.ravel(true_value))
    assert miss.max() < bound
    assert (miss < 4 * np.ravel(finding.sigma)).all() and np.max(finding.sigma) < bound


@pytest.mark.parametrize('truth', ['with a truth', 'by strength alone'])
def test_iron_against_igrf(truth):
    told = orbit({'mag': MAG}, **TUMBLE)
    log = recorded(
        changed(told, sensors={'mag': {'hard_iron': HARD, 'soft_iron': SOFT}}), 3000, told
    )
    outcome = FITS['mag'](log if truth == 'with a truth' else dataclasses.replace(log, truth=None))
    assert_honest(outcome, 'sensors.mag.hard_iron', HARD, 1e-7)
    assert_honest(outcome, 'sensors.mag.soft_iron', SOFT, 3e-3)
    assert outcome.findings['mag.residual_after'].value == pytest.approx(MAG['sigma'], rel=0.1)


def test_iron_against_the_cage_removes_the_error_in_attitude():
    iron = {'mag': {'hard_iron': HARD, 'soft_iron': SOFT}}
    told = table(sensors={'sun': None, 'nadir': None}, **ROCKING, **AS_CONFIGURED)
    log = recorded(changed(told, sensors=iron), 200, told)
    mended = changed(told, **FITS['mag'](log).overlay)
    before, after = (
        accuracy(estimate(log, config), log.truth).rms_deg for config in (told, mended)
    )
    assert after < 0.3 and before > 3


def test_iron_against_an_unknown_constant_field():
    rng, config = (
        np.random.default_rng(0),
        load_config(overrides=['sensors.mag={type: magnetometer, unit: uT}']),
    )
    field = Rotation.random(500, rng).apply([0, 20, -44]) @ np.array(SOFT).T + np.multiply(
        HARD, 1e6
    )
    field[::50] = 400  # a magnet passing
    samples = Samples(np.arange(500.0), field + rng.normal(size=field.shape) * 0.2)
    outcome = FITS['mag'](log_of(config, mag=samples))
    assert_honest(outcome, 'sensors.mag.hard_iron', HARD, 1e-7)
    assert_honest(outcome, 'sensors.mag.soft_iron', SOFT / np.cbrt(np.linalg.det(SOFT)), 3e-3)


def test_the_allan_variance_of_a_ramp_is_the_closed_form():
    sizes = np.array([1, 4, 16])
    assert allan_variance(0.3 * np.arange(200.0)[:, None], sizes)[:, 0] == pytest.approx(
        (0.3 * sizes) ** 2 / 2
    )


def resting_gyro(seconds, density=2e-4, walk=1e-5):
    rng, t = np.random.default_rng(1), np.arange(seconds * 20) / 20
    white, steps = rng.normal(size=(2, len(t), 3))
    rates = 0.01 + white * density * np.sqrt(20) + np.cumsum(steps, axis=0) * walk / np.sqrt(20)
    return log_of(load_config(overrides=['sensors.gyro.type=gyro']), gyro=Samples(t, rates))


def test_a_gyros_noise_density_and_bias_walk():
    outcome = FITS['gyro'](resting_gyro(7200))
    assert_honest(outcome, 'sensors.gyro.noise_density', 2e-4, 4e-6)
    assert_honest(outcome, 'sensors.gyro.bias_walk', 1e-5, 2e-6)


def test_a_short_log_gives_no_bias_walk():
    outcome = FITS['gyro'](resting_gyro(60, walk=1e-6))
    assert list(outcome.overlay['sensors']['gyro']) == ['noise_density']
    assert 'Record for ten times as long' in outcome.advice[0]


@pytest.mark.parametrize(
    ('optics', 'bound'), [({}, 0.2), ({'centre': [16.1, 11.1], 'distortion': 0.04}, 0.6)]
)
def test_an_arrays_mount_centre_and_distortion(optics, bound):
    array = {'type': 'infrared', 'mount': [0.5] * 4}
    told = orbit({'gyro': GYRO, 'ir': array}, spacecraft={'inertia': [0.04, 0.03, 0.02]}, **TUMBLE)
    crooked = Rotation.from_rotvec([1.8, -1.92, 1.44], degrees=True) * Rotation.from_quat(
        array['mount']
    )
    true = changed(told, sensors={'ir': {'mount': crooked.as_quat().tolist(), **optics}})
    found = changed(told, **FITS['ir'](recorded(true, 1500, told)).overlay).sensors['ir']
    assert np.degrees((Rotation.from_quat(found.mount) * crooked.inv()).magnitude()) < bound
    ours, theirs = (
        Rotation.from_quat(a.mount).apply(a.optics.pixel_directions())
        for a in (found, true.sensors['ir'])
    )
    assert np.degrees(np.linalg.norm(ours - theirs, axis=1).mean()) < 0.1


def test_the_sweep_shows_the_matrix_and_the_room():
    matrix, room = [[7e-5, 3e-6, 0], [-2e-6, 9e-5, 1e-6], [4e-6, 0, 6e-5]], [3e-6, 1.8e-5, -4.5e-5]
    told = load_config('table_cage', 'cage_sweep')
    log = recorded(
        changed(told, cage={'matrix': matrix}, environment={'lab': {'field': room}}), 60, told
    )
    outcome = FITS['cage'](log)
    assert_honest(outcome, 'cage.matrix', matrix, 2e-7)
    assert_honest(outcome, 'environment.lab.field', room, 1e-7)
    assert outcome.overlay['cage']['lag'] == pytest.approx(0.1, abs=0.005)  # measured a step later


@pytest.mark.parametrize('truth', ['with a truth', 'from the sensors'])
def test_an_offset_of_200_microns_to_5(truth):
    offset, sliders = (
        [9.6e-5, -7.2e-5, -1.6e-4],
        [{'direction': axis, 'mass': 0.7} for axis in np.eye(3).tolist()],
    )
    told = table(
        table={'offset': [0, 0, 0], 'sliders': sliders}, truth={'attitude': [0.1, 0.2, 0, 0.975]}
    )
    log = recorded(changed(told, truth={'offset': offset}), 120, told)
    outcome = FITS['balance'](
        log if truth == 'with a truth' else dataclasses.replace(log, truth=None)
    )
    assert np.linalg.norm(np.subtract(outcome.overlay['table']['offset'], offset)) < 5e-6
    moved = offset + np.array(outcome.findings['balance.slider_travel'].value) * 0.7 / 14
    assert moved == pytest.approx(told.table.balanced_offset, abs=5e-6)


def test_a_sensor_and_a_truth_that_are_30_ms_off():
    told = table(**ROCKING, **AS_CONFIGURED)
    log = recorded(changed(told, sensors={'mag': {'time_offset': -0.03}}), 600, told)
    log = dataclasses.replace(log, truth=Samples(log.truth.t - 0.03, log.truth.values))
    outcome = FITS['clock'](log)
    assert_honest(outcome, 'sensors.mag.time_offset', -0.03, 1e-3)
    assert_honest(outcome, 'truth.time_offset', 0.03, 1e-3)
    assert_honest(outcome, 'sensors.accel.time_offset', 0, 1e-3)
    mended = changed(told, sensors=outcome.overlay['sensors'])
    before, after = (estimate(log, c).innovations['mag'].nis.mean() for c in (told, mended))
    assert after < 1.2 < before


def test_a_y_up_motion_capture_is_aligned():
    log = simulate(table(**ROCKING), 120).log
    world, mount = (
        Rotation.from_euler('zx', [130, 2], degrees=True),
        Rotation.from_euler('xyz', [20, -35, 100], degrees=True),
    )
    y_up = Rotation.from_matrix([[1, 0, 0], [0, 0, 1], [0, -1, 0]])
    poses = Samples(
        log.truth.t, (y_up * world * Rotation.from_quat(log.truth.values) * mount).as_quat()
    )
    told = changed(log.config, truth={'mode': 'mocap', 'mocap': {'up': 'y'}})
    outcome = FITS['mocap'](
        dataclasses.replace(log, config=told, truth=Mocap(told.truth).attitudes(poses))
    )
    aligned = Mocap(changed(told, **outcome.overlay).truth).attitudes(poses)
    miss = Rotation.from_quat(aligned.values).inv() * Rotation.from_quat(log.truth.values)
    assert np.degrees(miss.magnitude()).max() < 0.15


@pytest.mark.parametrize(
    ('kind', 'sections', 'advice'),
    [
        ('mag', SPIN | {'cage': None}, 'about all three axes'),
        ('gyro', {}, 'not at rest'),
        ('cage', {}, 'cage_sweep'),
        ('balance', SPIN, 'hardly tilts'),
        ('clock', SPIN, 'Rock it'),
        ('mocap', SPIN, 'rocking it'),
        (
            'ir',
            SPIN | {'sensors': {'ir': {'type': 'infrared', 'mount': [1, 0, 0, 0]}}},
            'never shows',
        ),
        ('ir', {}, 'type infrared'),
    ],
)
def test_a_motion_that_cannot_show_the_answer_is_refused(kind, sections, advice):
    with pytest.raises(InputError, match=advice):
        FITS[kind](simulate(table(**sections), 60).log)


def test_the_command_writes_an_overlay_and_spares_other_files(adcs, tmp_path):
    write_bag(simulate(load_config('table_cage', 'cage_sweep'), 30), tmp_path / 'bag')
    for _ in range(2):
        done = adcs('calibrate', 'cage', 'bag', '--out', 'cage.yaml')
        assert done.returncode == 0, done.stderr
    config = load_config('table_cage', tmp_path / 'cage.yaml')
    assert np.diag(config.cage.matrix) == pytest.approx(8.1e-5, rel=0.01)
    assert 0 < max(config.calibrations['cage.matrix'].sigma) < 1e-6
    assert 'Residual' in (tmp_path / 'cage.html').read_text('utf-8')
    refused = adcs('calibrate', 'mag', 'bag', '--out', 'cage.yaml')
    assert (refused.returncode, 'would be overwritten' in refused.stderr) == (2, True)


def test_the_delft_cage(test_data, tmp_path):
    named = {
        'csv': {'cage_current': ['Icx', 'Icy', 'Icz'], 'cage_polarity': ['polx', 'poly', 'polz']},
        'sensors': {
            'mag': {'type': 'magnetometer', 'unit': 'uT', 'columns': ['Bmx', 'Bmy', 'Bmz']}
        },
    }
    (tmp_path / 'delft.yaml').write_text(yaml.safe_dump(named))
    outcome = FITS['cage'](
        read_log(test_data / 'data/logs/delft_cage.dat.gz', load_config(tmp_path / 'delft.yaml'))
    )
    assert np.diag(outcome.overlay['cage']['matrix']) == pytest.approx(
        [76e-6, 71e-6, 66e-6], abs=1e-6
    )
    assert max(outcome.findings['cage.residual'].value) < 0.7e-6
    assert outcome.overlay['cage']['lag'] == pytest.approx(
        2.5 * 0.045, abs=0.03
    )  # two or three rows


def test_lightsail_2(test_data, tmp_path):
    logs = test_data / 'data/logs'
    with (
        gzip.open(logs / 'lightsail2.csv.gz', 'rt') as source,
        (tmp_path / 'picked.csv').open('w') as picked,
    ):
        rows = csv.DictReader(source)
        writer = csv.DictWriter(picked, rows.fieldnames)
        writer.writeheader()
        launch, mid_july = 1561444200, 1563235200
        writer.writerows(
            r for r in rows if r['panels'] == 'deployed' and launch < int(r['rtc_unix']) < mid_july
        )
    named = {
        'environment': {'orbit': {'tle': (logs / 'lightsail2.tle').read_text()}},
        'csv': {'time': 'rtc_unix'},
        'sensors': {'magpx': {'type': 'magnetometer'}},
    }
    log = read_layered(tmp_path / 'picked.csv', [Layer('test', named)])
    outcome = FITS['mag'](log)
    assert outcome.overlay['sensors']['magpx']['hard_iron'] == pytest.approx(
        [1.4e-6, 8.5e-6, 5.1e-6], abs=0.5e-6
    )
    assert outcome.findings['magpx.residual_before'].value == pytest.approx(5.6e-6, abs=0.1e-6)
    assert outcome.findings['magpx.residual_after'].value < 2.95e-6
