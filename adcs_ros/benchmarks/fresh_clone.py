"""What a newcomer waits for: from cloning the repository to the demo's first estimate."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from adcs_ros.benchmarks.stopwatch import Comparison
from adcs_ros.validation.errors import RunError

_ROOT = Path(__file__).resolve().parents[2]
_MOST_SECONDS = 60
_OF_THIS_ENVIRONMENT = (
    'AMENT_PREFIX_PATH',
    'CMAKE_PREFIX_PATH',
    'LD_LIBRARY_PATH',
    'PYTHONPATH',
    'ROS_DISTRO',
    'VIRTUAL_ENV',
)


def missing_for_clone() -> str | None:
    if not ((_ROOT / '.git').exists() and (_ROOT / 'adcs').is_file()):
        return 'a git checkout'
    return None if shutil.which('git') else 'git'


def set_up(full: bool) -> Iterator[Comparison]:
    """Of the last commit. Nothing is compiled yet, but downloads are kept from earlier set-ups."""
    with tempfile.TemporaryDirectory() as scratch:
        clone, out = Path(scratch, 'clone'), Path(scratch, 'demo')
        variables, began = _newcomers_variables(Path(scratch, 'cache')), time.time()
        for words in (
            ['git', 'clone', str(_ROOT), str(clone)],
            [str(clone / 'adcs'), 'demo', '--duration', '1', '--out', str(out)],
        ):
            done = subprocess.run(
                words,
                env=variables,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding='utf-8',
                errors='replace',
            )
            if done.returncode:
                raise RunError(f'a benchmark failed: {done.stdout[-500:]}')
        seconds = json.loads((out / 'summary.json').read_bytes())['start'] - began
    work = 'From a clone to the first estimate'
    yield Comparison(
        work, 's', seconds, 'the limit', _MOST_SECONDS, seconds / _MOST_SECONDS, (0, 1)
    )


def _newcomers_variables(cache: Path) -> dict[str, str]:
    usual = Path(os.environ.get('XDG_CACHE_HOME') or Path.home() / '.cache')
    downloads = {'UV_CACHE_DIR': str(usual / 'uv'), 'PIP_CACHE_DIR': str(usual / 'pip')}
    kept = {name: value for name, value in os.environ.items() if name not in _OF_THIS_ENVIRONMENT}
    ours = Path(sys.prefix, 'bin') if sys.prefix != sys.base_prefix else None
    path = os.pathsep.join(folder for folder in os.get_exec_path() if Path(folder) != ours)
    return downloads | kept | {'PATH': path, 'XDG_CACHE_HOME': str(cache)}
