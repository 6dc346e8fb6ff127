"""Running jobs on every core, or on a dask cluster. A job that fails stops no other."""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any, TypeVar

from adcs_ros.host.extras import require
from adcs_ros.host.processes import end_with_parent
from adcs_ros.validation.errors import InputError, RunError

Key = TypeVar('Key')
Job = Callable[[], Any]
"""It must survive pickling, as a `functools.partial` of a module's function does."""
_CONNECTING_TIME = 10  # s to wait for a cluster's scheduler


@dataclass(frozen=True)
class Failure:
    reason: str


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, 'sched_getaffinity') else os.cpu_count() or 1


def _attempt(job: Job) -> Any:
    try:
        return job()
    except Exception as error:
        return Failure(
            str(error) if isinstance(error, InputError) else f'{type(error).__name__}: {error}'
        )


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent(signal.SIGKILL)


def on_this_host(jobs: Mapping[Key, Job], workers: int | None = None) -> Iterator[tuple[Key, Any]]:
    """Each result, or a `Failure`, as it comes. Workers are forked, and share compiled code."""
    waiting = deque(jobs)
    while waiting:
        suspects: deque[Key] = deque()
        yield from _until_a_worker_dies(
            jobs, waiting, min(workers or cores(), len(waiting)), suspects
        )
        while suspects:  # one at a time, to see which of them kills its worker
            guilty: deque[Key] = deque()
            yield from _until_a_worker_dies(jobs, deque([suspects.popleft()]), 1, guilty)
            yield from ((key, Failure('its worker died twice')) for key in guilty)


def _until_a_worker_dies(
    jobs: Mapping[Key, Job], waiting: deque[Key], workers: int, unfinished: deque[Key]
) -> Iterator[tuple[Key, Any]]:
    running: dict[Future[Any], Key] = {}
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context('fork'), _prepare_worker)
    try:
        while waiting or running:
            while waiting and len(running) < 2 * workers:
                future = pool.submit(_attempt, jobs[waiting[0]])
                running[future] = waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                result = future.result()
                yield running.pop(future), result
    except BrokenProcessPool:
        unfinished.extend(running.values())
    finally:
        pool.shutdown(cancel_futures=True)


def on_a_cluster(jobs: Mapping[Key, Job], address: str) -> Iterator[tuple[Key, Any]]:
    """As `on_this_host`. The scheduler itself repeats the jobs of a worker that is lost."""
    distributed = require('distributed', 'cluster')
    try:
        client = distributed.Client(address, timeout=_CONNECTING_TIME, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f'--scheduler {address}: {error}') from None
    with client:
        running = {client.submit(_attempt, job, pure=False): key for key, job in jobs.items()}
        for future in distributed.as_completed(list(running), loop=client.loop):
            try:
                result = future.result()
            except distributed.KilledWorker:
                result = Failure('it killed one worker after another')
            except Exception as error:
                raise RunError(
                    f'The cluster failed ({type(error).__name__}: {error}). Its workers need this '
                    'release of adcs_ros; the same command resumes.'
                ) from None
            yield running.pop(future), result
