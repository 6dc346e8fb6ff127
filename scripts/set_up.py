"""Builds .adcs/ for ./adcs: a virtual environment with ROS 2 in it, and this package's messages.

Each step leaves a mark only when it has finished, and begins by clearing whatever an interrupted
attempt left. Nothing here needs more than the standard library.
"""

import contextlib
import fcntl
import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))
from adcs_ros.middleware import interfaces  # noqa: E402

HOME = ROOT / '.adcs'
VENV = HOME / 'venv'
CORE, LOCK = ROOT / 'requirements/core.txt', ROOT / 'requirements/locked.txt'
REQUIREMENTS = sorted(set(LOCK.parent.glob('*.txt')) - {LOCK})
GIVING_WAY = ('nice', '-n', '5')  # to the compilation, which all else waits for
FILTERS = """
import gc, os
gc.disable()  # the compiler makes millions of objects, and the process is short
from adcs_ros import load_config
from adcs_ros.estimation.estimator import EstimatorCore
EstimatorCore(load_config('table_cage').fused())
os._exit(0)
"""
WARM_UP = """
import ast, contextlib, gc, os, pathlib, adcs_ros
gc.disable()
from adcs_ros.simulation import simulate
for preset in ('table_cage', 'orbit_infrared'):
    simulate(adcs_ros.load_config(preset), 1)
# uv writes no bytecode. This writes it for the libraries that we use, and not for every tool.
for path in pathlib.Path(adcs_ros.__file__).parent.rglob('*.py'):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, (ast.Import, ast.ImportFrom)):
            with contextlib.suppress(Exception, SystemExit):  # optional ones may be absent
                exec(ast.unparse(node), {})
os._exit(0)
"""


class SetUpError(Exception):
    pass


def check_machine() -> None:
    if (platform.system(), platform.machine()) != (
        'Linux',
        'x86_64',
    ) or not 10 <= sys.version_info.minor <= 13:
        raise SetUpError(
            'the ROS wheels need x86-64 Linux and Python 3.10 to 3.13. '
            'Elsewhere, install ROS 2 and source it; see docs/install.md'
        )
    venv = (
        []
        if importlib.util.find_spec('ensurepip')
        else ["Python's venv (apt install python3-venv)"]
    )
    if missing := interfaces.missing_tools() + venv:
        raise SetUpError(f'the set-up needs {", and ".join(missing)}')


def search_paths() -> dict[str, list[Path]]:
    paths = interfaces.search_paths(HOME / 'install', VENV)
    return paths | {'PATH': [VENV / 'bin'], 'PYTHONPATH': [ROOT, *paths['PYTHONPATH']]}


def start(log: Path, *command: str | Path) -> 'subprocess.Popen[bytes]':
    """Start a command in the new environment."""
    environment = {
        k: v for k, v in os.environ.items() if not k.startswith(('PYTHON', '_ROS_WHEELS'))
    }
    for name, paths in search_paths().items():
        inherited = [os.environ['PATH']] if name == 'PATH' else []
        environment[name] = os.pathsep.join([*map(str, paths), *inherited])
    # As variables, since an older pip refuses the second as an option.
    environment['PIP_CONSTRAINT'] = environment['PIP_BUILD_CONSTRAINT'] = LOCK.as_uri()
    with log.open('wb') as output:
        return subprocess.Popen(
            command,
            env=environment,
            cwd=LOCK.parent,  # uv would split the lock's full path at a space
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            close_fds=False,
        )


def finish(log: Path, process: 'subprocess.Popen[bytes]') -> None:
    """Wait for it, with a sign of life every few seconds."""
    while True:
        try:
            code = process.wait(3)
            break
        except subprocess.TimeoutExpired:
            print('.', end='', file=sys.stderr, flush=True)
    if code:
        last = ''.join(log.read_text('utf-8', errors='replace').splitlines(keepends=True)[-15:])
        raise SetUpError(f'this step failed; run the command again to retry. {log} ends:\n{last}')


def run(*command: str | Path) -> None:
    with start(HOME / 'set_up.log', *command) as process:
        finish(HOME / 'set_up.log', process)


def add_pip() -> None:
    """This takes seconds, so it waits until pip is needed or the compilation has begun."""
    if not (VENV / 'bin/pip').exists():
        run(VENV / 'bin/python', '-m', 'ensurepip', '--default-pip')


