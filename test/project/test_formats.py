"""What users stored keeps opening. Nothing in format_1/ may ever be changed."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

from adcs_ros import InputError, load_config, read_log
from adcs_ros.geometry.quaternions import difference_body
from adcs_ros.recordings.bag_writer import BagWriter
from adcs_ros.reports.live_results import write_live_results

FROZEN = Path(__file__).parents[1] / 'format_1'


def leaves(data, key=''):
    if isinstance(data, dict):
        return {
            k: v for name, part in data.items() for k, v in leaves(part, f'{key}.{name}').items()
        }
    return {key: data}


@pytest.mark.parametrize('names', [['config.yaml'], ['config.yaml', 'calibration.yaml']])
def test_a_configuration_and_a_calibration_keep_every_value(names):
    stored = leaves(yaml.safe_load((FROZEN / names[-1]).read_text('utf-8')))
    loaded = leaves(load_config(*(FROZEN / name for name in names)).model_dump(mode='json'))
    assert {key: loaded[key] for key in stored if stored[key] != {}} == {
        key: value for key, value in stored.items() if value != {}
    }


def test_a_bag_gives_a_result_with_all_that_the_stored_one_has(adcs, tmp_path):
    assert adcs('estimate', FROZEN / 'bag', '--out', 'out').returncode == 0
    folders = FROZEN / 'result', tmp_path / 'out'
    old, new = (
        np.genfromtxt(folder / 'estimate.csv', delimiter=',', names=True) for folder in folders
    )
    assert (
        new.dtype.names[: len(old.dtype.names)] == old.dtype.names and (new['t'] == old['t']).all()
    )
    q_old, q_new = ([table[-1][f'q{axis}'] for axis in 'xyzw'] for table in (old, new))
    assert np.linalg.norm(difference_body(q_old, q_new)) < 0.005
    old, new = (leaves(json.loads((folder / 'summary.json').read_text())) for folder in folders)
    assert set(old) <= set(new)
    assert all(new[key] == old[key] for key in old if key.endswith('.received'))


def test_the_estimates_in_a_bag_are_still_read(tmp_path):
    shutil.copytree(FROZEN / 'bag', tmp_path / 'bag')
    summary = write_live_results(tmp_path, [])
    assert summary['estimates'] == summary['sensors']['gyro']['received'] and summary['rms_deg'] < 1


def test_a_campaign_resumes(adcs, tmp_path):
    shutil.copytree(FROZEN / 'campaign', tmp_path / 'out')
    (tmp_path / 'base.yaml').write_text(
        json.dumps(json.loads((FROZEN / 'campaign/campaign.json').read_text())['base'])
    )
    done = adcs('montecarlo', '--config=base.yaml', '--runs=3', '--duration=100', '--out=out')
    assert '2 of 3 runs' in done.stdout and 'over 3 runs' in done.stdout


def test_a_newer_format_is_refused_by_name(tmp_path):
    for name in ('config.yaml', 'calibration.yaml'):
        (tmp_path / name).write_text(
            (FROZEN / name).read_text('utf-8').replace('format: 1', 'format: 2\nnovelty: 1'),
            'utf-8',
        )
        with pytest.raises(InputError, match='format 2 is not known'):
            load_config(tmp_path / name)
    newer = load_config('imu').model_copy(update={'format': 2})
    writer = BagWriter(tmp_path / 'bag', newer, {'note': 'std_msgs/msg/Empty'})
    writer.write('note', 1, b'\0\1\0\0\0')
    writer.close()
    for config in (None, load_config(FROZEN / 'config.yaml')):
        with pytest.raises(InputError, match='format 2 is not known'):
            read_log(tmp_path / 'bag', config)
    with pytest.raises(InputError, match='format 2 is not known'):
        load_config(tmp_path / 'config.yaml', FROZEN / 'calibration.yaml')
