"""How far a procedure has come, in words for the terminal and the console."""

from typing import NamedTuple

from adcs_ros.configuration.schema import Config
from adcs_ros.procedures.conductor import abort_sentence, is_final
from adcs_ros.world.timeline import PhaseState

AFTERMATH = 0.3
"""Seconds for which a run goes on after its last phase, so that the samples cover all of it."""


class Progress(NamedTuple):
    line: str
    prompt: str = ''
    """What the operator is being asked to do and confirm."""
    is_over: bool = False


def progress(config: Config, now: float) -> Progress | None:
    """None without a procedure."""
    if not config.procedure:
        return None
    if not config.timeline.marks:
        return Progress('The procedure waits for the testbed to start')
    mark, count = config.timeline.marks[-1], len(config.procedure)
    if mark.state == PhaseState.ABORTED:
        return Progress(f'T{abort_sentence(mark)[1:]}', is_over=True)
    if is_final(mark, count):
        return Progress('The procedure is over', is_over=now >= mark.t + AFTERMATH)
    title, phase = f'Phase {mark.number + 1} of {count}, {mark.name}', config.phase(mark.name)
    if mark.state == PhaseState.PROMPTING:
        return Progress(f'{title}: waiting for you', mark.text)
    if not phase:
        return Progress(title)
    elapsed = min(max(now - mark.t, 0), phase.longest)
    if phase.until:
        limit = f'of at most {phase.longest:g} s, until {phase.until.in_words()}'
        return Progress(f'{title}: {elapsed:.0f} s {limit}')
    return Progress(f'{title}: {elapsed:.0f} of {phase.longest:g} s')
