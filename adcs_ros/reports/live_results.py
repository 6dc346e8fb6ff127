"""The results of a live run: the estimates that the node settled on, checked against a replay."""

import contextlib
import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np

from adcs_ros.analysis.cage_field import prove_field
from adcs_ros.analysis.estimates import Replayed, estimate
from adcs_ros.analysis.judging import judge
from adcs_ros.analysis.phase_verdicts import judge_phases
from adcs_ros.configuration.file_sections import LogSettings
from adcs_ros.configuration.loading import Layer
from adcs_ros.estimation.replay import Keep
from adcs_ros.flight.records import LINK_STATUS
from adcs_ros.geometry.quaternions import difference_body
from adcs_ros.middleware import topics
from adcs_ros.recordings import wire
from adcs_ros.recordings.bag_log import BagLog
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.candidate_topics import read_candidates
from adcs_ros.recordings.clock_steps import first_step
from adcs_ros.recordings.definitions import typestore
from adcs_ros.recordings.notes import read_notes
from adcs_ros.recordings.reading import read_layered
from adcs_ros.reports.cage_section import add_cage, cage_figures, cage_warnings
from adcs_ros.reports.link_section import late_warnings, link_figures
from adcs_ros.reports.outputs import write_json, write_results
from adcs_ros.reports.phases_section import add_phases, write_run_junit
from adcs_ros.reports.requirements_section import add_requirements, requirement_cases
from adcs_ros.reports.run_report import add_logbook, titled
from adcs_ros.validation.errors import InputError

# The live estimates keep their stamps, so the truth and the replay have to keep theirs.
_AS_STAMPED = Layer('a live run', {'log': {'clock_steps': 'sort'}})


def has_recorded_estimates(folder: Path) -> bool:
    with contextlib.suppress(InputError), Bag(folder / 'bag') as bag:
        return bool(BagLog(bag).settled_estimates())
    return False


def write_live_results(
    folder: Path, incidents: list[str], failure: str | None = None
) -> dict[str, Any]:
    """Returns the summary. A replay supplies the innovations, which the node does not publish."""
    path = folder / 'bag'
    outcome = {'outcome': 'failed', 'failure': failure} if failure else {'outcome': 'complete'}
    try:
        with Bag(path) as bag:
            live = BagLog(bag).settled_estimates()
            reports = [data for _, _, data in bag.messages([f'/{topics.HEALTH}'])]
            links = [data for _, _, data in bag.messages([f'/{topics.LINK}'])]
        if not live:
            return _write_without_estimates(folder, outcome, incidents)
        log = read_layered(path, [_AS_STAMPED], whole=not failure)
        config = log.config.model_copy(update={'log': LogSettings()})  # as the run had it
        log = dataclasses.replace(log, config=config)
        replayed = estimate(log)
    except InputError as problem:
        unread = [str(problem)] * path.exists()
        return _write_without_estimates(folder, outcome, incidents + unread)

    final: Any = typestore().deserialize_cdr(reports[-1], wire.HEALTH) if reports else None
    late = {sensor.name: sensor.late for sensor in final.sensors} if final else {}
    health = [
        dataclasses.replace(h, counts=h.counts | {'late': late.get(h.name, 0)})
        for h in replayed.health
    ]
    skews = [text for text in final.warnings if text.startswith('Clock skew')] if final else []
    warnings = [*incidents, *skews, *replayed.warnings]
    if step := first_step(log.sensors):
        warnings.append(
            f'The {step}, so these results mix two stretches. Give the bag to adcs estimate, which '
            'keeps them apart.'
        )
    if any(late.values()):
        warnings.append(
            f'{sum(late.values())} samples came too late for the live estimator, though a replay '
            'fuses them; raise estimator.max_delay.'
        )
    extra: dict[str, Any] = outcome | {'logbook': read_notes([path])}
    if links:
        status: Any = typestore().deserialize_cdr(links[-1], LINK_STATUS)
        extra['link'] = link_figures(status)
        warnings += [*status.warnings, *late_warnings(extra['link'])]
    _, ours, theirs = np.intersect1d(live.t, replayed.t, return_indices=True)
    difference = np.linalg.norm(difference_body(live.q[ours], replayed.q[theirs]), axis=1).max(
        initial=0
    )

    def as_live(keep: Keep) -> Replayed:
        return dataclasses.replace(replayed, rows=keep(live).rows, health=health, warnings=warnings)

    candidates = read_candidates([path], log.config)
    extra['live'] = {'replay_difference_rad': float(difference)}
    return write_results(folder, log, as_live, candidates, **extra)[0]


def _write_without_estimates(
    folder: Path, outcome: dict[str, str], warnings: list[str]
) -> dict[str, Any]:
    """Of a sweep, of a cage by itself, or of a run that failed early."""
    path, log, proof = folder / 'bag', None, None
    summary: dict[str, Any] = outcome | {'log': str(path), 'estimates': 0, 'warnings': warnings}
    with contextlib.suppress(InputError):
        log = read_layered(path, [], whole=False)
        summary['logbook'] = read_notes([path])
    if log and log.config.cage and log.cage_current:
        proof = prove_field(log)
        summary |= {'start': log.cage_current.t[0], 'cage': cage_figures(log, proof)}
        summary['warnings'] = warnings + cage_warnings(log, proof)
        judged = {one.name: one.figures() for one in judge(log, None) if one.name == 'field'}
        if judged and log.config.cage.program != 'sweep':
            summary['requirements'] = judged
    if log and log.config.procedure:
        phases = judge_phases(log, None, summary.get('start', math.inf))
        summary['phases'] = [phase.figures() for phase in phases]
    write_run_junit(folder, summary, requirement_cases(summary))
    write_json(folder / 'summary.json', summary)
    page = titled(summary, f'The run in {folder}.')
    page.warnings(summary['warnings'])
    add_phases(page, summary)
    add_requirements(page, summary)
    if log and 'cage' in summary:
        add_logbook(page, summary['logbook'], summary['start'])
        add_cage(page, log, proof, summary)
    page.write(folder / 'report.html')
    return summary
