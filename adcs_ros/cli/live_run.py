"""A live run from start to report."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from adcs_ros.cli.keyboard import Keyboard
from adcs_ros.cli.printing import print_summary, say, warn
from adcs_ros.cli.status import StatusDisplay
from adcs_ros.configuration.schema import Config
from adcs_ros.configuration.uncalibrated import redrawn_errors_warning
from adcs_ros.estimation.estimator import EstimatorCore
from adcs_ros.flight.wiring import link_warnings
from adcs_ros.host.command_line import typed
from adcs_ros.host.journal import Journal
from adcs_ros.nodes.base.declared_parameters import with_parameters
from adcs_ros.nodes.base.reach import variables_for
from adcs_ros.nodes.base.spinning import StopRequest, ros
from adcs_ros.nodes.clients.monitor import Monitor, Snapshot
from adcs_ros.nodes.starting.graph import Share, console_node, journal_in, lease_term, plan
from adcs_ros.nodes.starting.supervisor import Supervisor
from adcs_ros.procedures.conductor import abort_sentence
from adcs_ros.reports.live_results import has_recorded_estimates, write_live_results
from adcs_ros.reports.requirements_section import unmet
from adcs_ros.validation.errors import RunError
from adcs_ros.world.timeline import PhaseState, Timeline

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
            console,
            lambda: stack.enter_context(Supervisor(consoles, ros_arguments, say)),
        )


def _run(
    config: Config,
    folder: Path,
    duration: float | None,
    share: Share,
    ros_arguments: Sequence[str],
    has_console: bool,
    start_console: Callable[[], Supervisor],
) -> None:
    os.environ.update(variables_for(config))
    with ros(['adcs', *ros_arguments]):
        monitor = Monitor()
        config, keyboard = with_parameters(config).with_timeline(Timeline()), Keyboard()
        sim_time = monitor.get_parameter('use_sim_time').value
        nodes = plan(config, folder, True, sim_time, share, has_console or keyboard.is_terminal)
        monitor.follow(config)
        kinds = {node.kind for node in nodes}
        if 'estimator' in kinds:
            EstimatorCore(config.fused())  # compile here, once, while no node is waiting for it
        for text in config.cage_warnings(config.start_stamp(), duration) + link_warnings(config):
            warn(text)
        if caution := redrawn_errors_warning(config):
            warn(caution)
        recording = f'Recording to {folder / "bag"}. ' * ('recorder' in kinds)
        say(f'Starting {", ".join(node.name for node in nodes)}. {recording}Ctrl-C ends the run.')
        stop = StopRequest()
        display = StatusDisplay()
        casualties = dict[str, int]()
        supervisor = Supervisor(nodes, ros_arguments, display.echo, lease_term(nodes))
        aside = start_console()
        with supervisor, display:
            start = time.monotonic() + (_LONGEST_START if kinds & {'estimator', 'cage'} else 0)
            while not stop and not (casualties := supervisor.revive()):
                if supervisor.lease.lapse:
                    break
                aside.revive_or_give_up()
                snapshot, now = monitor.look(after=0.25), time.monotonic()
                if now < start and _has_begun(config, kinds, snapshot):
                    start = now
                display.show(snapshot, max(now - start, 0))
                if snapshot.procedure and keyboard.confirms(bool(snapshot.procedure.prompt)):
                    monitor.confirm()
                is_over = snapshot.procedure and snapshot.procedure.is_over
                if is_over or keyboard.wants_abort or now - start >= (duration or math.inf):
                    break
        monitor.look(after=0)
    journal = journal_in(folder)
    casualties = {name: code for name, code in casualties.items() if code or name != 'procedure'}
    failure = _failure(supervisor, casualties, journal, _why_cut_short(config, kinds, journal))
    if not failure and 'estimator' in kinds and not _has_estimated(monitor, folder):
        failure = 'the estimator gave no estimate; adcs check shows what each sensor lacks'
    from_nodes = [text for text in journal.texts('incident') if text not in supervisor.incidents]
    summary = _conclude(config, folder, supervisor.incidents + from_nodes, failure, journal)
    if failed := [phase['name'] for phase in summary.get('phases', []) if not phase['passed']]:
        raise RunError(f'these phases have failed: {", ".join(failed)}')
    if failed := unmet(summary):
        raise RunError(f'these requirements are not met: {", ".join(failed)}')


def _has_begun(config: Config, kinds: set[str], snapshot: Snapshot) -> bool:
    if 'estimator' in kinds:
        return bool(snapshot.estimate or (snapshot.sensors and not config.emulated()))
    cage = snapshot.cage
    return bool(cage and (cage.problem or cage.state == cage.DRIVING or not config.cage_program()))


def _has_estimated(monitor: Monitor, folder: Path) -> bool:
    """The bag counts too, since a short run may end before the monitor has found the estimator."""
    return monitor.has_heard_estimate() or has_recorded_estimates(folder)


def _why_cut_short(config: Config, kinds: set[str], journal: Journal) -> str | None:
    """Why the procedure was aborted. Its marks come first: its journal may be on another host."""
    marks = config.timeline.marks
    if marks and marks[-1].state == PhaseState.ABORTED:
        return abort_sentence(marks[-1])
    return next(iter(journal.texts('failure')), None) if 'procedure' in kinds else None


def _failure(
    supervisor: Supervisor, casualties: dict[str, int], journal: Journal, abort: str | None
) -> str | None:
    """Why the run has failed, and then what somebody must do about it."""
    causes = [supervisor.lease.explanation()] if supervisor.lease.lapse else []
    # A node may also fail as it stops: a cage that cannot confirm that it is off, above all.
    for name, code in supervisor.casualties().items():
        if code > 0 or (name in casualties and (code or not supervisor.lease.lapse)):
            stopped = ', so the run was stopped' * (name in casualties)
            causes.append(f'{"The" if causes else "the"} {supervisor.fate(name)}{stopped}.')
    if abort and not causes:
        causes.append(f'{abort}.')
    if order := journal.standing_order():
        if journal.is_cage_unaccounted():
            journal.write('order', order)
        causes += [order] * (order.rstrip('.') not in ' '.join(causes))
    elif supervisor.lease.lapse:
        causes.append('The coils are off, and the bag is kept.')
    return ' '.join(causes) or None


def _conclude(
    config: Config, folder: Path, incidents: list[str], failure: str | None, journal: Journal
) -> dict[str, Any]:
    """Writes the results, and returns their summary unless the run has failed."""
    if failure and failure.rstrip('.') not in journal.texts('failure'):
        journal.write('failure', failure)
    try:
        summary = write_live_results(folder, incidents, failure)
    except BaseException as error:
        if failure:  # the run's failure matters more, and may be an order to switch off
            warn(f'The results could not be written: {error}')
            raise RunError(failure) from None
        journal.write('failure', f'the results could not be written: {error}')
        raise
    print_summary(summary, folder)
    if failure:
        raise RunError(failure)
    if config.cage and config.cage.program == 'sweep' and (folder / 'bag').exists():
        say(f'Next: {typed("calibrate", "cage", folder / "bag", "--out", "cage.yaml")}')
    return summary
