"""What the commands print."""

import contextlib
import math
import sys
import threading
import time
from pathlib import Path
from typing import Any

_SKIPS = ('rejected', 'invalid', 'zero', 'repeated', 'saturated', 'late')
_MOST_EVENTS, _MOST_STEPS = 8, 2
_HEARTBEAT = 10.0  # s of silence, after which a user begins to suspect a hang


def say(text: str) -> None:
    with contextlib.suppress(OSError):  # a closed pipe or terminal must not cost the recording
        print(text, flush=True)


def warn(text: str) -> None:
    with contextlib.suppress(OSError):
        print(f'Warning: {text}', file=sys.stderr, flush=True)


def skipped(counts: dict[str, Any]) -> str:
    return ', '.join(f'{counts[why]} {why}' for why in _SKIPS if counts[why])


def _print_sensors(summary: dict[str, Any]) -> None:
    from adcs_ros.reports.findings_section import sentences

    width = max([11, *map(len, summary['sensors'])])
    for name, sensor in summary['sensors'].items():
        counts = '; '.join(
            filter(
                None, [f'{sensor["fused"]} of {sensor["received"]} samples fused', skipped(sensor)]
            )
        )
        say(f'{name:<{width}} {sensor["condition"]:<10} {counts}')
    faults = [event for event in summary['events'] if event['condition'] not in ('ok', 'eclipsed')]
    for event in faults[:_MOST_EVENTS]:
        say(
            f'At {event["t"] - summary["start"]:.1f} s {event["sensor"] or "the filter"} was '
            f'{event["condition"]}: {event["reason"]}.'
        )
    if len(faults) > _MOST_EVENTS:
        say(f'The report has {len(faults) - _MOST_EVENTS} more such events.')
    for text in sentences(summary):
        say(text)


def print_summary(summary: dict[str, Any], folder: Path) -> None:
    from adcs_ros.reports.cage_section import cage_sentence
    from adcs_ros.reports.candidates_section import candidate_sentence, candidate_warnings
    from adcs_ros.reports.first_screen import honesty, trust_sentence, verdict
    from adcs_ros.reports.link_section import link_sentence
    from adcs_ros.reports.phases_section import phases_headline, phases_in
    from adcs_ros.reports.requirements_section import requirement_sentences

    if summary['estimates']:
        _print_sensors(summary)
    for text in summary['warnings'] + candidate_warnings(summary):
        warn(text)
    if summary['estimates']:
        say('\n'.join([trust_sentence(summary), *honesty(summary)]))
        for step in (step for step in summary['next_steps'][:_MOST_STEPS] if step['commands']):
            say('\n  '.join([step['title'], *step['commands']]))
    if 'cage' in summary:
        say(cage_sentence(summary['cage']))
    if 'link' in summary:
        say(link_sentence(summary['link']))
    for name, figures in summary.get('candidates', {}).items():
        say(candidate_sentence(name, figures))
    for text in requirement_sentences(summary):
        say(text)
    if phases := phases_in(summary):
        for phase in phases:
            say(phase.sentence())
        say(f'{phases_headline(phases)}.')
    failed = 'The run FAILED. ' * ('failure' in summary)
    say(f'{failed}{verdict(summary)}.\nReport: {folder / "report.html"}')


class ProgressBar:
    """A bar in a terminal, and a line now and then anywhere else."""

    def __init__(self, what: str) -> None:
        self._what = what
        self._began = time.monotonic()
        self._shown = -math.inf

    def __call__(self, done: int, total: int) -> None:
        now, live = time.monotonic(), sys.stdout.isatty()
        if done < total and now - self._shown < (0.1 if live else 5):
            return
        self._shown = now
        bar = ('█' * (30 * done // max(total, 1))).ljust(30, '·') + ' '
        text = f'{self._what}: {bar * live}{done} of {total} runs, {now - self._began:.0f} s'
        with contextlib.suppress(OSError):
            print(text, end='\r' if live and done < total else '\n', flush=True)


class Heartbeat:
    """In a `with` block: says now and then that long work goes on, and how far it has come."""

    def __init__(self) -> None:
        self.share = 0.0
        self._done = threading.Event()

    def __enter__(self) -> 'Heartbeat':
        threading.Thread(target=self._beat, args=[time.monotonic()], daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()

    def _beat(self, began: float) -> None:
        while not self._done.wait(_HEARTBEAT):
            part = f', and {self.share:.0%} of the way through the log' * bool(self.share)
            with contextlib.suppress(OSError):
                print(f'Working for {time.monotonic() - began:.0f} s{part}.', file=sys.stderr)
