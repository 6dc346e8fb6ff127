"""The offset, the inertia and the dipole of a table that SciPy integrates."""

import numpy as np
import pytest

from adcs_ros import load_config
from adcs_ros.calibration import FITS
from scenarios import changed, log_of
from tables import INERTIA, MASS, floated, poses_of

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
