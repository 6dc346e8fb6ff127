"""The steps behind ./adcs, and a build with colcon."""

import importlib.metadata
import importlib.util
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]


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


def write_wheel(folder, name, version):
    info = f'{name}-{version}.dist-info'
    with zipfile.ZipFile(folder / f'{name}-{version}-py3-none-any.whl', 'w') as wheel:
        wheel.writestr(
            f'{info}/METADATA', f'Metadata-Version: 2.1\nName: {name}\nVersion: {version}'
        )
        wheel.writestr(f'{info}/WHEEL', 'Wheel-Version: 1.0\nRoot-Is-Purelib: true')
        wheel.writestr(f'{info}/RECORD', '')


def test_uv_installs_the_locked_versions_and_pip_does_if_uv_fails_or_cannot_be_had(
    set_up, tmp_path, monkeypatch
):
    if not shutil.which('uv'):
        pytest.skip('uv is not installed')
    (lists := tmp_path / 'a folder').mkdir()
    set_up.VENV, set_up.LOCK = lists / 'venv', lists / 'locked.txt'
    set_up.LOCK.write_text('first==1\nsecond==1\nthird==1\n')
    subprocess.run([sys.executable, '-m', 'venv', set_up.VENV], check=True)
    monkeypatch.setenv('PIP_NO_INDEX', '1')
    monkeypatch.setenv('UV_CACHE_DIR', str(tmp_path / 'cache'))

    def installer_of(name):
        for version in (1, 2):
            write_wheel(tmp_path, name, version)
        (lists / 'wanted.txt').write_text(f'--no-index\n--find-links {tmp_path}\n{name}\n')
        set_up.Installer().install([lists / 'wanted.txt'])
        (record,) = set_up.VENV.glob(f'lib/*/site-packages/{name}-1.dist-info/INSTALLER')
        return record.read_text().strip()

    assert installer_of('first') == 'uv'
    monkeypatch.setenv('UV_CONFIG_FILE', str(tmp_path / 'absent.toml'))
    assert installer_of('second') == 'pip'
    monkeypatch.setenv('PATH', str(tmp_path))
    monkeypatch.setenv('PIP_FIND_LINKS', str(tmp_path))
    assert installer_of('third') == 'pip'


def requirements_in(path, **machine):
    lines = (line.partition('#')[0].strip() for line in path.read_text().splitlines())
    found = map(Requirement, filter(None, lines))  # an option, such as an index, would raise
    return [one for one in found if not one.marker or one.marker.evaluate(machine)]


@pytest.mark.parametrize('processor', ['x86_64', 'aarch64'])
@pytest.mark.parametrize('python', ['3.10', '3.11', '3.12', '3.13'])
def test_the_lock_has_one_fitting_version_of_each_requirement(set_up, python, processor):
    machine = {
        'python_version': python,
        'python_full_version': f'{python}.1',
        'platform_machine': processor,
    }
    pins = requirements_in(set_up.LOCK, **machine)
    locked = {canonicalize_name(pin.name): str(pin.specifier).removeprefix('==') for pin in pins}
    assert len(locked) == len(pins) and not any(pin.url for pin in pins)
    for path in set_up.REQUIREMENTS:
        for wanted in requirements_in(path, **machine):
            version = locked.get(canonicalize_name(wanted.name))
            assert version and version in wanted.specifier, f'{wanted}: run scripts/lock'


def test_the_checkout_runs_on_the_locked_versions(set_up):
    if Path(sys.prefix) != ROOT / '.adcs/venv':
        pytest.skip('this environment is not the one that ./adcs makes')
    for pin in requirements_in(set_up.LOCK):
        assert importlib.metadata.version(pin.name) in pin.specifier, pin


def test_a_missing_tool_is_named(set_up, monkeypatch, tmp_path):
    monkeypatch.setenv('PATH', str(tmp_path))
    assert {'CMake (apt install cmake)', 'a C++ compiler (apt install g++)'} <= set(
        set_up.interfaces.missing_tools()
    )


