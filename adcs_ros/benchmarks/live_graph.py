"""The live graph: delay and rate beside a bare rclpy relay, and memory over a long run."""

import contextlib
import math
import os
import queue
import re
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np

from adcs_ros.benchmarks.browser import open_page
from adcs_ros.benchmarks.stopwatch import Comparison
from adcs_ros.configuration.loading import load_config
from adcs_ros.nodes.clients.pinger import Pinger, pinger
from adcs_ros.nodes.starting.graph import NodeSpec, console_node, plan
from adcs_ros.nodes.starting.supervisor import Supervisor
from adcs_ros.numerics.samples import Array
from adcs_ros.reports.outputs import write_config
from adcs_ros.validation.errors import RunError

T = TypeVar('T')

_RATE = 200
_MOST_MB = 450  # so that a small Raspberry Pi holds the testbed
_TRIAL_SECONDS, _RATE_STEP = 3.0, 1.25
_FIRST_DRAWING, _PATIENCE = 5.0, 120.0  # s


def _namespace(name: str) -> str:
    """Apart from any testbed that is running."""
    return f'/adcs_bench_{os.getpid()}/{name}'


def _started(
    nodes: list[NodeSpec], name: str, echo: Callable[[str], None] = lambda _: None
) -> Supervisor:
    return Supervisor(nodes, ['--ros-args', '-r', f'__ns:={_namespace(name)}'], echo)


@contextlib.contextmanager
def _answering(name: str) -> Iterator[Pinger]:
    """It takes an Imu on imu/data_raw, and answers on imu/data.

    Only one runs at a time, since even an idle estimator would lengthen the relay's worst delays.
    """
    with tempfile.TemporaryDirectory() as scratch:
        nodes = [NodeSpec('relay', 'relay', 0)]
        if name == 'ours':
            config = load_config('imu', overrides=['sensors.mag=null'])
            nodes = plan(config, Path(scratch), record=False)
        with _started(nodes, name), pinger(_namespace(name)) as one:
            yield one


def _ours_and_the_relays(measure: Callable[[Pinger], T]) -> Iterator[T]:
    for name in ('ours', 'relay'):
        with _answering(name) as one:
            figure = measure(one)
        yield figure


def latency(full: bool) -> Iterator[Comparison]:
    rounds = [
        list(_ours_and_the_relays(lambda one: one.delays(_RATE, 5.0)))
        for _ in range(12 if full else 2)
    ]
    for share in (50, 99):
        ours, theirs = (_percentile_ms(d, share) for d in zip(*rounds, strict=True))
        yield Comparison(
            f'Live delay at {_RATE} Hz, p{share}',
            'ms',
            ours,
            'a bare relay',
            theirs,
            ours / theirs,
            (0, 1.5),
        )


def console(full: bool) -> Iterator[Comparison]:
    """One estimator, in turn alone and with a console and its page in Chromium."""
    config = load_config('imu', overrides=['sensors.mag=null'])
    alone, watched = [], []
    with _answering('ours') as one, tempfile.TemporaryDirectory() as scratch:
        write_config(Path(scratch), config)
        for _ in range(8 if full else 2):
            alone.append(one.delays(_RATE, 5.0))
            lines = queue.Queue[str]()
            with (
                _started([console_node(config, Path(scratch), record=False)], 'ours', lines.put),
                open_page(_rest_of_line(lines, 'Console: ')),
            ):
                _rest_of_line(lines, 'pages open: 1')
                one.delays(_RATE, _FIRST_DRAWING)
                watched.append(one.delays(_RATE, 5.0))
    for share, target in ((50, 1.2), (99, math.inf)):
        ours, theirs = (_percentile_ms(delays, share) for delays in (watched, alone))
        work = f'Live delay with a page open, p{share}'
        yield Comparison(work, 'ms', ours, 'no console', theirs, ours / theirs, (0, target))


def _rest_of_line(lines: queue.Queue[str], words: str) -> str:
    try:
        while words not in (line := lines.get(timeout=_PATIENCE)):
            pass
    except queue.Empty:
        raise RunError(f'the console did not say "{words}" within {_PATIENCE:.0f} s') from None
    return line.partition(words)[2]


def _percentile_ms(rounds: Sequence[Array], share: float) -> float:
    return 1e3 * float(np.percentile(np.concatenate(rounds), share, method='nearest'))


def rate(full: bool) -> Iterator[Comparison]:
    seconds = 60 if full else 5
    ours, theirs = _ours_and_the_relays(lambda one: _highest_rate(one, seconds))
    yield Comparison(
        f'Live rate, {seconds} s without loss',
        'Hz',
        ours,
        'a bare relay',
        theirs,
        ours / theirs,
        (0.5, math.inf),
    )


def _highest_rate(one: Pinger, seconds: float) -> float:
    """Up in short trials, then down until a long one holds. A queue that grows is no holding."""

    def holds(hertz: float, lasting: float) -> bool:
        delays = one.delays(hertz, lasting)
        return bool(np.isfinite(delays).all() and np.median(delays[-len(delays) // 10 :]) < 0.05)

    hertz = 1000.0
    while holds(hertz * _RATE_STEP, _TRIAL_SECONDS if seconds > 10 else 1.0):
        hertz *= _RATE_STEP
    while not holds(hertz, seconds):
        if (hertz := hertz / _RATE_STEP) < _RATE:
            raise RunError('even 200 Hz is not held; is the machine busy?')
    return hertz


def memory(full: bool) -> Iterator[Comparison]:
    minutes = 20 if full else 2
    with (
        tempfile.TemporaryDirectory() as scratch,
        _started(plan(load_config('table_cage'), Path(scratch)), 'table') as graph,
    ):
        sizes = []
        for seconds in (60, 60 * (minutes - 1)):
            time.sleep(seconds)
            if dead := graph.casualties():
                raise RunError(f'the {next(iter(dead))} node died')
            sizes.append(sum(map(_proportional_mb, set(graph.pids().values()))))
    yield Comparison(
        f'Live memory after {minutes} minutes',
        'MB',
        sizes[1],
        'after one',
        sizes[0],
        sizes[1] / sizes[0],
        (0, 1.02),
    )
    yield Comparison(
        "table_cage's nodes, as PSS",
        'MB',
        sizes[1],
        'the limit',
        _MOST_MB,
        sizes[1] / _MOST_MB,
        (0, 1),
    )


def _proportional_mb(pid: int) -> float:
    """The proportional set size (PSS), in which processes that share a page each count a part."""
    found = re.search(r'Pss:\s*(\d+)', Path(f'/proc/{pid}/smaps_rollup').read_text('utf-8'))
    return int(found[1]) * 1.024e-3 if found else 0.0
