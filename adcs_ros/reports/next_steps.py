"""What to do after a run, with the most pressing first."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from adcs_ros.analysis import moments, readable
from adcs_ros.analysis.accuracy import degrees
from adcs_ros.analysis.course import Course
from adcs_ros.analysis.estimates import Replayed
from adcs_ros.configuration.candidate_settings import SOFTWARE
from adcs_ros.estimation.results import Condition
from adcs_ros.recordings.log import Log
from adcs_ros.reports.findings_section import with_impact
from adcs_ros.reports.invocation import Speller
from adcs_ros.world.surroundings import Laboratory

Step = dict[str, Any]
_MOST_NAMED = 3  # findings; the report's table has them all
_MENDING = re.compile(r'give (\w+) "(\w+): ([^"]+)"')  # as the checks of axes and units word it
_SAFEGUARDS = ('self_calibration', 'adaptive', 'fault_handling')
_BROKEN = (Condition.STUCK, Condition.SATURATED, Condition.SILENT)


def next_steps(
    log: Log, result: Replayed, course: Course, summary: Mapping[str, Any], speller: Speller
) -> list[Step]:
    """Each has a `title`, `details` and `commands`. There is at least one."""
    steps = [
        *_for_the_software(summary),
        *_for_the_motion(summary),
        *_for_mistakes(log, result, speller),
        *_for_safeguards(log, summary, speller),
        *_for_resets(summary, speller),
        *_for_faults(log, result, course, summary),
        *_for_findings(summary, speller),
    ]
    return steps or [_for_the_rest(log, course, summary, speller)]


def _step(title: str, details: Sequence[str] = (), commands: Sequence[str] = ()) -> Step:
    return {'title': title, 'details': list(details), 'commands': list(commands)}


def _for_the_software(summary: Mapping[str, Any]) -> Iterator[Step]:
    knowledge = summary.get('requirements', {}).get('knowledge')
    if SOFTWARE not in summary.get('candidates', {}) or not knowledge or knowledge['passed']:
        return
    if (ours := summary.get('rms_deg')) is None:
        return
    same = f'From the same samples our estimator has {degrees(ours)} RMS'
    if ours <= knowledge['limit']:
        yield _step("Look at the software's filter.", [f'{same}, so the sensors are good enough.'])
    else:
        yield _step('Look at the sensors, or at the limit.', [f'{same}, which fails too.'])


def _for_the_motion(summary: Mapping[str, Any]) -> Iterator[Step]:
    verdicts = summary.get('requirements', {}).items()
    failed = [name for name, one in verdicts if not one['passed'] and one['value'] is not None]
    if failed := [name for name in failed if name in ('pointing', 'rate')]:
        why = f'It fails on {readable.listed(failed)}, which is the true motion and no estimate.'
        yield _step('Look at the control, or give it more time.', [why])


def _for_mistakes(log: Log, result: Replayed, speller: Speller) -> Iterator[Step]:
    settings = {}
    for text in result.mistakes:
        if 'adcs calibrate mag' in text:
            yield _step('Calibrate the magnetometer.', [], speller.calibrate('mag'))
        elif found := _MENDING.search(text):
            name = text.split()[0] if found[1] == 'it' else found[1]
            if name in log.config.sensors:
                settings[f'sensors.{name}.{found[2]}'] = found[3]
    if words := [f'{key}={value}' for key, value in settings.items()]:
        details = ['If that mends it, put the setting in your configuration.']
        yield _step(
            'Try the axes or the unit that fit.', details, speller.estimate('mended', words)
        )


def _for_safeguards(log: Log, summary: Mapping[str, Any], speller: Speller) -> Iterator[Step]:
    settings = log.config.estimator
    if summary['trust']['verdict'] == 'good':
        return
    words = [f'estimator.{key}=true' for key in _SAFEGUARDS if not getattr(settings, key)]
    words += ['estimator.filter=mekf'] * settings.filter.endswith('triad')
    if words:
        title = 'Let the filter test the sensors, and learn their errors.'
        yield _step(title, [], speller.estimate('guarded', words))


def _for_resets(summary: Mapping[str, Any], speller: Speller) -> Iterator[Step]:
    if 'resets' in summary:
        title = 'Replay the bag, for an estimate with no reset in it.'
        yield _step(title, [], speller.estimate('replayed'))


def _broken_on_purpose(log: Log, summary: Mapping[str, Any]) -> list[str]:
    """By the configuration, or at the console, which leaves a note."""
    notes = [note['text'] for note in summary.get('logbook', [])]
    noted = {text.split()[0] for text in notes if text.endswith(' on purpose.')}
    return [name for name in log.config.sensors if log.config.faults_of(name) or name in noted]


def _for_faults(
    log: Log, result: Replayed, course: Course, summary: Mapping[str, Any]
) -> Iterator[Step]:
    """The one that was out for longest, of each sensor."""
    longest = {}
    spans = moments.conditions(result.events, float(course.t[-1]))
    for event, _ in sorted(spans, key=lambda span: span[1] - span[0].t):
        if event.isolated or event.condition in _BROKEN:
            longest[event.sensor] = event
    for name, event in reversed(longest.items()):
        if name in _broken_on_purpose(log, summary):
            continue
        when = readable.seconds(event.t - course.start)
        state = f'From {when} it was {event.condition.name.lower()}: {event.reason}.'
        advice = {
            Condition.DISTURBED: f'Keep magnets, steel and currents away from {name}.',
            Condition.SATURATED: f'Choose a wider range for {name}.',
            Condition.BIASED: f'Check the mount of {name}, and what is near it.',
        }
        yield _step(advice.get(event.condition, f'Check {name} and its wiring.'), [state])


def _for_findings(summary: Mapping[str, Any], speller: Speller) -> Iterator[Step]:
    if findings := summary['findings']:
        ranked = [f'{n}. {with_impact(one)}' for n, one in enumerate(findings[:_MOST_NAMED], 1)]
        errors = readable.counted(len(findings), 'error')
        title = f'Save the {errors} that it found, so that the next run starts calibrated.'
        yield _step(title, ranked, speller.calibrate('all'))


def _for_the_rest(log: Log, course: Course, summary: Mapping[str, Any], speller: Speller) -> Step:
    if summary['status'] in ('waiting', 'aligning'):
        why = 'The whole attitude needs two different directions, such as gravity and the field.'
        return _step('Add a sensor of another direction, or record for longer.', [why])
    can_be_turned = isinstance(log.config.world(), Laboratory)
    if can_be_turned and moments.axes_turned(course) < 3 and 'rms_deg' not in summary:
        why = 'An error of a sensor shows only in a motion that it affects.'
        return _step('Record a run that turns about all three axes, if you can.', [why])
    unmet = not all(one['passed'] for one in summary.get('requirements', {}).values())
    unmet |= not all(phase['passed'] for phase in summary.get('phases', []))
    if not unmet and _broken_on_purpose(log, summary):
        return _step('Nothing needs mending but the faults that were put in on purpose.')
    if unmet or summary['trust']['verdict'] != 'good':
        why = 'Nothing shows that a setting or a calibration would mend.'
        return _step('Zoom to the worst moment, and compare the charts there.', [why])
    settings = log.config.estimator
    if (
        summary.get('smoothed')
        or settings.layout != 'joint'
        or SOFTWARE in summary.get('candidates', {})
    ):
        return _step('Nothing needs mending.')
    title = 'Nothing needs mending. For a better attitude, let each row use the later samples too.'
    return _step(title, [], speller.estimate('smoothed', smooth=True))
