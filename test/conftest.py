import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'
settings.register_profile('seeded', derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile('seeded')


@pytest.fixture(scope='session')
def test_data():
    """A folder of real recordings and acceptance cases, which is not part of the project."""
    if not os.environ.get('ADCS_TEST_DATA'):
        pytest.skip('ADCS_TEST_DATA is not set')
    return Path(os.environ['ADCS_TEST_DATA'])


@pytest.fixture
def adcs(tmp_path):
    """Runs the command in a scratch folder."""

    def run(*words):
        command = [sys.executable, '-m', 'adcs_ros', *map(str, words)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)

    return run
