"""The folder of results: estimate.csv, summary.json, config.yaml and report.html."""

import contextlib
import json
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import orjson

from adcs_ros.analysis.accuracy import Accuracy
from adcs_ros.analysis.estimates import Replayed
from adcs_ros.configuration.schema import Config
from adcs_ros.configuration.testbed import FORMAT
from adcs_ros.estimation.replay import Keep
from adcs_ros.estimation.results import Estimates
from adcs_ros.host.files import replacing
from adcs_ros.numerics.samples import Array
from adcs_ros.recordings.candidate_topics import Track
from adcs_ros.recordings.log import Log
from adcs_ros.reports import folders
from adcs_ros.reports.invocation import Shell
from adcs_ros.reports.phases_section import write_run_junit
from adcs_ros.reports.requirements_section import requirement_cases
from adcs_ros.reports.review import Digest, Review
from adcs_ros.reports.run_report import report
from adcs_ros.validation.errors import InputError

_MOST_COPIED = 100_000  # rows, which take about 20 MB
_ROWS_IN_CACHE = 500  # whose text fits in the processor's cache
_RESOLVED = '# The configuration of this run, with every default filled in. Written by adcs.\n'


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f'{folder}: cannot be the output folder: {error.strerror}') from None


def prepare_folder(folder: Path, log: Path | None = None, kind: str = folders.RUN) -> None:
    """Make the folder, unless writing results there would destroy something of the user's."""
    folders.refuse_other_results(folder, kind, strictly=log is not None or kind != folders.RUN)
    make_folder(folder)
    config = folder / 'config.yaml'
    if config.exists() and not config.read_bytes().startswith(_RESOLVED.encode()):
        raise InputError(
            f'{config} would be overwritten, and adcs did not write it; choose another folder'
        )
    if log and log.resolve() == (folder / 'estimate.csv').resolve():
        raise InputError(f'{log} would be overwritten; choose another folder')


def write_config(folder: Path, config: Config, name: str = 'config') -> Path:
    with replacing(folder / f'{name}.yaml') as partial:
        partial.write_text(_RESOLVED + config.to_yaml(), 'utf-8')
    return folder / f'{name}.yaml'


def write_json(path: Path, data: dict[str, Any]) -> None:
    with replacing(path) as partial:
        partial.write_text(json.dumps({'format': FORMAT} | data, indent=2) + '\n', 'utf-8')


Replay = Callable[[Keep], Replayed]
"""Passes all its rows through a function, and keeps what that returns."""


def write_results(
    folder: Path,
    log: Log,
    replay: Replay,
    candidates: Mapping[str, Track] | None = None,
    shell: Shell | None = None,
    **extra: Any,
) -> tuple[dict[str, Any], Review, Accuracy | None]:
    """Returns the summary, which `extra` adds to. By default, the log is the folder's own bag."""
    with replacing(folder / 'estimate.csv') as partial, partial.open('wb') as file:
        digest = Digest(log, lambda table: _write_rows(file, table))
        file.write(f'{",".join(digest.columns)}\n'.encode())
        with _on_another_core(digest.take) as keep:
            result = replay(keep)
    shell = shell or Shell([folder / 'bag' if (folder / 'bag').exists() else log.name], folder)
    review = digest.review(result, shell, candidates, extra)
    write_run_junit(folder, review.summary, requirement_cases(review.summary))
    write_config(folder, log.config)
    write_json(folder / 'summary.json', review.summary)
    report(review).write(folder / 'report.html')
    return review.summary, review, review.scored


@contextlib.contextmanager
def _on_another_core(take: Keep) -> Iterator[Keep]:
    """One batch is scored and written while the filter, which frees the interpreter, does the next.

    Only the last row is kept, and never more than one batch waits.
    """
    with ThreadPoolExecutor(1) as worker:
        busy: list[Future[Estimates]] = []

        def keep(estimates: Estimates) -> Estimates:
            if busy:
                busy.pop().result()
            if len(estimates) > _MOST_COPIED:  # a whole run at once, which is too much to copy
                return take(estimates)
            busy.append(worker.submit(take, Estimates(estimates.rows.copy())))
            return Estimates(estimates.rows[-1:].copy())

        yield keep
        if busy:
            busy.pop().result()


def _write_rows(file: BinaryIO, table: Array) -> None:
    """orjson prints the shortest digits that read back exactly, far faster than NumPy."""
    for start in range(0, len(table), _ROWS_IN_CACHE):
        rows = np.ascontiguousarray(table[start : start + _ROWS_IN_CACHE])
        text = orjson.dumps(rows, option=orjson.OPT_SERIALIZE_NUMPY)
        text = text if np.isfinite(rows).all() else text.replace(b'null', b'nan')
        lines = text[2:-4].split(b'.0],[')  # the status is last, and is whole
        file.write(b'\n'.join([*lines, b'']))
