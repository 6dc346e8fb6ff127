"""A live run from start to report."""

import math
import time
from collections.abc import Sequence
from pathlib import Path

from adcs_ros.analysis.live_results import NothingRecorded, live_results
from adcs_ros.analysis.outputs import write_results
from adcs_ros.cli.console import print_summary, say, warn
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
        estimating = any(node.kind == 'estimator' for node in nodes)
        if estimating:
            Estimator(config.fused())  # compile here, once, while no node is waiting for it
        for text in config.cage_warnings(config.start_stamp(), duration):
            warn(text)
        say(
            f'Starting {", ".join(node.name for node in nodes)}. Recording to {folder / "bag"}; '
            'Ctrl-C ends the run.'
        )
        stop, display = StopRequest(), StatusDisplay()
        with Supervisor(nodes, ros_arguments, display.echo) as supervisor, display:
            start = time.monotonic() + _LONGEST_START
            while not stop and not supervisor.casualties():
                snapshot, now = monitor.look(after=0.25), time.monotonic()
                running = (
                    snapshot.sensors and not config.emulated()
                    if estimating
                    else snapshot.cage_field
                )
                if snapshot.estimate or running:
                    start = min(start, now)
                display.show(snapshot, max(now - start, 0))
                if now - start >= (duration or math.inf):
                    break
            casualties = {} if stop else supervisor.casualties()
        # A node may also fail as it stops: a cage that cannot confirm that it is off, above all.
        casualties |= {name: code for name, code in supervisor.casualties().items() if code > 0}
    if config.cage and config.cage.program == 'sweep':
        say(f'Next: adcs calibrate cage {folder / "bag"} --out cage.yaml')
    elif 'recorder' not in casualties:
        try:
            log, result, agreement = live_results(folder / 'bag')
            print_summary(write_results(folder, log, result, live=agreement), folder)
        except NothingRecorded as problem:
            say(str(problem))
    for name, code in casualties.items():
        how = f'was killed by signal {-code}' if code < 0 else f'ended with code {code}'
        raise RunError(f'the {name} node {how}, so the run was stopped')
