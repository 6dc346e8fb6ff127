"""A run's headline, and the four questions that its reader has, from its summary."""

from collections.abc import Mapping
from typing import Any

from adcs_ros.analysis import readable
from adcs_ros.analysis.accuracy import degrees
from adcs_ros.analysis.candidate_scores import AGAINST
from adcs_ros.configuration.candidate_settings import SOFTWARE
from adcs_ros.reports.page import Answer, TypedCommand
from adcs_ros.reports.phases_section import phases_headline, phases_in
from adcs_ros.reports.requirements_section import requirement_sentences, unmet

Summary = Mapping[str, Any]
MOST_REASONS = 3
"""On the first screen. The others are further down."""
_MOST_STEPS = 3
_TRUST = {
    'good': 'Yes, as far as the samples can show.',
    'doubtful': 'Only in part.',
    'bad': 'No.',
}
_HONEST = 0.95  # of the error inside 3σ; an honest filter has 0.997, less a short run's chance
_UNKNOWN_DEG = 45.0  # of σ, beyond which it only says that some angle could be anything
_AROUND = 0.03  # of the run, to each side of the worst moment
_WORSE = 1.5  # times the worst after settling, from which the start is worth a word


def _software(summary: Summary) -> Summary | None:
    return summary.get('candidates', {}).get(SOFTWARE)


def error_of(figures: Summary, start: float) -> str:
    """As in "error 0.560° RMS after the first 60 s (2.20° over the whole run)"."""
    rms, against = degrees(figures['rms_deg']), figures.get('against', 'truth')
    what = f'error {rms} RMS' if against == 'truth' else f'{rms} RMS from {AGAINST[against]}'
    return (
        f'{what} after the first {readable.seconds(figures["settled_from"] - start)} '
        f'({degrees(figures["whole_run_rms_deg"])} over the whole run)'
    )


def _ours(summary: Summary) -> str:
    if 'rms_deg' not in summary:
        if summary['settled_sigma_deg'] > _UNKNOWN_DEG:
            return 'the whole attitude was not found, and there is no truth to compare'
        return (
            f'the attitude was known to about {degrees(summary["settled_sigma_deg"])} (1σ), with '
            'no truth to compare'
        )
    resets = readable.counted(len(summary.get('resets', ())), 'reset')
    return error_of(summary, summary['start']) + f', with {resets}' * ('resets' in summary)


def verdict(summary: Summary) -> str:
    """The figure of what is being judged: the flight software if there is any, or else ours."""
    if not summary.get('estimates', True):
        return 'No estimate was made'
    if (software := _software(summary)) is None:
        return readable.sentence(_ours(summary))[:-1]
    if 'rms_deg' in software:
        return f'Flight software: {error_of(software, summary["start"])}'
    state = 'could not be scored' if software['estimates'] else 'gave no attitude'
    return f'The flight software {state}. Our estimator: {_ours(summary)}'


def headline(summary: Summary) -> tuple[str, str, bool]:
    """The title, what it has left for the line below, and whether it tells of a failure."""
    result, failed = verdict(summary), unmet(summary)
    fails = f'FAILS on {readable.listed(failed)}' * bool(failed)
    if failure := summary.get('failure'):  # its figures would look like a clean finish
        return f'The run FAILED: {failure.rstrip(".")}.', f'{result}.', True
    if phases := phases_in(summary):
        title = phases_headline(phases) + f'. The run {fails}' * bool(fails)
        return title, f'{result}.', bool(failed) or not all(phase.passed for phase in phases)
    if failed:
        return f'{fails}. {result}', '', True
    if 'trust' in summary and summary['trust']['verdict'] == 'bad' and not _software(summary):
        return f'Do not trust this estimate. {result}', '', True
    return result, '', False


def answers(summary: Summary) -> list[Answer]:
    trust, quality, rest = _trust(summary), _quality(summary), [_worst(summary), _next(summary)]
    return [quality, *rest, trust] if _software(summary) else [trust, quality, *rest]


def honesty(figures: Summary) -> list[str]:
    """A sentence, if there are both a truth and sigmas."""
    if 'within_3_sigma' not in figures:
        return []
    inside = readable.number(100 * figures['within_3_sigma'])
    return [f'{inside} % of the error was inside 3σ, where 99.7 % is honest.']


def trust_sentence(summary: Summary) -> str:
    trust = summary['trust']
    reasons = [text for text in trust['reasons'] if text not in summary['warnings']]
    whose = ' in our estimate' * bool(_software(summary))
    return ' '.join([f'Trust{whose}: {trust["verdict"]}.', *reasons[:1]])


