"""The offset, the inertia and the dipole of a table that SciPy integrates."""

import dataclasses

import numpy as np
import pytest

from adcs_ros import InputError, load_config
from adcs_ros.calibration import FITS, inertia
from adcs_ros.numerics.samples import Samples
from scenarios import changed, log_of
from tables import INERTIA, MASS, floated, gyro_of, poses_of

OFFSET = np.array([6e-5, -4e-5, -9e-4])
TABLE = changed(load_config(), truth={'mode': 'mocap'}, table={'mass': MASS})
KNOWN = changed(TABLE, spacecraft={'inertia': INERTIA.tolist()})


@pytest.fixture(scope='module')
def swings():
    return floated(120, OFFSET, tilt=[0.2, 0.1, 0], rate=[-0.05, 0.12, 0.2])


def sigmas_off(outcome, key, true_value):
    finding = outcome.findings[key]
    return (np.ravel(finding.value) - np.ravel(true_value)) / np.ravel(finding.sigma)


def assert_honest(sigmas):
    """Over several draws of the noise: no miss is far beyond its sigma, and none is all below."""
    assert np.abs(sigmas).max() < 4 and 0.25 < np.sqrt(np.square(sigmas).mean()) < 1.6


def test_the_offset_from_poses_alone(swings):
    logs = [log_of(KNOWN, poses_of(swings, np.random.default_rng(seed))) for seed in range(5)]
    outcomes = list(map(FITS['balance'], logs))
    for outcome in outcomes:
        assert outcome.overlay['table']['offset'] == pytest.approx(OFFSET, abs=2e-6)
    assert_honest([sigmas_off(outcome, 'table.offset', OFFSET) for outcome in outcomes])


def test_the_command_takes_a_file_of_poses(swings, adcs, tmp_path):
    poses = poses_of(swings, np.random.default_rng(0))
    rows = np.column_stack([poses.t, poses.values])
    np.savetxt(tmp_path / 'poses.csv', rows, delimiter=',', header='t,qx,qy,qz,qw', comments='')
    told = ['--set', f'spacecraft.inertia={INERTIA.tolist()}', '--set', f'table.mass={MASS}']
    done = adcs('calibrate', 'balance', 'poses.csv', *told, '--out', 'found.yaml')
    assert done.returncode == 0, done.stderr
    assert load_config(tmp_path / 'found.yaml').table.offset == pytest.approx(OFFSET, abs=2e-6)


def wheel_momentum(t):
    """Each wheel has its own period, so that every mix of the three occurs."""
    return 0.03 * np.sin(np.multiply.outer(t, [0.5, 0.37, 0.23]))


@pytest.fixture(scope='module')
def manoeuvres():
    return floated(120, OFFSET / 20, [0.05, 0, 0], [0, 0.02, 0.05], wheels=wheel_momentum)


def wheel_log(attitudes, seed, sign=1):
    """A pyramid of four wheels reports its momenta, with noise, at 10 Hz."""
    rng, t = np.random.default_rng(seed), attitudes.t[::2]
    axes = np.array([[1, 1, 1], [-1, 1, 1], [-1, -1, 1], [1, -1, 1]]) / 3**0.5
    each = wheel_momentum(t) @ np.linalg.pinv(axes) + 5e-5 * rng.normal(size=(len(t), 4))
    wheels = {'type': 'wheels', 'axes': axes.tolist(), 'max_torque': 0.05, 'max_momentum': 0.1}
    config = changed(TABLE, sensors={'gyro': {'type': 'gyro'}}, actuators={'wheels': wheels})
    streams = {'gyro': gyro_of(attitudes, rng), 'wheels_momentum': Samples(t, sign * each)}
    return log_of(config, poses_of(attitudes, rng), **streams)


def assert_finds_the_inertia(outcomes):
    for outcome in outcomes:
        found = np.array(outcome.overlay['spacecraft']['inertia'])
        assert found == pytest.approx(INERTIA, abs=0.02 * INERTIA[1, 1])
        assert changed(TABLE, **outcome.overlay).spacecraft.inertia_sigma < 0.02
    assert_honest([sigmas_off(one, 'spacecraft.inertia', INERTIA) for one in outcomes])


