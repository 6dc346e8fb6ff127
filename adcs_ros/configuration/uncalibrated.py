"""`truth.as_built`: the keys that emulated equipment keeps, whatever a calibration has set since.

An emulated sensor has its configured keys, and the draws of `truth.errors` on top. So an overlay
would by itself move the errors that it is meant to take away.
"""

from typing import Any, TypeVar

import numpy as np
from pydantic import ValidationError

from adcs_ros.configuration.testbed import Testbed
from adcs_ros.numerics.samples import Array
from adcs_ros.validation.errors import InputError
from adcs_ros.validation.section import Settings
from adcs_ros.world.world_settings import LabSettings

_ABSENT = 'absent'  # since a null in a layer would remove its key
_NOT_OF_SENSORS = {'seed', 'slider_mass', 'slider_backlash'}  # keys of `truth.errors`
_OF_NOISE = {'noise_density', 'bias_walk', 'mean_rate'}  # findings that correct no drawn error
_Section = TypeVar('_Section', bound=Settings)


def errors_seed(config: Testbed) -> int:
    assert config.truth
    return config.truth.seed if config.truth.errors.seed is None else config.truth.errors.seed


def redrawn_errors_warning(config: Testbed) -> str | None:
    """A warning if the emulation puts back the errors that an overlay was fitted to correct."""
    if not config.truth or config.truth.as_built:
        return None
    findings = [name.removeprefix('sensors.').split('.') for name in config.calibrations]
    corrected = {owner for owner, *kind in findings if not _OF_NOISE.intersection(kind)}
    names = [name for name in config.emulated() if name in corrected]
    if not names or not any(config.truth.errors.model_dump(exclude=_NOT_OF_SENSORS).values()):
        return None
    return (
        f'truth.errors are drawn again on top of the calibration of {", ".join(names)}, so this '
        'run cannot show what that calibration gains. To try an overlay, simulate without it, and '
        'give it to adcs estimate. For sensors that have only the calibrated errors, give --set '
        'truth.errors=null.'
    )


def keys_to_keep(config: Testbed, overlay: dict[str, Any]) -> dict[str, Any]:
    """The layer with which the emulation stays that of `config` under the overlay."""
    assert config.truth
    built = uncalibrated(config)

    def before(section: Settings | None, keys: dict[str, Any]) -> dict[str, Any]:
        values = section.model_dump(mode='json', exclude_none=True) if section else {}
        return {key: values.get(key, _ABSENT) for key in keys}

    sensors = overlay.get('sensors', {})
    kept = {
        'sensor': {name: before(built.sensors[name], keys) for name, keys in sensors.items()},
        'lab': before(built.environment.lab, overlay.get('environment', {}).get('lab', {})),
        'cage': before(built.cage, overlay.get('cage', {})),
    }
    as_built = {section: keys for section, keys in kept.items() if keys}
    return {'truth': {'errors': {'seed': errors_seed(config)}, 'as_built': as_built}}


def uncalibrated(config: Testbed) -> Testbed:
    """The configuration with `truth.as_built` applied. Keys of absent equipment are ignored."""
    if not config.truth or not (kept := config.truth.as_built):
        return config
    sensors = {
        name: _with(sensor, kept.sensor.get(name, {}), f'sensor.{name}')
        for name, sensor in config.sensors.items()
    }
    environment = config.environment
    if kept.lab:
        lab = _with(environment.lab or LabSettings(), kept.lab, 'lab')
        environment = environment.model_copy(update={'lab': lab})
    cage = config.cage and _with(config.cage, kept.cage, 'cage')
    return config.model_copy(update={'sensors': sensors, 'environment': environment, 'cage': cage})


def cage_error(told: Testbed, built: Testbed) -> Array | None:
    """The (3, 4) matrix that takes [reported field, 1] to the field that the cage really makes."""
    cage = told.cage
    if not cage or built is told or cage.has_controller or cage.reference:
        return None
    ours, true = told.coils(), built.coils()
    gain = true.matrix @ np.linalg.inv(ours.matrix)
    return np.column_stack([gain, built.world().field(np.zeros(1))[0] - gain @ ours.room_field])


def _with(section: _Section, keys: dict[str, Any], path: str) -> _Section:
    values = {key: v for key, v in (section.model_dump() | keys).items() if v != _ABSENT}
    try:
        return section.model_validate(values) if keys else section
    except ValidationError as error:
        problem = error.errors()[0]
        where = '.'.join(map(str, [path, *problem['loc'][:1]]))
        raise InputError(f'truth.as_built.{where}: {problem["msg"]}') from None