def _trust(summary: Summary) -> Answer:
    trust = summary['trust']
    more, lead = trust['reasons'][:MOST_REASONS], _TRUST[trust['verdict']]
    if trust['verdict'] == 'good' and trust['stretches']:
        lead = 'Yes, outside the stretches that are shaded red.'
    if len(trust['reasons']) > MOST_REASONS:
        more = [*more[:-1], f'{more[-1]} There is more below the first chart.']
    if summary.get('within_3_sigma', 1.0) < _HONEST and trust['verdict'] == 'good':
        more = ['But the truth shows that σ was too small.', *more]
    if summary['notes']:
        more = [*more, f'Check what was guessed. Chose {". Chose ".join(summary["notes"])}.']
    question = 'Can I trust our estimate, beside the software?' if _software(summary) else ''
    return Answer(question or 'Can I trust it?', lead, more, trust['verdict'])


def _quality(summary: Summary) -> Answer:
    software = _software(summary)
    judged = software if software and 'rms_deg' in software else summary
    whose = "The software's" if judged is software else 'Our' if software else 'The'
    is_lost = 'rms_deg' not in judged and judged['settled_sigma_deg'] > _UNKNOWN_DEG
    if is_lost:
        lead, more = 'For most of the run, some angle of the attitude could be anything.', []
    elif 'rms_deg' not in judged:
        lead = f'{whose} σ was about {degrees(judged["settled_sigma_deg"])}, once settled.'
        more = ['There is no truth, so this is what the filter says of itself.']
    else:
        against = judged.get('against', 'truth')
        what = 'error' if against == 'truth' else f'difference from {AGAINST[against]}'
        lead = f'{whose} {what} was {degrees(judged["rms_deg"])} RMS, once settled.'
        start = readable.seconds(judged['settled_from'] - summary['start'])
        whole = degrees(judged['whole_run_rms_deg'])
        more = [f'That leaves out the first {start}; with them it is {whole}.']
        more += honesty(judged)
    if is_lost or judged['settling_s'] is None:
        more.append('It did not settle within the run.')
    elif round(judged['settling_s'], 1):
        more.append(f'It took {readable.seconds(judged["settling_s"])} to settle.')
    else:
        more.append('It was settled from the start.')
    more += (
        _on_resets(summary)
        if judged is summary
        else [readable.sentence(f'our estimator: {_ours(summary)}')]
    )
    more += requirement_sentences(summary)
    phases = phases_in(summary)
    more += [f'{phases_headline(phases)}.'] if phases else []
    if unmet(summary) or not all(phase.passed for phase in phases):
        return Answer('How good was it?', lead, more, 'bad')
    return Answer(
        'How good was it?', lead, more, 'good' * bool(phases or 'requirements' in summary)
    )


def _on_resets(summary: Summary) -> list[str]:
    if not (resets := summary.get('resets')):
        return []
    times = readable.listed(readable.seconds(one['start'] - summary['start']) for one in resets)
    lost = readable.seconds(sum(one['end'] - one['start'] for one in resets))
    text = f'The estimator was reset at {times}, and took {lost} to settle again.'
    if 'rms_without_resets_deg' in summary:
        text += (
            f' Without that time, the error is {degrees(summary["rms_without_resets_deg"])} RMS.'
        )
    return [text]


def _worst(summary: Summary) -> Answer:
    software = _software(summary)
    judged = software if software and 'worst' in software else summary
    worst, what = judged['worst'], 'the error' if 'rms_deg' in judged else 'σ'
    what = "the software's error" if judged is software else what
    t, reach = worst['t'] - summary['start'], _AROUND * summary['duration_s']
    lead = f'At {readable.seconds(t)}, when {what} was {degrees(worst["angle_deg"])}.'
    more = [worst['text']]
    if worst['start_deg'] > _WORSE * worst['angle_deg']:
        more.append(f'Only the start was worse, with up to {degrees(worst["start_deg"])}.')
    return Answer(
        'When was it worst, and why?', lead, more, zoom=(t - reach, t + reach) if reach else None
    )


def _next(summary: Summary) -> Answer:
    lines: list[str] = []
    for step in summary['next_steps'][:_MOST_STEPS]:
        title = f'Then {step["title"][:1].lower()}{step["title"][1:]}' if lines else step['title']
        lines += [title, *step['details'], *map(TypedCommand, step['commands'])]
    return Answer('What should I do next?', lines[0], lines[1:])
