"""Which phase is due. It reads no clock, so a simulation and a live run share it."""

from adcs_ros.configuration.procedure import Phase
from adcs_ros.configuration.schema import Config
from adcs_ros.procedures.conditions import Observations
from adcs_ros.world.timeline import ROUNDING, Mark, PhaseState, Timeline


class Conductor:
    """Each method takes the stamp from which a change is to hold, and adds to the timeline."""

    def __init__(self, config: Config, is_attended: bool) -> None:
        """Prompts are skipped unless `is_attended`."""
        self._phases, self._timeline = config.procedure, config.timeline
        self._is_attended = is_attended
        self.seen = Observations()

    @property
    def latest(self) -> Mark | None:
        return self._timeline.marks[-1] if self._timeline.marks else None

    @property
    def phase(self) -> Phase:
        return self._phases[self.latest.number if self.latest else 0]

    @property
    def is_over(self) -> bool:
        return bool(self.latest and is_final(self.latest, len(self._phases)))

    def advance(self, t: float) -> None:
        """The first call begins the procedure."""
        if not (latest := self.latest):
            self._open(0, t)
        elif latest.state == PhaseState.RUNNING:
            until = self.phase.until
            is_met = bool(until and self.seen.meet(until, latest.t, t))
            if is_met or t >= latest.t + self.phase.longest - ROUNDING:
                lapse = '' if is_met or not until else self._lapse(latest.t)
                self._mark(t, PhaseState.FINISHED, latest.number, lapse)
                if not self.is_over:
                    self._open(latest.number + 1, t)

    def confirm(self, t: float) -> bool:
        """Returns whether a prompt was waiting."""
        if not self.latest or self.latest.state != PhaseState.PROMPTING:
            return False
        self._mark(t, PhaseState.RUNNING, self.latest.number)
        return True

    def abort(self, t: float, why: str) -> None:
        if not self.is_over:
            self._mark(t, PhaseState.ABORTED, self.latest.number if self.latest else 0, why)

    def _open(self, number: int, t: float) -> None:
        if (prompt := self._phases[number].prompt) and self._is_attended:
            self._mark(t, PhaseState.PROMPTING, number, prompt)
        else:
            self._mark(t, PhaseState.RUNNING, number)

    def _lapse(self, since: float) -> str:
        assert self.phase.until
        return (
            f'it timed out after {self.phase.longest:g} s of waiting until '
            f'{self.phase.until.in_words()}{self.seen.last_state(self.phase.until, since)}'
        )

    def _mark(self, t: float, state: PhaseState, number: int, text: str = '') -> None:
        self._timeline.add(Mark(t, state, number, self._phases[number].name, text))


def is_final(mark: Mark, phases: int) -> bool:
    has_finished = mark.state == PhaseState.FINISHED and mark.number >= phases - 1
    return has_finished or mark.state == PhaseState.ABORTED


def abort_sentence(mark: Mark) -> str:
    return f'the procedure was aborted in {mark.name}: {mark.text}'


def laid_over(config: Config, first: float, last: float) -> Timeline:
    """The phases by the clock, for a log that was recorded without them."""
    conductor = Conductor(config := config.with_timeline(Timeline()), is_attended=False)
    t = first
    while t <= last + ROUNDING and not conductor.is_over:
        conductor.advance(t)
        t += conductor.phase.longest
    return config.timeline
