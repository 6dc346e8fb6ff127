"""All the errors that the estimator can learn, from one fit of the whole log."""

from adcs_ros.analysis.estimates import replay_log
from adcs_ros.calibration.outcome import Outcome, Undetermined
from adcs_ros.configuration.schema import Config
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.results import Result, Status
from adcs_ros.recordings.log import Log
from adcs_ros.reports.findings_section import findings_summary, sentences
from adcs_ros.reports.plots import Plots
from adcs_ros.sensors.infrared import SUN
from adcs_ros.sensors.model import Kind

_FITTING = {
    'self_calibration': True,
    'filter': 'mekf',
    'layout': 'joint',
    'adaptive': True,
    'fault_handling': True,
}
"""The estimator's settings for the fit. The runs that use the overlay may have others."""
_MOTION_ADVICE = 'Record for longer, turning about all three axes at a changing rate.'
_NEAR_LAMP = (
    'Thermal arrays have no key for parallax, so the overlay cannot correct it. Put the lamp '
    'further from the table, or check their mounts with adcs calibrate ir.'
)


def calibrate(log: Log) -> Outcome:
    settings = log.config.estimator.model_copy(update=_FITTING)
    config = log.config.model_copy(update={'estimator': settings})
    _refuse_what_has_no_fit(config)
    result = replay_log(log, config, smooth=False, keep=None, calibrate=True)
    warnings = [text for text in result.warnings if text not in log.warnings]
    if not result.findings and Status(result.status[-1]) not in (Status.TRACKING, Status.COASTING):
        raise Undetermined(
            'No calibration makes these sensors give one attitude. '
            + ' '.join(warnings or [_MOTION_ADVICE])
        )

    outcome = Outcome(details=sentences(findings_summary(result)))
    outcome.merge(result.calibration)
    _note_findings(outcome, result)
    if count := len(result.findings):
        outcome.verdicts.append(f'The log shows {count} error{"s" * (count > 1)} to correct.')
    else:
        outcome.verdicts.append('The log shows no error beyond the configuration.')
        outcome.advice.append(f'An error shows only in a motion that it affects. {_MOTION_ADVICE}')
    _qualify_the_clock(outcome, config)
    outcome.advice += [_NEAR_LAMP] * any(one.sensor == SUN for one in result.findings)
    outcome.advice += warnings
    outcome.advice += [
        f'{health.name} ended {health.condition.name.lower()}, which no calibration explains: '
        f'{health.reason}.'
        for health in result.health
        if health.isolated
    ]
    _add_figures(outcome, result)
    return outcome


def _refuse_what_has_no_fit(config: Config) -> None:
    setup = FilterSetup(config.for_estimator())
    if Kind.ROOM_FIELD in setup.kinds:
        raise Undetermined(
            "The room's field is not known, so there is nothing to fit the magnetometer to. Give "
            'environment.lab.field, or use adcs calibrate mag.'
        )
    if not setup.calibrates:
        raise Undetermined('This calibration needs a sensor of a direction or of the attitude.')
    if setup.has_only_a_magnetometer:
        raise Undetermined('For a magnetometer with no other sensor, use adcs calibrate mag.')


def _note_findings(outcome: Outcome, result: Result) -> None:
    """A finding is a correction and not a total, so it is not named after a configuration key."""
    for number, finding in enumerate(result.findings, 1):
        name = f'{finding.sensor}.{finding.kind}'
        if finding.kind == 'varies_with':
            name += f'.{finding.unit.split()[-1]}'
        name += f'.{number}' * (name in outcome.findings)  # two magnetometers in one cage
        outcome.note(name, finding.value, finding.sigma, finding.unit)


def _qualify_the_clock(outcome: Outcome, config: Config) -> None:
    orbit = config.environment.orbit
    if not orbit or 'environment' not in outcome.overlay:
        return
    if config.is_simulated() and orbit.time_offset:
        del outcome.overlay['environment']
        outcome.advice.append(
            "The orbit's clock is left out, since each live run has a time_offset of its own."
        )
    else:
        outcome.advice.append(
            'environment.orbit.time_offset holds for this clock and this orbit. Remove it when '
            'you set the clock or take a new TLE.'
        )


def _add_figures(outcome: Outcome, result: Result) -> None:
    note = 'Each sample against its prediction, as the errors were learnt. About 1 is right.'
    plots = Plots(result)
    outcome.figures.append(('Innovations', note, plots.innovations()))
    outcome.figures.append(('Uncertainty', 'About the body axes.', plots.uncertainty()))
