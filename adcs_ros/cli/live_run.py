"""A live run from start to report."""

import math
import time
from collections.abc import Sequence
from pathlib import Path

from adcs_ros.analysis.live_results import NothingRecorded, live_results
from adcs_ros.analysis.outputs import write_results
from adcs_ros.cli.console import print_summary, say
from adcs_ros.cli.status import StatusDisplay
from adcs_ros.configuration.schema import Config
from adcs_ros.errors import RunError
from adcs_ros.estimation.estimator import Estimator
from adcs_ros.nodes.graph import plan
from adcs_ros.nodes.monitor import Monitor
from adcs_ros.nodes.runtime import StopRequest, ros
from adcs_ros.nodes.supervisor import Supervisor

_LONGEST_START = 40.0  # seconds after which the duration counts, even with no estimate


def run_live(
    config: Config, folder: Path, duration: float | None, ros_arguments: Sequence[str]
) -> None:
    with ros(['adcs', *ros_arguments]):
        monitor = Monitor()
        nodes = plan(config, folder, sim_time=monitor.get_parameter('use_sim_time').value)
        Estimator(config)  # compile here, once, while no node is waiting for it
        say(
            f'Starting {", ".join(node.name for node in nodes)}. Recording to {folder / "bag"}; '
            'Ctrl-C ends the run.'
        )
        stop, display = StopRequest(), StatusDisplay()
        with Supervisor(nodes, ros_arguments, display.echo) as supervisor, display:
            start = time.monotonic() + _LONGEST_START
            while not stop and not supervisor.casualties():
                snapshot, now = monitor.look(after=0.25), time.monotonic()
                if snapshot.estimate or (snapshot.sensors and not config.truth):
                    start = min(start, now)
                display.show(snapshot, max(now - start, 0))
                if now - start >= (duration or math.inf):
                    break
            casualties = {} if stop else supervisor.casualties()
    if 'recorder' not in casualties:
        try:
            log, result, agreement = live_results(folder / 'bag')
            print_summary(write_results(folder, log, result, live=agreement), folder)
        except NothingRecorded as problem:
            say(str(problem))
    for name, code in casualties.items():
        how = f'was killed by signal {-code}' if code < 0 else f'ended with code {code}'
        raise RunError(f'the {name} node {how}, so the run was stopped')
