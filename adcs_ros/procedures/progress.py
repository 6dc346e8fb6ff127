"""How far a procedure has come, in words for the terminal and the console."""

from typing import NamedTuple

from adcs_ros.configuration.schema import Config
from adcs_ros.procedures.conductor import abort_sentence, is_final
from adcs_ros.world.timeline import PhaseState

AFTERMATH = 0.3
"""Seconds for which a run goes on after its last phase, so that the samples cover all of it."""


class PhaseProgress(NamedTuple):
    line: str
    prompt: str = ''
    """What the operator is being asked to do and confirm."""
    is_over: bool = False


def progress(config: Config, now: float) -> PhaseProgress | None:
    """None without a procedure."""
    if not config.procedure:
        return None
    if not config.timeline.marks:
        return PhaseProgress('The procedure waits for the testbed to start')
    mark, count = config.timeline.marks[-1], len(config.procedure)
    if mark.state == PhaseState.ABORTED:
        return PhaseProgress(f'T{abort_sentence(mark)[1:]}', is_over=True)
    if is_final(mark, count):
        return PhaseProgress('The procedure is over', is_over=now >= mark.t + AFTERMATH)
    title, phase = f'Phase {mark.number + 1} of {count}, {mark.name}', config.phase(mark.name)
    if mark.state == PhaseState.PROMPTING:
        return PhaseProgress(f'{title}: waiting for you', mark.text)
    if not phase:
        return PhaseProgress(title)
    elapsed = min(max(now - mark.t, 0), phase.longest)
    if phase.until:
        limit = f'of at most {phase.longest:g} s, until {phase.until.in_words()}'
        return PhaseProgress(f'{title}: {elapsed:.0f} s {limit}')
    return PhaseProgress(f'{title}: {elapsed:.0f} of {phase.longest:g} s')
