"""The fits of the sensors on a rocking table, where the joint fit stands in for a truth."""

import contextlib
import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from adcs_ros.calibration import FITS, inputs, laboratory
from adcs_ros.calibration.joint_fit import JointFit
from adcs_ros.calibration.joint_samples import LAMP
from adcs_ros.calibration.outcome import Outcome, Undetermined, late_or_early
from adcs_ros.configuration.as_built import defining_sensor
from adcs_ros.geometry.quaternions import unit
from adcs_ros.recordings.log import Log
from adcs_ros.sensors.infrared import arrays_among
from adcs_ros.sensors.photodiodes import Photodiodes

_SAME_FACE = np.cos(np.radians(20))  # within this of a configured normal, a diode is on that face
_MOST_PASSES = 3
_LAMP_KEY = 'environment.lab.sun'


def fit_delays(log: Log) -> Outcome:
    """The delays of all sensors but photodiodes, which give no direction until `fit_diodes`."""
    sensors = log.config.sensors
    return FITS['clock'](_with_only(log, [n for n in sensors if sensors[n].type != 'photodiodes']))


def _with_only(log: Log, names: Collection[str]) -> Log:
    sensors = {name: log.config.sensors[name] for name in names}
    return dataclasses.replace(log, config=log.config.model_copy(update={'sensors': sensors}))


def _with_keys(log: Log, keys: dict[str, dict[str, Any]]) -> Log:
    """The log with these settings changed. `keys` has them by the sensor's name."""
    sensors = dict(log.config.sensors)
    for name, own in keys.items():
        sensors[name] = sensors[name].model_validate(sensors[name].model_dump() | own)
    return dataclasses.replace(log, config=log.config.model_copy(update={'sensors': sensors}))


def fit_arrays(log: Log) -> Outcome:
    """The thermal arrays' delays are fitted first, since 30 ms on a rocking table is a degree."""
    found, delays = JointFit(log), Outcome()
    for name in [s.name for s in found.streams if s.name in arrays_among(log.config.sensors)]:
        delay, sigma = found.value(name, 'delay')[0], found.sigma(name, 'delay')[0]
        if abs(delay) > laboratory.SHOWN * sigma:
            total = log.config.sensors[name].time_offset + delay
            delays.fitted(f'sensors.{name}.time_offset', total, sigma, 's')
            delays.verdicts.append(f'{name} is stamped {late_or_early(total)}.')
    outcome = _timed('ir', dataclasses.replace(log, truth=laboratory.attitude(log, found)), delays)
    for name, keys in outcome.overlay['sensors'].items():
        # The arrays may define the body's axes, and a turn that is only noise would move those.
        turn = None if 'centre' in keys else outcome.findings.get(f'{name}.mount_correction')
        if turn and (np.abs(turn.value) < laboratory.SHOWN * np.array(turn.sigma)).all():
            outcome.set(f'sensors.{name}.mount', log.config.sensors[name].mount)
            outcome.verdicts.append(f'{name} is mounted as configured, so that mount is kept.')
    return outcome


def _timed(kind: str, log: Log, delays: Outcome) -> Outcome:
    """Makes the fit of this kind with the delays applied, and adds the delays to its result."""
    offsets = delays.overlay.get('sensors', {})
    outcome = FITS[kind](_with_keys(log, offsets))
    for name, keys in offsets.items():
        outcome.set(f'sensors.{name}.time_offset', keys['time_offset'])
    outcome.verdicts += delays.verdicts
    outcome.findings |= delays.findings
    return outcome


def fit_diodes(log: Log) -> Outcome:
    found = JointFit(log)
    log, delays = dataclasses.replace(log, truth=laboratory.attitude(log, found)), Outcome()
    rough = FITS['diodes'](log).overlay['sensors']
    with contextlib.suppress(Undetermined):  # a later step finds a small delay too
        timed = _with_only(_with_keys(log, rough), [*inputs.names_of(log, 'gyro'), *rough])
        delays = FITS['clock'](dataclasses.replace(timed, truth=None))
    outcome = _timed('diodes', log, delays)
    for name in [name for name, keys in outcome.overlay['sensors'].items() if 'normals' in keys]:
        _leave_out_the_mount(log, name, outcome)
    del outcome.overlay['environment']
    lamp = outcome.findings.pop(_LAMP_KEY)
    if LAMP not in found.seen:  # otherwise the step `lab` has measured the lamp better
        laboratory.write_direction(log, LAMP, np.array(lamp.value), np.array(lamp.sigma), outcome)
    return outcome


