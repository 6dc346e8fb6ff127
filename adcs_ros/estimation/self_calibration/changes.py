"""Weighing what may have changed, and when.

A run of outliers, or a gap in the gyro's samples, is a moment at which something may have stepped.
Each hypothesis widens some states there (Eq. 8.11), and a pass gives its cost (Eq. 8.13). They
compete with the hypothesis that nothing stepped, under which the outliers are a sensor's fault.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from adcs_ros.estimation.aiding.gyro_driven import may_have_rebooted
from adcs_ros.estimation.alignment.rivals import angle_between, weighted_spread
from adcs_ros.estimation.core.odds import DECISIVE, LIKELY
from adcs_ros.estimation.core.sensor_status import NOBODY, SOUND_SAMPLES
from adcs_ros.estimation.core.state import UNKNOWN_VARIANCE
from adcs_ros.estimation.faults.recovery import BACKUP_FAILURE
from adcs_ros.estimation.faults.trigger import CHANGE_SAMPLES
from adcs_ros.estimation.monitors import pulses
from adcs_ros.estimation.self_calibration.error_model import Change
from adcs_ros.estimation.self_calibration.possible_errors import ATTITUDE, GYRO_BIAS, RATE
from adcs_ros.estimation.self_calibration.problem import LinearisationPoint, Pass, Problem
from adcs_ros.estimation.self_calibration.terms import TERMS
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import Kind

REBOOT_SHARES = 1.0, 0.1
"""[1] Of bias_sigma. It may be what each switch-on draws, or mostly the chip's lasting offset."""
FIELD_STEP_SIGMA = 4e-6
"""[T] What a steel trolley beside the table does to the room's field."""
ONSET_SHARE = 0.7
"""[gates] The mean NIS of a few samples that opens a run. Three outliers in five fall short."""
FAINT_ONSET = 2.5
"""[usual NIS] Samples above this count towards a step that stays inside the gate."""
SETTLING_SAMPLES = 1000
"""[observations] After a possible change. Once it is weighed with so many, the verdict stands."""
LONGEST_PULSE = 10.0
"""[s] A sensor that is disturbed for longer at a time is missed too much to be skipped."""
RECURRING_CHANGES = 3
"""[changes] Settled steps of one offset, after which the filter follows the next by itself."""
MOST_MOMENTS = 4
"""[moments] That are weighed in one fit, which bounds its time."""

_LOST = ATTITUDE, math.sqrt(UNKNOWN_VARIANCE)


@dataclass(frozen=True)
class Weighed:
    problem: Problem
    result: Pass
    spread: float = 0.0
    """Of the last attitude over the hypotheses, by their weights, rad²."""

    @property
    def cost(self) -> float:
        if not math.isfinite(self.result.cost):
            return math.inf
        prices = sum(map(_price, self.problem.model.changes))
        return float(sum(score.cost for score in self.result.estimator.bank.scores) + prices)


def weigh(problem: Problem, guess: LinearisationPoint) -> Weighed:
    """The likeliest changes: those of the problem, the young ones weighed again, and new ones."""
    best, tried = Weighed(problem, problem.run(guess)), set(problem.model.settled)
    for _ in range(MOST_MOMENTS):
        taken = [change for change in best.problem.model.changes if change.t >= problem.first_t]
        moments = [(change.t, change.sensor) for change in reversed(taken)]
        moments += [(t, NOBODY) for t in reversed(gaps(problem))] + _onsets(best)
        if not (moment := next((m for m in moments if m[0] not in tried), None)):
            break
        tried.add(moment[0])
        best = _weigh_at(best, *moment)
    stamps = best.result.innovations['t']
    old = stamps[-SETTLING_SAMPLES] if len(stamps) > SETTLING_SAMPLES else -math.inf
    model = replace(
        best.problem.model, settled=frozenset(t for t in tried if problem.first_t <= t < old)
    )
    return _with_stepping_offsets(replace(best, problem=best.problem.under(model)))


def _with_stepping_offsets(weighed: Weighed) -> Weighed:
    """A magnetometer that has stepped again and again, as beside a heater, will go on doing so."""
    model = weighed.problem.model
    irons = [c for c in model.changes if ('mag_bias', c.sensor) in dict(c.sigmas)]
    counts = Counter(change.sensor for change in irons if change.t in model.settled)
    if not (often := {i for i, count in counts.items() if count >= RECURRING_CHANGES}):
        return weighed
    others = tuple(change for change in model.changes if change.sensor not in often)
    # Short pulses are better skipped, since that keeps what is known of the offset between them.
    stamps = {i: [change.t for change in model.changes if change.sensor == i] for i in often}
    stepping = model.stepping | {i for i in often if np.diff(stamps[i]).min() > LONGEST_PULSE}
    problem = weighed.problem.under(replace(model, changes=others, stepping=stepping))
    return Weighed(problem, problem.run(weighed.result.guess))


def _weigh_at(present: Weighed, t: float, sensor: int) -> Weighed:
    problem, model = present.problem, present.problem.model
    others = [change for change in model.changes if change.t != t]
    rivals = [present]
    for new in [[], *([change] for change in _hypotheses(problem, t, sensor))]:
        changes = tuple(sorted(others + new, key=lambda change: change.t))
        if changes != model.changes:
            other = problem.under(replace(model, changes=changes))
            rivals.append(Weighed(other, other.run(present.result.guess)))
    costs = np.array([rival.cost for rival in rivals])
    if not np.isfinite(costs).any():
        return present
    best = rivals[int(costs.argmin())]
    if any(_LOST in change.sigmas for change in best.problem.model.changes):  # a backup mends that
        return next(rival for rival in rivals if rival.problem.model.changes == tuple(others))
    angles = [angle_between(best.result.q, rival.result.q) for rival in rivals]
    return replace(best, spread=max(present.spread, weighted_spread(angles, costs)))


