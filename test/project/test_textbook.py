"""The example filter, and the samples that it is given."""

import ast
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

import adcs_ros
from adcs_ros.simulation import simulate, write_bag
from scenarios import GYRO, MAG, SUN, changed, edited, log_of, orbit

EXAMPLE = Path(__file__).parents[2] / 'examples/textbook_mekf.py'
MOUNT = {'euler_deg': [30, 40, 50], 'sequence': '3-1-3'}


def test_it_scores_like_ours_and_is_honest(tmp_path):
    write_bag(simulate(orbit(seed=3, estimator={'process': 'gyro'}), 1500), tmp_path / 'bag')
    done = subprocess.run(
        [sys.executable, EXAMPLE, tmp_path / 'bag'], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    textbook, ours = (line.split() for line in done.stdout.splitlines()[1:])
    assert (textbook[0], ours[0]) == ('textbook', 'adcs_ros')
    assert float(textbook[1]) == pytest.approx(float(ours[1]), rel=0.1)
    assert float(textbook[1]) < 0.3 and 1.5 < float(textbook[4]) < 5


def test_it_uses_only_public_names():
    nodes = list(ast.walk(ast.parse(EXAMPLE.read_text('utf-8'))))
    used = {
        n.attr for n in nodes if isinstance(n, ast.Attribute) and ast.unparse(n.value) == 'adcs_ros'
    }
    imports = [ast.unparse(n) for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)]
    assert [line for line in imports if 'adcs_ros' in line] == ['import adcs_ros']
    assert 'vectors' in used and used <= set(adcs_ros.__all__)


def test_it_runs_on_a_table_and_says_when_it_cannot_start():
    run = runpy.run_path(EXAMPLE)['run']
    log = simulate(adcs_ros.load_config('table_cage'), 20).log
    assert adcs_ros.score(log, *run(log))['rms_deg'] < 0.3
    with pytest.raises(adcs_ros.InputError, match='needs two directions'):
        run(simulate(orbit({'gyro': GYRO, 'sun': SUN}), 10).log)


@pytest.mark.parametrize(
    'config',
    [
        orbit(
            {
                'gyro': GYRO | {'mount': MOUNT, 'unit': 'deg/s'},
                'mag': MAG | {'mount': MOUNT, 'unit': 'uT', 'hard_iron': [1e-5, 0, 0]},
                'sun': SUN,
                'cells': {'type': 'photodiodes', 'rate': 1},
                'gps': {'type': 'gps'},
            },
            environment={'orbit': {'gps': 'gps'}},
        ),
        adcs_ros.load_config('table_cage'),
    ],
    ids=['orbit', 'cage'],
)
def test_the_truth_turns_each_vector_into_its_reference_within_its_sigma(config):
    log = simulate(config, 100).log
    truth = Slerp(log.truth.t, Rotation.from_quat(log.truth.values))
    found = adcs_ros.vectors(log)
    assert set(found) == set(config.sensors) - {'gps'}
    gyro = found.pop('gyro')
    turns = (truth(gyro.t[:-1]).inv() * truth(gyro.t[1:])).as_rotvec()
    assert np.abs(turns / np.diff(gyro.t)[:, None] - gyro.body[1:]).max() < 0.02
    for name, seen in found.items():
        misses = (truth(seen.t).apply(seen.body) - seen.reference) / seen.sigma[:, None]
        assert len(misses) > 90 and 0.2 < misses.std() < 1.5, name


def test_unusable_samples_are_left_out_and_a_rooms_field_has_no_reference():
    def spoil(values):
        values[2], values[4] = 0, np.nan
        return values

    log = edited(simulate(orbit(), 9).log, 'mag', spoil)
    shuffled = {name: samples[[5, 4, 3, 2, 1, 1]] for name, samples in log.sensors.items()}
    room = changed(log.config, truth=None, environment=None, sensors={'mag': {'time_offset': 0.5}})
    mag = adcs_ros.vectors(log_of(room, **shuffled))['mag']
    assert (mag.t - log.truth.t[0]).tolist() == [1.5, 3.5, 5.5] and mag.reference is None
