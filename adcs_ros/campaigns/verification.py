"""A campaign against the requirements. Every run must meet each of them.

It never resumes: the software may have changed since, and an old run would vouch for the new code.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adcs_ros.analysis.accuracy import accuracy
from adcs_ros.analysis.candidate_scores import score_candidates
from adcs_ros.analysis.estimates import estimate
from adcs_ros.analysis.judging import Judgement, fault_spans, judge, limits
from adcs_ros.analysis.phase_verdicts import PhaseVerdict, judge_phases
from adcs_ros.campaigns.variations import CampaignPlan
from adcs_ros.campaigns.workers import Failure, on_a_cluster, on_this_host
from adcs_ros.configuration.candidate_settings import SOFTWARE
from adcs_ros.configuration.schema import Config
from adcs_ros.flight.lockstep import Software, fly
from adcs_ros.simulation import simulate
from adcs_ros.validation.errors import InputError
from adcs_ros.world.timeline import ROUNDING

_ORBIT_DURATION, _TABLE_DURATION = 5700.0, 600.0  # s: one low orbit, and one session
_STEP_BUDGET = 600_000  # in all, which two cores get through in about two minutes
# So many steps take as long as rendering one thermal frame, or one view of the clouds.
_RENDERING_STEPS = 15
_FEWEST_RUNS, _MOST_RUNS = 2, 10


@dataclass(frozen=True)
class Flown:
    judgements: list[Judgement]
    warnings: list[str]
    phases: list[PhaseVerdict]


@dataclass(frozen=True)
class Run:
    number: int
    """Counted from 1."""
    values: dict[str, Any]
    outcome: Flown | Failure
    command: str
    """The command that repeats the run."""
    setting: str = ''
    """What --vary gave it, as in "sensors.sun.sigma=0.01"."""

    @property
    def name(self) -> str:
        return f'run {self.number}' + f' ({self.setting})' * bool(self.setting)

    def judgement(self, name: str, limit: float) -> Judgement:
        if isinstance(self.outcome, Failure):
            return Judgement(name, limit, None, 'the run broke off')
        return next(one for one in self.outcome.judgements if one.name == name)

    def phase(self, name: str) -> PhaseVerdict:
        if isinstance(self.outcome, Failure):
            return PhaseVerdict(name, None, None, None, [], 'the run broke off')
        return next(one for one in self.outcome.phases if one.name == name)


@dataclass(frozen=True)
class RequirementVerdict:
    """The verdict on one requirement, over all the runs."""

    worst: Judgement
    worst_run: Run
    failures: int


@dataclass(frozen=True)
class PhaseOutcome:
    """The verdict on one phase, over all the runs."""

    worst: PhaseVerdict
    worst_run: Run
    failures: int


@dataclass(frozen=True)
class Verification:
    config: Config
    duration: float
    software: Software | None
    runs: list[Run]

    @functools.cached_property
    def verdicts(self) -> list[RequirementVerdict]:
        found = []
        for name, limit in limits(self.config.requirements).items():
            judged = [(run.judgement(name, limit), run) for run in self.runs]
            worst = max(judged, key=lambda pair: (pair[0].value is None, -(pair[0].margin or 0)))
            found.append(RequirementVerdict(*worst, sum(not one.passed for one, _ in judged)))
        return found

    @functools.cached_property
    def phases(self) -> list[PhaseOutcome]:
        found = []
        for phase in self.config.procedure:
            judged = [(run.phase(phase.name), run) for run in self.runs]
            worst = max(judged, key=lambda pair: pair[0].severity())
            found.append(PhaseOutcome(*worst, sum(not one.passed for one, _ in judged)))
        return found

    @property
    def outcomes(self) -> list[RequirementVerdict | PhaseOutcome]:
        return [*self.phases, *self.verdicts]

    @property
    def passed(self) -> bool:
        return not any(outcome.failures for outcome in self.outcomes)

    def telling(self) -> Sequence[RequirementVerdict | PhaseOutcome]:
        """The outcomes worth repeating: those that fail, or else the one that is nearest to it."""
        if failed := [outcome for outcome in self.outcomes if outcome.failures]:
            return failed
        if self.verdicts:
            return [min(self.verdicts, key=lambda one: (one.worst.margin or 0.0) / one.worst.limit)]
        return [
            max(self.phases, key=lambda one: (bool(one.worst.judgements), one.worst.severity()))
        ]

    def warnings(self) -> list[str]:
        """Each warning once, with the first run that had it."""
        first: dict[str, int] = {}
        for run in self.runs:
            outcome = run.outcome
            for text in [outcome.reason] if isinstance(outcome, Failure) else outcome.warnings:
                first.setdefault(text, run.number)
        return [f'Run {number}: {text}' for text, number in first.items()]


def usual_duration(config: Config) -> float:
    if config.procedure:
        return config.procedure_seconds()
    return _ORBIT_DURATION if config.truth and config.truth.mode == 'orbit' else _TABLE_DURATION


def usual_runs(plan: CampaignPlan) -> int:
    """How many runs of each case fit into a few minutes."""
    config = plan.config({})
    assert config.truth
    rendered = ('infrared', 'photodiodes') if config.truth.errors.clouds else ('infrared',)
    renderings = sum(sensor.rate for sensor in config.sensors.values() if sensor.type in rendered)
    steps = (
        plan.duration * (config.truth_rate() + _RENDERING_STEPS * renderings) * len(plan.cases())
    )
    return min(max(int(_STEP_BUDGET / steps), _FEWEST_RUNS), _MOST_RUNS)


def check(plan: CampaignPlan, software: Software | None) -> None:
    """Refuse now what no run could pass."""
    if not (base := plan.config({})).is_simulated():
        raise InputError('To verify, the truth must be simulated, as in "truth: {mode: orbit}".')
    if plan.duration < base.procedure_seconds() - ROUNDING:
        raise InputError(
            f'The procedure may take {base.procedure_seconds():g} s, and ends by itself; leave out '
            '--duration.'
        )
    if not (asked := base.requirements) and not any(
        p.requirements or p.until for p in base.procedure
    ):
        raise InputError('There is nothing to verify; add "requirements: {knowledge_deg: 2}".')
    if asked and (asked.settling_s or 0.0) >= plan.duration:
        raise InputError(
            f'requirements.settling_s leaves nothing of {plan.duration:g} s; raise --duration.'
        )
    for config in (plan.config(plan.values(case, 0)) for case in plan.cases()):
        if limits(config.requirements).keys() != limits(asked).keys():
            raise InputError('--vary cannot add or remove a requirement.')
        if [phase.name for phase in config.procedure] != [phase.name for phase in base.procedure]:
            raise InputError('--vary cannot add, remove or rename a phase.')
        has_faults = any(start < plan.duration for start, _ in fault_spans(config))
        if (
            asked
            and asked.recovery_s
            and not (has_faults or any(p.faults for p in config.procedure))
        ):
            raise InputError(
                f'requirements.recovery_s needs a fault within the {plan.duration:g} s of a run, '
                'such as "sensors.sun.faults: [{kind: stuck, start: 300, duration: 60}]".'
            )
        if not software and _needs_knowledge(config):
            config.for_estimator()


def judged_run(
    plan: CampaignPlan, values: dict[str, Any], duration: float, software: Software | None
) -> Flown | Failure:
    config, knowledge = plan.config(values), None
    needs_knowledge = _needs_knowledge(config)
    if software:
        flight = fly(config, duration, software)
        if flight.failure:
            return Failure(flight.failure)
        log = flight.simulation.log
        warnings = log.warnings
        if needs_knowledge:
            score = score_candidates(log, {SOFTWARE: flight.track()})[SOFTWARE]
            knowledge, warnings = score.accuracy, warnings + score.figures['warnings']
    else:
        log = simulate(config, duration).log
        warnings = log.warnings
        if needs_knowledge:
            knowledge = accuracy(estimate(log), log.truth)
    return Flown(judge(log, knowledge), warnings, judge_phases(log, knowledge, math.inf))


def _needs_knowledge(config: Config) -> bool:
    asked = [config.requirements, *(phase.requirements for phase in config.procedure)]
    return any({'knowledge', 'recovery'} & limits(one).keys() for one in asked)


def verify(
    plan: CampaignPlan,
    runs: int,
    software: Software | None,
    options: Sequence[str],
    folder: Path,
    progress: Callable[[int, int], None],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Verification:
    """`runs` of each case. `options` are the --config and --set words that made the plan."""
    values = dict(enumerate((plan.values(c, run) for run in range(runs) for c in plan.cases()), 1))
    jobs = {
        number: functools.partial(judged_run, plan, own, plan.duration, software)
        for number, own in values.items()
    }
    progress(0, len(jobs))
    if not scheduler:
        _warm_up(plan, values[1], software)
    outcomes = {}
    for number, outcome in (
        on_a_cluster(jobs, scheduler) if scheduler else on_this_host(jobs, workers)
    ):
        outcomes[number] = outcome
        progress(len(outcomes), len(jobs))
    done = [
        Run(
            n,
            own,
            outcomes[n],
            plan.command(options, own, folder / f'run_{n}', software),
            plan.varied(own),
        )
        for n, own in values.items()
    ]
    return Verification(plan.config({}), plan.duration, software, done)


def _warm_up(plan: CampaignPlan, values: dict[str, Any], software: Software | None) -> None:
    """Load the compiled code before the workers are forked. The software is not needed for that."""
    with contextlib.suppress(Exception):  # the run itself will report it
        if software:
            simulate(plan.config(values), 1.0)
        else:
            judged_run(plan, values, 1.0, None)
