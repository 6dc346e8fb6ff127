"""Prompts for an operator at the terminal, and the recordings that they make of a real table."""

import contextlib
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from adcs_ros.cli.printing import say, warn
from adcs_ros.configuration.schema import Config
from adcs_ros.host import journal
from adcs_ros.host.processes import end_with_parent
from adcs_ros.recordings.reading import read_layered
from adcs_ros.reports.outputs import make_folder, write_config
from adcs_ros.validation.errors import InputError, RunError

_ALWAYS_HEARD = 'gyro', 'accelerometer', 'magnetometer'  # the others may have nothing in view
_FIRST_PATIENCE, _PATIENCE = 45.0, 8.0  # s without a sample; a driver tries its port again in 5
_LOOK, _LOOK_SHARE = 1.0, 0.03  # s between looks at the bag, or more as it grows
_COUNT = 30.0  # s between lines, where there is no terminal to count in
_STOP_SIGNALS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
_OUTPUT, _ERROR_MARK = 'output.txt', 'adcs: '


def answer(question: str) -> str:
    try:
        return input(question).strip().lower()
    except EOFError:
        raise RunError('a real table needs somebody at the terminal') from None


def wait_for(request: str, when: str = 'Then') -> None:
    answer(f'{request} {when} press Enter. ')


def interrupt_on_any_signal() -> None:
    """So that a closed terminal ends the work as tidily as Ctrl-C does."""
    for number in _STOP_SIGNALS:
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)


def start_adcs(words: Sequence[object], output: Path | None = None) -> 'subprocess.Popen[bytes]':
    """Starts another adcs command, which is told to stop if this process is killed."""
    with output.open('wb') if output else contextlib.nullcontext() as file:
        return subprocess.Popen(
            [sys.executable, '-m', 'adcs_ros', *map(str, words)],
            stdin=subprocess.DEVNULL,
            stdout=file,
            stderr=file,
            preexec_fn=end_with_parent,
        )


class RecordingRun:
    """`adcs run` in a process of its own, with no estimator, for as long as a `with` block lasts.

    That process controls the coils, so a long fit in this process cannot delay them.
    """

    def __init__(
        self, config: Config, folder: Path, longest: float, ros_arguments: Sequence[str]
    ) -> None:
        sensors = {n: s.model_copy(update={'fuse': False}) for n, s in config.sensors.items()}
        self._config, self._folder = config.model_copy(update={'sensors': sensors}), folder
        self._words = ['--out', folder, '--duration', longest + _FIRST_PATIENCE, *ros_arguments]
        self._watched = [name for name, s in sensors.items() if s.type in _ALWAYS_HEARD]
        self._latest: dict[str, tuple[float, float]] = {}
        """By stream: its span in seconds, and the moment at which that last grew."""

    def __enter__(self) -> 'RecordingRun':
        make_folder(self._folder)
        settings = write_config(self._folder, self._config)
        self._run = start_adcs(['run', '--config', settings, *self._words], self._folder / _OUTPUT)
        self._began = time.monotonic()
        say(f'Starting to record, into {self._folder}.')
        return self

    def wait_until(self, seconds: float) -> None:
        """Waits until the bag has so many seconds of each sensor."""
        counted = -_COUNT
        while (span := self._span()) < seconds:
            if self._run.poll() is not None:
                raise RunError(self._failure() or 'the recording was ended from elsewhere')
            if span and sys.stdout.isatty():
                with contextlib.suppress(OSError):
                    print(f'{span:.0f} of {seconds:.0f} s', end='\r', flush=True)
            elif span and span >= counted + _COUNT:
                say(f'{(counted := span):.0f} of {seconds:.0f} s')
            time.sleep(min(max(_LOOK, _LOOK_SHARE * span), seconds - span + 0.2))
        say(f'{seconds:.0f} s are recorded.')

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with _deaf():  # until the coils are known to be off
            self._run.terminate()
            self._run.wait()
        order = journal.Journal(self._folder / journal.FILE_NAME).standing_order()
        if order or (not kind and self._run.returncode):
            raise RunError(self._failure())
        cage, off = self._config.cage, ''
        if cage and cage.is_real:
            is_seen = cage.backend == 'scpi' or (cage.controller and cage.controller.read)
            off = ', and the coils are off' if is_seen else ', and the cage was told to switch off'
        say(f'The recording has ended{off}.')

    def _span(self) -> float:
        now, spans = time.monotonic(), {}
        with contextlib.suppress(InputError):  # it has no messages yet
            log = read_layered(self._folder / 'bag', [], whole=False)
            streams = {name: log.sensors.get(name) for name in self._watched}
            streams |= {'the cage': log.cage_current} if self._config.guards_cage() else {}
            streams = streams or {'the truth': log.truth}
            spans = {
                name: one.t.max() - one.t.min() if one else 0.0 for name, one in streams.items()
            }
        for name, span in spans.items():
            if span > self._latest.get(name, (0.0, 0.0))[0]:
                self._latest[name] = span, now
        for name in spans or self._watched or ['the testbed']:
            span, grew = self._latest.get(name, (0.0, self._began))
            if now - grew > (_PATIENCE if span else _FIRST_PATIENCE) and self._run.poll() is None:
                raise RunError(
                    f'{name} has given no sample for {now - grew:.0f} s, so the recording was '
                    f'ended. {self._folder / _OUTPUT} has what its driver said.'
                )
        return float(min(spans.values(), default=0.0))

    def _failure(self) -> str:
        """The run's own error message, and then any order to switch the coils off by hand."""
        text = (output := self._folder / _OUTPUT).read_text('utf-8', 'replace')
        said = f'\n{text}'.rpartition(f'\n{_ERROR_MARK}')
        cause = said[2].strip() if said[1] else ''
        if not cause and self._run.returncode:
            cause = f'The recording ended with code {self._run.returncode}; see {output}.'
        order = journal.Journal(self._folder / journal.FILE_NAME).standing_order() or ''
        return f'{cause} {order * (order.rstrip(".") not in cause)}'.strip()


@contextlib.contextmanager
def _deaf() -> Iterator[None]:
    before = {n: signal.signal(n, lambda *_: warn('Still stopping.')) for n in _STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