def test_the_inertia_from_wheels(manoeuvres):
    assert_finds_the_inertia([FITS['inertia'](wheel_log(manoeuvres, seed)) for seed in range(3)])


@pytest.fixture(scope='module')
def loaded_swings():
    mass, place = 0.3, np.array([0.02, 0, -0.15])
    inertia = INERTIA + mass * np.cross(place, np.eye(3)) @ np.cross(place, np.eye(3)).T
    return floated(120, OFFSET + mass * place / MASS, [0.2, 0.1, 0], [-0.1, 0.25, 0.4], inertia)


def test_the_inertia_from_swings_with_and_without_a_mass(loaded_swings, swings):
    outcomes = []
    for rng in map(np.random.default_rng, range(3)):
        loaded, bare = (log_of(TABLE, poses_of(one, rng)) for one in (loaded_swings, swings))
        outcomes.append(inertia.calibrate(loaded, inertia.AddedMass(0.3, (0.02, 0, -0.15), bare)))
        assert outcomes[-1].overlay['table']['offset'] == pytest.approx(OFFSET, abs=2e-5)
    assert_finds_the_inertia(outcomes)


DIPOLE = np.array([0.08, -0.05, 0.11])


def cage_field(t):
    return 1.5e-4 * np.sin(np.multiply.outer(t, [0.11, 0.07, 0.045]) + np.arange(3))


@pytest.fixture(scope='module')
def in_cage():
    offset = [1e-6, 0, -2e-5]
    return floated(300, offset, [0.1, 0.05, 0], [0, 0.01, 0.05], dipole=DIPOLE, field=cage_field)


def cage_log(attitudes, seed, **craft):
    config = changed(KNOWN, cage={'backend': 'emulated', 'program': 'sweep'}, spacecraft=craft)
    log = log_of(config, poses_of(attitudes, np.random.default_rng(seed)))
    return dataclasses.replace(log, cage_field=Samples(attitudes.t, cage_field(attitudes.t)))


def test_the_dipole_from_the_motion_in_a_cage(in_cage):
    outcomes = [FITS['dipole'](cage_log(in_cage, seed, inertia_sigma=1e-3)) for seed in range(3)]
    for outcome in outcomes:
        miss = outcome.overlay['spacecraft']['dipole'] - DIPOLE
        assert np.linalg.norm(miss) < 0.05 * np.linalg.norm(DIPOLE)
    assert_honest([sigmas_off(outcome, 'spacecraft.dipole', DIPOLE) for outcome in outcomes])


def test_the_dipole_is_no_surer_than_the_inertia(in_cage):
    outcome = FITS['dipole'](cage_log(in_cage, 0, inertia=(1.08 * INERTIA).tolist()))
    assert np.abs(sigmas_off(outcome, 'spacecraft.dipole', DIPOLE)).max() < 3
    assert 'calibrate inertia' in outcome.advice[0]


def test_what_the_motion_cannot_show_is_refused(swings, manoeuvres):
    rng = np.random.default_rng(0)
    free, flat = (
        poses_of(swings, rng),
        floated(60, [0, 0, -4e-3], [0.2, 0, 0], [0, 0, 0], np.eye(3)),
    )
    mass = inertia.AddedMass(0.3, (0, 0, -0.15))
    for refused, advice in [
        (lambda: FITS['inertia'](log_of(TABLE, free)), '--added-mass'),
        (lambda: FITS['inertia'](wheel_log(manoeuvres, 0, sign=-1)), 'sign of its spin'),
        (lambda: inertia.calibrate(log_of(TABLE, poses_of(flat, rng)), mass), 'sideways push'),
        (lambda: FITS['dipole'](log_of(TABLE, free)), 'calibrate inertia'),
        (lambda: FITS['dipole'](log_of(KNOWN, free)), 'Record in a cage'),
        (lambda: FITS['dipole'](cage_log(swings[:500], 0)), 'too short'),
    ]:
        with pytest.raises(InputError, match=advice):
            refused()