@pytest.mark.parametrize('option', ['', '--symlink-install'])
def test_it_builds_with_colcon_and_runs_from_the_workspace(tmp_path, option):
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
    # A workspace has none of the developers' tools.
    (tmp_path / 'absent').mkdir()
    (tmp_path / 'absent/COLCON_IGNORE').touch()
    (tmp_path / 'absent/sitecustomize.py').write_text(
        'import sys; sys.modules.update(smbus2=None, deno=None, playwright=None)'
    )
    environment['PYTHONPATH'] += f'{os.pathsep}{tmp_path}/absent'
    if shutil.which('ccache'):  # both builds compile the same generated code
        environment |= {
            f'CMAKE_{language}_COMPILER_LAUNCHER': 'ccache' for language in ('C', 'CXX')
        }
        environment |= {'CCACHE_DIR': f'{tmp_path.parent}/ccache', 'CCACHE_BASEDIR': str(tmp_path)}
    script = f"""colcon build {option} && . install/setup.sh && adcs simulate --config imu --out out
        colcon test && colcon test-result --verbose
        install/adcs_ros/lib/adcs_ros/sensor_node --ros-args -p config:=orbit -p sensor:=radar
        python3 -c 'import adcs_ros.msg as m; print(m.AttitudeEstimate.TRACKING, m.__file__)'"""
    done = subprocess.run(
        ['bash', '-c', script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert 'nothing to simulate' in done.stderr, done.stdout + done.stderr
    assert '"radar" is not among the emulated sensors' in done.stderr
    assert f'2 {tmp_path}/install' in done.stdout
    assert re.search(r'Summary: [1-9] tests, 0 errors, 0 failures, [01] skipped', done.stdout)
    assert (tmp_path / 'install/adcs_ros/share/adcs_ros/launch/testbed.launch.py').exists()


def test_compiled_code_is_still_cached_if_numba_changes_its_private_classes(tmp_path):
    (tmp_path / 'doubling.py').write_text(
        'from numba.core import caching\n'
        'del caching._CacheLocator\n'
        'from adcs_ros.numerics.compiled import entry_point\n'
        'double = entry_point(lambda x: 2 * x)\n'
        'print(double(21), sum(double.stats.cache_hits.values()))\n'
    )
    environment = os.environ | {'XDG_CACHE_HOME': str(tmp_path / 'cache')}
    words = [sys.executable, tmp_path / 'doubling.py']
    said = [subprocess.check_output(words, env=environment, text=True) for _ in range(2)]
    assert said == ['42 0\n', '42 1\n'] and not (tmp_path / '__pycache__').exists()


_KERNELS = """
from numba.core import postproc, types
import numpy as np
from adcs_ros.numerics.compiled import entry_point, kernel
{change}
@kernel
def least(values):
    return min(values[0], values[1])
@kernel
def twice(values):
    return 2 * least(values)
before = vars(types.Record)['__repr__'], postproc.PostProcessor.run
@entry_point
def first(values):
    return twice(values) + least(values)
@entry_point
def second(values):
    return twice(values[1:])
print(first(np.arange(1.0, 4.0)), second(np.arange(1.0, 4.0)))
assert before == (vars(types.Record)['__repr__'], postproc.PostProcessor.run)
"""


@pytest.mark.parametrize(
    'change',
    [
        '',
        'from adcs_ros.numerics import numba_pipelines as ours; ours._LIBRARY_HOOKS += ("gone",)',
        'from adcs_ros.numerics import numba_pipelines as ours; ours._FIRST_LLVM_PASSES = ["gone"]',
    ],
    ids=['all hooks', 'a hook is gone', 'a pass is gone'],
)
def test_entry_points_share_kernels_and_leave_numba_as_it_was(tmp_path, change):
    (tmp_path / 'sharing.py').write_text(_KERNELS.format(change=change))
    environment = os.environ | {'XDG_CACHE_HOME': str(tmp_path / 'cache')}
    words = [sys.executable, tmp_path / 'sharing.py']
    for _ in ('compiled', 'cached'):
        assert subprocess.check_output(words, env=environment, text=True) == '3.0 4.0\n'
