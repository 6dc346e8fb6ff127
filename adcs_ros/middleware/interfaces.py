"""Building this package's messages where colcon has not: in a checkout, or after a pip install.

python -m adcs_ros.middleware.interfaces PREFIX
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from adcs_ros.host.files import cache_folder, shared_folder
from adcs_ros.validation.errors import RunError

_SOURCES = ('CMakeLists.txt', 'package.xml', 'msg/*.msg', 'srv/*.srv')


def missing_tools() -> list[str]:
    needs = {
        'CMake (apt install cmake)': shutil.which('cmake'),
        'make (apt install make)': shutil.which('make'),
        'a C++ compiler (apt install g++)': shutil.which(os.environ.get('CXX', 'c++')),
        'the Python headers (apt install python3-dev)': Path(
            sysconfig.get_path('include'), 'Python.h'
        ).exists(),
    }
    return [tool for tool, found in needs.items() if not found]


def search_paths(prefix: Path, ros: Path) -> dict[str, list[Path]]:
    """The search paths with which ROS finds the messages that are installed in `prefix`."""
    return {
        'PYTHONPATH': [prefix / 'python'],
        'LD_LIBRARY_PATH': [prefix / 'lib'],
        'AMENT_PREFIX_PATH': [prefix, ros],
        'CMAKE_PREFIX_PATH': [prefix, ros],
    }


def environment(prefix: Path) -> dict[str, str]:
    found = dict(os.environ)
    for name, paths in search_paths(prefix, Path(sys.prefix)).items():
        found[name] = os.pathsep.join([*map(str, paths), *filter(None, [found.get(name)])])
    return found


def _sources() -> dict[Path, bytes]:
    root = shared_folder('msg').parent
    return {
        path.relative_to(root): path.read_bytes()
        for glob in _SOURCES
        for path in sorted(root.glob(glob))
    }


def build(prefix: Path) -> None:
    """Nothing is written outside the prefix and a scratch folder."""
    if missing := missing_tools():
        raise RunError(f'building the messages needs {", and ".join(missing)}')
    try:
        _build(prefix, in_one_piece=True)
    except RunError:  # another release of ROS may generate files that cannot be joined
        _build(prefix, in_one_piece=False)


def _build(prefix: Path, in_one_piece: bool) -> None:
    """Joining each library's files into one reads the C++ headers once, and halves the time."""
    shutil.rmtree(prefix, ignore_errors=True)
    variables = environment(prefix) | {
        'PATH': os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    }
    with tempfile.TemporaryDirectory() as scratch:
        # CMake refuses include folders inside the source, where a venv may be; so it gets a copy.
        for name, content in _sources().items():
            (copy := Path(scratch, 'source', name)).parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(content)
        settings = {
            'ADCS_MESSAGES_ONLY': 'ON',
            'BUILD_TESTING': 'OFF',
            'CMAKE_INSTALL_PREFIX': prefix,
            'CMAKE_UNITY_BUILD': 'ON' if in_one_piece else 'OFF',
            'CMAKE_UNITY_BUILD_BATCH_SIZE': 0,
            'PYTHON_INSTALL_DIR': 'python',
            'Python3_EXECUTABLE': sys.executable,
        }
        for words in (
            [
                '-S',
                'source',
                '-B',
                'build',
                *(f'-D{key}={value}' for key, value in settings.items()),
            ],
            ['--build', 'build', '--target', 'install', '--parallel', str(os.cpu_count())],
        ):
            done = subprocess.run(
                ['cmake', *words],
                cwd=scratch,
                env=variables,
                capture_output=True,
                encoding='utf-8',
                errors='replace',
            )
            if done.returncode:
                raise RunError(
                    f'building the messages failed:\n{(done.stdout + done.stderr)[-2000:]}'
                )
    # Only the generated subpackages are wanted: this file would hide the real package.
    (prefix / 'python/adcs_ros/__init__.py').unlink()


def cached() -> Path:
    """The prefix of the messages in the user's cache. They are built if they are missing."""
    digest = hashlib.sha256(repr([sys.prefix, sys.version, _sources()]).encode()).hexdigest()[:16]
    prefix = cache_folder() / f'messages_{digest}'
    with prefix.with_suffix('.lock').open('wb') as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (prefix / 'ready').exists():
            print('Building the messages, once; it takes about 20 s.', file=sys.stderr, flush=True)
            build(prefix)
            (prefix / 'ready').touch()
    return prefix


if __name__ == '__main__':
    try:
        build(Path(sys.argv[1]))
    except RunError as problem:
        sys.exit(str(problem))
