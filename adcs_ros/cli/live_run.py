"""A live run from start to report."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from adcs_ros.cli.console import print_summary, say, warn
from adcs_ros.cli.status import StatusDisplay
from adcs_ros.configuration.schema import Config
from adcs_ros.errors import RunError
from adcs_ros.estimation.estimator import Estimator
from adcs_ros.flight.wiring import link_warnings
from adcs_ros.nodes.graph import Share, console_node, lease_term, plan
from adcs_ros.nodes.monitor import Monitor, Snapshot
from adcs_ros.nodes.process import StopRequest, ros
from adcs_ros.nodes.reach import variables_for
from adcs_ros.nodes.supervisor import Supervisor, fate
from adcs_ros.reports.live_results import NothingRecorded, write_live_results
from adcs_ros.reports.requirements import unmet

_LONGEST_START = 40.0  # seconds after which the duration counts, even with no estimate


def run_live(
    config: Config,
    folder: Path,
    duration: float | None,
    share: Share,
    ros_arguments: Sequence[str],
    console: bool = False,
) -> None:
    # The console is no part of the run: it may die, and it stays to hand out the report.
    consoles = [console_node(config, folder)] if console else []
    with contextlib.ExitStack() as stack:
        _run(
            config,
            folder,
            duration,
            share,
            ros_arguments,
            lambda: stack.enter_context(Supervisor(consoles, ros_arguments, say)),
        )


def _run(
    config: Config,
    folder: Path,
    duration: float | None,
    share: Share,
    ros_arguments: Sequence[str],
    start_console: Callable[[], Supervisor],
) -> None:
    os.environ.update(variables_for(config))
    with ros(['adcs', *ros_arguments]):
        monitor = Monitor()
        nodes = plan(
            config, folder, sim_time=monitor.get_parameter('use_sim_time').value, share=share
        )
        kinds = {node.kind for node in nodes}
        if 'estimator' in kinds:
            Estimator(config.fused())  # compile here, once, while no node is waiting for it
        for text in config.cage_warnings(config.start_stamp(), duration) + link_warnings(config):
            warn(text)
        recording = f'Recording to {folder / "bag"}. ' * ('recorder' in kinds)
        say(f'Starting {", ".join(node.name for node in nodes)}. {recording}Ctrl-C ends the run.')
        stop = StopRequest()
        display = StatusDisplay()
        casualties, snapshot = dict[str, int](), Snapshot()
        supervisor = Supervisor(nodes, ros_arguments, display.echo, lease_term(nodes))
        aside = start_console()
        with supervisor, display:
            start = time.monotonic() + (_LONGEST_START if kinds & {'estimator', 'cage'} else 0)
            while not stop and not (casualties := supervisor.revive()):
                if supervisor.lease.lapse:
                    break
                aside.revive_or_give_up()
                snapshot, now = monitor.look(after=0.25), time.monotonic()
                listening = snapshot.sensors and not config.emulated()
                if snapshot.estimate or (
                    listening if 'estimator' in kinds else snapshot.cage_field
                ):
                    start = min(start, now)
                display.show(snapshot, max(now - start, 0))
                if now - start >= (duration or math.inf):
                    break
    failure = _failure(supervisor, casualties)
    summary = None
    try:
        if 'recorder' in kinds:
            summary = _conclude(config, folder, supervisor.incidents)
    finally:
        if failure:
            raise RunError(failure)
    if 'estimator' in kinds and not summary and not snapshot.estimate:
        raise RunError('the estimator gave no estimate; adcs check shows what each sensor lacks')
    if failed := unmet(summary or {}):
        raise RunError(f'these requirements are not met: {", ".join(failed)}')


def _failure(supervisor: Supervisor, casualties: dict[str, int]) -> str | None:
    # A node may also fail as it stops: a cage that cannot confirm that it is off, above all.
    failed = {name: code for name, code in supervisor.casualties().items() if code > 0}
    if lapse := supervisor.lease.lapse:
        casualties = {name: code for name, code in casualties.items() if code}
        supervisor.incidents.append(supervisor.lease.explanation())
    for name, code in (casualties | failed).items():
        if lapse:
            warn(supervisor.incidents[-1])
        return f'the {name} node {fate(code)}, so the run was stopped'
    return f'{supervisor.incidents[-1]} The coils are off, and the bag is kept.' if lapse else None


def _conclude(config: Config, folder: Path, incidents: list[str]) -> dict[str, Any] | None:
    """Returns the summary, if there were estimates to report on."""
    if config.cage and config.cage.program == 'sweep':
        say(f'Next: adcs calibrate cage {folder / "bag"} --out cage.yaml')
        return None
    try:
        summary = write_live_results(folder, incidents)
    except NothingRecorded as problem:
        say(str(problem))
        return None
    print_summary(summary, folder)
    return summary