def fit_the_rest(log: Log) -> Outcome:
    """As `calibrate all`, but without thermal arrays, as far as the others can do without them.

    That fit holds the arrays' mounts and frees their parallax, which in so narrow a view looks like
    a turn of the whole body. So another sensor is aligned to the arrays, and defines the axes.
    """
    config, anchor = log.config, None
    # the hand's torque is unknown
    settings = config.estimator.model_copy(update={'process': 'gyro'})
    sensors, arrays = dict(config.sensors), arrays_among(config.fused().sensors)
    if arrays:
        found = JointFit(log)
        others = [stream for stream in found.streams if stream.name not in arrays]
        if len({stream.target for stream in others}) > 1:
            sensors = {name: sensor for name, sensor in sensors.items() if name not in arrays}
            if (defining := defining_sensor(config)) not in sensors:
                anchor = min(others, key=lambda stream: stream.noise).name
                mount = tuple(found.mount(anchor).tolist())
                sensors[anchor] = sensors[anchor].model_copy(update={'mount': mount})
            settings = settings.model_copy(update={'body_axes': anchor or defining})
    config = config.model_copy(update={'estimator': settings, 'sensors': sensors})
    outcome = _until_nothing_is_left(dataclasses.replace(log, config=config))
    if anchor:
        outcome.set(f'sensors.{anchor}.mount', sensors[anchor].mount)
        axes_sigma = np.median(
            [found.sigma(s.name, 'mount') for s in found.streams if s.name in arrays] or 0
        )
        held = outcome.overlay.get('estimator', {}).get('calibration_sigma', 0.0)
        outcome.set('estimator.calibration_sigma', np.hypot(held, axes_sigma))
        outcome.details = [text for text in outcome.details if 'body_axes' not in text]
        outcome.details.append("The body's axes are those that the thermal arrays' mounts give.")
    return outcome


def _until_nothing_is_left(log: Log) -> Outcome:
    """Repeats `calibrate all` on top of its own overlay, until it finds nothing more.

    An overlay omits the errors that were too small to report, so one pass can leave some error.
    """
    outcome = latest = FITS['all'](log)
    keys: dict[str, dict[str, Any]] = {}
    for passes in range(1, _MOST_PASSES + 1):
        for name, own in latest.overlay.get('sensors', {}).items():
            keys[name] = keys.get(name, {}) | own
        if not latest.findings or passes == _MOST_PASSES:
            break
        latest = FITS['all'](_with_keys(log, keys))
    outcome.overlay['sensors'] = keys
    if passes > 1:  # keep only the advice that still holds for the calibrated sensors
        outcome.advice = [text for text in outcome.advice if text in latest.advice]
    return outcome


def _leave_out_the_mount(log: Log, name: str, outcome: Outcome) -> None:
    """Removes the turn that all the diodes share: a mounting error, which a later step fits.

    A normal that then matches a configured one, within its uncertainty, is set to that one.
    """
    sensor, keys = log.config.sensors[name], outcome.overlay['sensors'][name]
    assert isinstance(sensor, Photodiodes)
    key, told, normals = f'sensors.{name}.normals', unit(sensor.normals), np.array(keys['normals'])
    fitted = [k for k in range(len(told)) if f'{key}.{k}' in outcome.findings]
    sigmas, seen = np.array([outcome.findings[f'{key}.{k}'].sigma for k in fitted]), normals[fitted]
    nearest = told[(seen @ told.T).argmax(axis=1)]
    rows = (seen * nearest).sum(axis=1) > _SAME_FACE
    if rows.sum() < 2 or np.linalg.matrix_rank(nearest[rows], tol=0.1) < 2:
        return
    back = Rotation.align_vectors(nearest[rows], seen[rows], sigmas[rows] ** -2)[0]
    seen = back.apply(seen)
    agrees = np.linalg.norm(seen - nearest, axis=1) < laboratory.SHOWN * sigmas
    normals[fitted] = np.where(agrees[:, None], nearest, seen)
    outcome.set(key, normals)
    for k, normal, sigma in zip(fitted, seen, sigmas, strict=True):
        outcome.note(f'{key}.{k}', normal, sigma, '')
    del keys['parallax']  # it goes with the mount
    outcome.verdicts.append(
        f'They share a turn of {np.degrees(back.magnitude()):.2f}°, which is left to the mounts. '
        f'Beyond that, {(~agrees).sum()} of them differ from every configured normal.'
    )