def _hypotheses(problem: Problem, t: float, sensor: int) -> list[Change]:
    """What may have changed at t. `sensor` is the one whose outliers began then."""
    gyro, slices = problem.setup.gyro, problem.candidates.slices
    index = problem.setup.kinds.index(Kind.RATE) if gyro else NOBODY
    if gyro and t in gaps(problem):  # two biases, each drawn at a switch-on, differ by this
        sigmas = [math.sqrt(2) * share * gyro.bias_sigma for share in REBOOT_SHARES]
        motions = [False, True][: 2 - problem.structure.dynamics]
        return [Change(t, index, ((GYRO_BIAS, s),), steady) for s in sigmas for steady in motions]
    found = [Change(t, sensor, ())] if sensor != index else []
    mount = ('mount', sensor), TERMS['mount'].sigma
    if ('mag_bias', sensor) in slices:
        iron = ('mag_bias', sensor), TERMS['mag_bias'].sigma
        room = ('field_offset', sensor), FIELD_STEP_SIGMA
        steps = [(iron,), (room,), (iron, room)] if room[0] in slices else [(iron,)]
        found += [Change(t, sensor, sigmas) for sigmas in steps + [(mount,)] * (mount[0] in slices)]
    elif _may_be_knocked(problem, t, sensor):
        found.append(Change(t, sensor, (mount,), turns_fixed_sensor=mount[0] not in slices))
    if gyro and any(change.sigmas for change in found):
        # The gyro may be to blame instead. A new drift has turned the attitude before it shows.
        drift = (GYRO_BIAS, TERMS['gyro_bias'].sigma), (RATE, TERMS['gyro_bias'].sigma)
        found += [Change(t, sensor, (turn, *drift)) for turn in ((ATTITUDE, mount[1]), _LOST)]
    return found


def _may_be_knocked(problem: Problem, t: float, sensor: int) -> bool:
    """Only a fine sensor shows a knock, and only against a calibration that has settled."""
    if not (noise := problem.candidates.white_sigmas.get(sensor)):
        return False
    is_fine = noise < TERMS['mount'].sigma * problem.candidates.lengths[sensor]
    return is_fine and problem.observations_before(t) > SETTLING_SAMPLES


def _price(change: Change) -> float:
    """The wider of two hypotheses is assumed until the samples rule it out."""
    blocks = {key[0] for key, _ in change.sigmas}
    if blocks == {'gyro_bias'}:  # after a gap
        return -LIKELY
    is_either = blocks == {'mag_bias', 'field_offset'}  # which only a turn can tell apart
    return DECISIVE - LIKELY * is_either


def gaps(problem: Problem) -> list[float]:
    """The last stamp before each silence of the gyro that may have been a reboot."""
    if not problem.setup.gyro:
        return []
    t, period = problem.pauses, problem.periods[problem.setup.kinds.index(Kind.RATE)]
    return list(t[:-1][may_have_rebooted(np.diff(t), period)].tolist())


def _onsets(weighed: Weighed) -> list[tuple[float, int]]:
    """The last stamp before each run of outliers that follows sound samples, and its sensor."""
    innovations, stamps, runs = weighed.result.innovations, weighed.problem.pauses, []
    for index in np.unique(innovations['sensor']).tolist():
        own = innovations[innovations['sensor'] == index]
        nis = np.fmin(own['nis'] / weighed.result.estimator.bank.model.gate, 1.0)
        # A small step leaves some of its samples inside the gate, so their mean is what counts.
        sums = np.convolve(nis, np.ones(CHANGE_SAMPLES))[CHANGE_SAMPLES - 1 :]
        opening = (sums > ONSET_SHARE * CHANGE_SAMPLES) & (nis > 1 / 2)
        in_a_run = np.convolve(opening, np.ones(CHANGE_SAMPLES))[: len(nis)] > 0
        starts = np.flatnonzero(np.diff(in_a_run, prepend=False) & in_a_run)
        ends = np.flatnonzero(np.diff(in_a_run, append=False) & in_a_run) + 1
        sound = starts - np.append(0, ends[:-1]) >= SOUND_SAMPLES
        duration = own['t'][np.maximum(ends - CHANGE_SAMPLES, starts)] - own['t'][starts - 1]
        sound &= ~pulses.covers(weighed.result.estimator.bank.pulses[index], duration)
        starts = starts[sound]
        if not len(starts) and ('mag_bias', index) not in weighed.problem.candidates.slices:
            starts = _faint_onset(nis)
        before = np.searchsorted(stamps, own['t'][starts]) - 1
        runs += [(float(t), index) for t in stamps[before[before >= 0]]]
    return sorted(runs)


def _faint_onset(gates: Array) -> Array:
    """Page's cumulative sum: the sample at which the NIS rose, if it did so for long enough."""
    total = np.cumsum(gates - FAINT_ONSET * gates.mean())
    rise = total - np.minimum.accumulate(total)
    start = total[: rise.argmax() + 1].argmin() + 1
    return np.array([start] * bool(rise.max() > BACKUP_FAILURE and start > SOUND_SAMPLES), int)
