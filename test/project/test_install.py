"""pip installs, outside the checkout, in an environment of their own."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import foreign_bags
import graph_checks
from adcs_ros.host.files import cache_folder

ROOT = Path(__file__).parents[2]
OURS = ('PYTHON', '_ROS_WHEELS', 'AMENT', 'CMAKE_PREFIX', 'LD_LIBRARY', 'VIRTUAL_ENV', 'ROS_DISTRO')


def contents(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob('*') if path.is_file()}


def test_a_wheel_replays_without_ros_and_a_git_url_with_ros_runs_the_demo(tmp_path):
    source, venv = tmp_path / 'source', tmp_path / 'venv'
    environment = {name: value for name, value in os.environ.items() if not name.startswith(OURS)}
    environment |= {
        'PATH': f'{venv}/bin:/usr/local/bin:/usr/bin:/bin',
        'ROS_DOMAIN_ID': graph_checks.new_domain(),
        'PIP_CONSTRAINT': (ROOT / 'requirements/locked.txt').as_uri(),
    }
    environment['XDG_CACHE_HOME'] = str(tmp_path / 'cache')
    for compiled in cache_folder().glob(
        'numba_*'
    ):  # the same source, so it need not be compiled again
        shutil.copytree(compiled, tmp_path / 'cache/adcs_ros' / compiled.name)

    def run(*words, code=0):
        done = subprocess.run(
            list(map(str, words)), cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == code, (done.stdout + done.stderr)[-3000:]
        return done.stderr

    def installed():
        (package,) = venv.glob('lib/*/site-packages/adcs_ros')
        return {
            path.relative_to(package): path.read_bytes()
            for path in contents(package)
            if path.suffix != '.pyc'
        }

    shutil.copytree(
        ROOT,
        source,
        ignore=shutil.ignore_patterns('.*', '__pycache__', 'runs', 'build', 'install', 'log'),
    )
    for words in ('init', 'add .', '-c user.name=test -c user.email=test@localhost commit -m all'):
        run('git', '-C', source, *words.split())
    run(Path(sys.base_prefix, 'bin/python3'), '-m', 'venv', venv)
    run('pip', 'wheel', '--no-deps', source)
    run('pip', 'install', *tmp_path.glob('adcs_ros-*.whl'))
    from_wheel, before = installed(), contents(venv)
    assert 'Compiling' not in run(
        'adcs', 'estimate', foreign_bags.write(tmp_path / 'in'), '--out', 'replayed'
    )
    assert json.loads((tmp_path / 'replayed/summary.json').read_text())['estimates'] == 50
    run('adcs', 'export', '--config', 'orbit', '--out', 'filter')
    for path in (ROOT / 'adcs_ros/export/library').rglob('*'):
        assert (tmp_path / 'filter' / path.relative_to(ROOT / 'adcs_ros/export/library')).exists()
    run('make', '-C', 'filter', 'CFLAGS=-O0', 'test')
    assert '[ros] extra' in run('adcs', 'demo', code=2)
    assert contents(venv) == before

    run('pip', 'uninstall', '--yes', 'adcs_ros')
    run('pip', 'install', f'adcs_ros[ros] @ git+file://localhost{source}')
    assert installed() == from_wheel
    shutil.rmtree(source)
    before = contents(venv)
    run('adcs', 'demo', '--duration', '3', '--out', 'demo')
    assert json.loads((tmp_path / 'demo/summary.json').read_text())['rms_deg'] < 1.5
    assert contents(venv) == before
