"""Whole commands, each in a process of its own, start-up included."""

import math
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from adcs_ros.benchmarks.stopwatch import ORBIT_SECONDS, Comparison
from adcs_ros.campaigns.workers import cores
from adcs_ros.validation.errors import RunError

_DESERIALISE = """
import pathlib, sys
from rosbags.highlevel import AnyReader
for path in pathlib.Path(sys.argv[1]).glob('*.mcap'):
    with AnyReader([path]) as reader:
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)
"""
_ONLY_DONE = """
import sys
for line in sys.stdin:
    if line.startswith('step,'):
        print('done', flush=True)
"""
_WITH_PEAK_MEMORY = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:], stdout=sys.stderr)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""
"""A child's peak starts at its parent's size, so the parent must be small."""
_MESSAGES_A_SECOND = 28.2  # of the preset orbit, with its truth
_SAMPLES_A_SECOND = 18.2
_MOST_MB = 500  # half of a small Raspberry Pi


def _run(*words: object) -> tuple[float, float]:
    """Seconds, and the most memory that it held, in MB."""
    began = time.perf_counter()
    command = [sys.executable, '-c', _WITH_PEAK_MEMORY, sys.executable, *map(str, words)]
    done = subprocess.run(command, capture_output=True, encoding='utf-8', errors='replace')
    if done.returncode:
        raise RunError(f'a benchmark failed: {done.stderr[-500:]}')
    return time.perf_counter() - began, int(done.stdout) * 1.024e-3


def _adcs(*words: object) -> tuple[float, float]:
    return _run('-m', 'adcs_ros', *words)


def _bag(folder: Path, seconds: float) -> Path:
    _run('-m', 'adcs_ros.benchmarks.long_bag', folder / 'bag', round(seconds))
    return folder / 'bag'


def bag(full: bool) -> Iterator[Comparison]:
    with tempfile.TemporaryDirectory() as scratch:
        path = _bag(Path(scratch), 1e6 / _MESSAGES_A_SECOND)
        rounds = [
            (_adcs('estimate', path, '--out', scratch)[0], _run('-c', _DESERIALISE, path)[0])
            for _ in range(3 + 2 * full)
        ]
    ours, theirs = map(min, zip(*rounds, strict=True))
    yield Comparison(
        'estimate, on a million messages',
        's',
        ours,
        'rosbags, deserialising',
        theirs,
        theirs / ours,
        (2, math.inf),
    )


def scale(full: bool) -> Iterator[Comparison]:
    samples, figures = 10**7 if full else 10**6, []
    for count in (samples // 10, samples):
        with tempfile.TemporaryDirectory() as scratch:
            figures.append(
                _adcs('estimate', _bag(Path(scratch), count / _SAMPLES_A_SECOND), '--out', scratch)
            )
    (short, short_memory), (long, memory) = figures
    yield Comparison(
        f'estimate, on {samples:,} samples',
        's',
        long,
        'a tenth of them',
        short,
        long / short,
        (0, 11),
    )
    yield Comparison('Its memory', 'MB', memory, 'the limit', _MOST_MB, memory / _MOST_MB, (0, 1))
    yield Comparison(
        'Its memory', 'MB', memory, 'a tenth of them', short_memory, memory / short_memory
    )


def lockstep(full: bool) -> Iterator[Comparison]:
    """With the bag, our own estimate and the report."""
    words = 'simulate', '--config', 'orbit', '--duration', ORBIT_SECONDS
    software = shlex.join([sys.executable, '-c', _ONLY_DONE])
    with tempfile.TemporaryDirectory() as scratch:
        ours = min(
            _adcs(*words, '--software', software, '--out', Path(scratch, str(count)))[0]
            for count in range(1 + 2 * full)
        )
    yield Comparison(
        'An orbit in lockstep, at 10 Hz',
        's',
        ours,
        'real time',
        ORBIT_SECONDS,
        ORBIT_SECONDS / ours,
        (200, math.inf),
    )


def campaign(full: bool) -> Iterator[Comparison]:
    if cores() < 2:
        return
    with tempfile.TemporaryDirectory() as scratch:
        one, two = (
            _adcs(
                'montecarlo',
                '--runs',
                120 if full else 40,
                '--workers',
                workers,
                '--out',
                Path(scratch, str(workers)),
            )[0]
            for workers in (1, 2)
        )
    yield Comparison(
        'Monte Carlo on two cores', 's', two, 'one core', one, one / two, (1.7, math.inf)
    )
