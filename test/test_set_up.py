"""The steps behind ./adcs, and a build with colcon."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture
def set_up(tmp_path):
    spec = importlib.util.spec_from_file_location('set_up', ROOT / 'scripts/set_up.py')
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.HOME, module.VENV = tmp_path, Path(sys.executable).parents[1]
    return module


def test_an_interrupted_set_up_resumes_at_its_step(set_up, tmp_path):
    done, source = [], tmp_path / 'input'
    source.write_text('1')

    def first():
        done.append('first')

    def second():
        done.append('second')
        if len(done) == 2:
            raise KeyboardInterrupt

    steps = [('First', first, [source]), ('Second', second, [])]
    with pytest.raises(KeyboardInterrupt):
        set_up.run_steps(steps)
    set_up.run_steps(steps)
    set_up.run_steps(steps)
    assert done == ['first', 'second', 'second']
    source.write_text('2')
    set_up.run_steps(steps)
    assert done[3:] == ['first', 'second']


def test_a_missing_tool_is_named(set_up, monkeypatch, tmp_path):
    monkeypatch.setenv('PATH', str(tmp_path))
    assert {'CMake (apt install cmake)', 'a C++ compiler (apt install g++)'} <= set(
        set_up.interfaces.missing_tools()
    )


def test_it_builds_with_colcon_and_runs_from_the_workspace(tmp_path):
    if not shutil.which('colcon'):
        pytest.skip('colcon is not installed')
    ignored = shutil.ignore_patterns('.*', '__pycache__', 'runs', 'build', 'install', 'log')
    shutil.copytree(ROOT, tmp_path / 'src/adcs_ros', ignore=ignored)
    # Only the ROS underneath is kept, not the checkout or its own build of the messages.
    environment = os.environ | {
        name: os.pathsep.join(
            p
            for p in os.environ.get(name, '').split(os.pathsep)
            if p != str(ROOT) and not p.startswith(f'{ROOT}/.adcs/install')
        )
        for name in ('PYTHONPATH', 'AMENT_PREFIX_PATH', 'CMAKE_PREFIX_PATH', 'LD_LIBRARY_PATH')
    }
    script = """colcon build && . install/setup.sh && adcs simulate --config imu --out out
        install/adcs_ros/lib/adcs_ros/sensor_node --ros-args -p config:=orbit -p sensor:=radar
        python3 -c 'import adcs_ros.msg as m; print(m.AttitudeEstimate.TRACKING, m.__file__)'"""
    done = subprocess.run(
        ['bash', '-c', script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert 'nothing to simulate' in done.stderr, done.stdout + done.stderr
    assert '"radar" is not among the emulated sensors' in done.stderr
    assert f'2 {tmp_path}/install' in done.stdout
    assert (tmp_path / 'install/adcs_ros/share/adcs_ros/launch/testbed.launch.py').exists()
