import gc
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from devices.chips import Adapter
from devices.lines import Pty, Tcp

os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'
# A shell's background job ignores Ctrl-C, and so would every command that a test starts.
signal.signal(signal.SIGINT, signal.default_int_handler)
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


@pytest.fixture
def plug(tmp_path):
    """Puts an emulated device on a loopback port, or on a named pseudo-terminal."""
    lines = []

    def connect(device, port=None):
        lines.append(Pty(device, tmp_path / port) if port else Tcp(device))
        return lines[-1]

    gc.disable()  # a sweep of pytest's heap can silence the devices' threads for a second
    yield connect
    gc.enable()
    for line in lines:
        line.unplug()


@pytest.fixture
def i2c(monkeypatch, tmp_path):
    """Makes a bus of some emulated chips, and returns its path."""
    adapter = Adapter(monkeypatch)
    return lambda chips: adapter.add(tmp_path / f'i2c-{len(adapter.buses)}', chips)


def pytest_addoption(parser):
    parser.addoption('--quick', action='store_true', help='only the files in quick.txt')


def pytest_ignore_collect(collection_path, config):
    if config.getoption('--quick') and collection_path.suffix == '.py':
        listed = Path(__file__).with_name('quick.txt').read_text('utf-8').splitlines()
        return f'{collection_path.parent.name}/{collection_path.name}' not in listed or None
    return None


def pytest_collection_modifyitems(items):
    """The longest first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: item.path.name not in ('test_install.py', 'test_set_up.py'))