class Installer:
    """uv, which is several times faster, for as long as it works. After that, pip."""

    def __init__(self) -> None:
        self._uv = shutil.which('uv')
        if not self._uv:
            with contextlib.suppress(SetUpError):
                self._uv = self._fetch_uv()

    def _fetch_uv(self) -> str:
        """With this Python's own pip if it has one, since the new environment has none yet."""
        wanted, aside = ('--only-binary=:all:', 'uv'), VENV / 'uv'
        with contextlib.suppress(SetUpError):
            run(sys.executable, '-m', 'pip', 'install', '--target', aside, *wanted)
            return str(aside / 'bin/uv')
        self._pip(*wanted)
        return str(VENV / 'bin/uv')

    def install(self, lists: list[Path]) -> None:
        listed = [f'--requirement={path.name}' for path in lists]
        if self._uv:
            locked = [f'--{kind}={LOCK.name}' for kind in ('constraint', 'build-constraint')]
            try:
                run(self._uv, 'pip', 'install', '--python', VENV / 'bin/python', *locked, *listed)
                return
            except (SetUpError, OSError):  # it does not read pip's settings, such as a mirror
                self._uv = None
                print(' uv failed, so pip takes over ', end='', file=sys.stderr, flush=True)
        self._pip(*listed)

    def _pip(self, *words: str) -> None:
        add_pip()
        run(VENV / 'bin/python', '-m', 'pip', 'install', *words)


class Compilation:
    """Compiling the filters takes longest and uses one core, so all else is done beside it."""

    def __init__(self) -> None:
        self._log = HOME / 'compile.log'
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> 'subprocess.Popen[bytes]':
        self._process = self._process or start(self._log, VENV / 'bin/python', '-c', FILTERS)
        return self._process

    def finish(self) -> None:
        finish(self._log, self.start())

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()


def install_packages(compilation: Compilation) -> None:
    shutil.rmtree(VENV, ignore_errors=True)
    python = Path(sys.base_prefix, 'bin', f'python3.{sys.version_info.minor}')
    run(python, '-m', 'venv', '--without-pip', VENV)
    installer = Installer()
    installer.install([CORE])
    compilation.start()
    installer.install(REQUIREMENTS)  # the lock keeps this from replacing what is now in use
    add_pip()


def build(compilation: Compilation) -> None:
    compilation.start()
    run(*GIVING_WAY, VENV / 'bin/python', '-m', 'adcs_ros.middleware.interfaces', HOME / 'install')
    run(*GIVING_WAY, VENV / 'bin/python', '-c', WARM_UP)
    compilation.finish()


def write_environment() -> None:
    lines = [f'export VIRTUAL_ENV={shlex.quote(str(VENV))}']
    for name, paths in search_paths().items():
        lines.append(
            f'export {name}={shlex.quote(os.pathsep.join(map(str, paths)))}${{{name}:+:${name}}}'
        )
    (HOME / 'environment').write_bytes(os.fsencode('\n'.join(lines) + '\n'))


def run_steps(steps: list[tuple[str, Callable[[], None], list[Path]]]) -> None:
    """A step is done again if its inputs, or an earlier step's, have changed."""
    digest = hashlib.sha256(bytes(ROOT))
    stale = not (VENV / 'bin/python').exists()
    marks = [HOME / f'step_{number + 1}.done' for number in range(len(steps))]
    for number, (title, step, inputs) in enumerate(steps):
        for path in inputs:
            digest.update(path.read_bytes())
        if stale or not marks[number].exists() or marks[number].read_text() != digest.hexdigest():
            for mark in marks[number:]:
                mark.unlink(missing_ok=True)
            print(f'[{number + 1}/{len(steps)}] {title} ', end='', file=sys.stderr, flush=True)
            began = time.monotonic()
            step()
            marks[number].write_text(digest.hexdigest())
            print(f' {time.monotonic() - began:.0f} s', file=sys.stderr)


def main(fingerprint: str) -> None:
    check_machine()
    HOME.mkdir(exist_ok=True)
    with (HOME / 'lock').open('w') as lock:
        os.set_inheritable(lock.fileno(), True)  # a step that outlives us still keeps others out
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            print('Waiting for another set-up to end.', file=sys.stderr)
            fcntl.flock(lock, fcntl.LOCK_EX)
        (HOME / 'ready').unlink(missing_ok=True)
        print(f'Setting up {HOME}. The first time takes about a minute.', file=sys.stderr)
        definitions = [
            *sorted(ROOT.glob('msg/*')),
            *sorted(ROOT.glob('srv/*')),
            ROOT / 'CMakeLists.txt',
        ]
        with contextlib.closing(Compilation()) as compilation:
            run_steps([
                ('Installing ROS 2 and the Python libraries',
                 lambda: install_packages(compilation), [*REQUIREMENTS, LOCK]),
                ('Building the messages and compiling the filters',
                 lambda: build(compilation), definitions),
            ])  # fmt: skip
        write_environment()
        (HOME / 'ready').write_text(fingerprint)


if __name__ == '__main__':
    try:
        main(sys.argv[1])
    except (SetUpError, OSError) as problem:
        sys.exit(f'\nadcs: {problem}')
    except KeyboardInterrupt:
        print('\nadcs: interrupted; the next command takes the set-up up again', file=sys.stderr)
        sys.exit(130)
