"""The steps of `adcs commission`. Each comes after the steps that it builds on."""

import dataclasses
import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from adcs_ros.calibration import FITS, laboratory
from adcs_ros.calibration.joint_samples import TARGETS
from adcs_ros.calibration.outcome import Outcome
from adcs_ros.commissioning import sensor_fits
from adcs_ros.commissioning.takes import ROCKING, STILL, SWEEP, TURNING, Take
from adcs_ros.configuration.schema import Config
from adcs_ros.recordings.log import Log

CHECK, BALANCE = 'check', 'balance'
_NO_MATTER = {
    'topic', 'port', 'bus', 'baud', 'resource', 'reply_timeout', 'command_timeout', 'sigma',
    'faults', 'program', 'speed', 'slider_drive',
}  # fmt: skip
"""Keys that say how equipment is reached or used, and so outdate no calibration."""


@dataclass(frozen=True)
class CommissioningStep:
    name: str
    title: str
    applies: Callable[[Config], bool]
    sensors: tuple[str, ...] | None = None
    """The types of sensor whose settings it depends on. By default, all."""
    sections: tuple[str, ...] = ()
    """The other parts of the configuration that it depends on."""
    needs: tuple[str, ...] = ()
    """The steps that it builds on. When one of those is done again, so is this."""
    take: Take | None = None
    fit: Callable[[Log], Outcome] | None = None
    judges_motion: bool = False
    """Whether a recording goes on until this step can use it, even if another step began it."""

    def fingerprint(self, equipment: Config) -> str:
        """A hash of the settings that the step's result depends on."""
        stored = equipment.model_dump(mode='json', exclude_defaults=True)
        if self.name == CHECK:
            return _digest(stored)
        sensors = {
            name: stored['sensors'][name]
            for name, sensor in equipment.sensors.items()
            if self.sensors is None or sensor.type in self.sensors
        }
        stored['lab'] = stored.get('environment', {}).get('lab')
        sections = [*self.sections, *['truth'] * equipment.is_simulated()]
        return _digest(
            [_that_matter(part) for part in (*sensors.values(), *map(stored.get, sections))]
            + [*sensors]
        )


def _that_matter(keys: Any) -> Any:
    if not isinstance(keys, dict):
        return keys
    return {key: _that_matter(value) for key, value in keys.items() if key not in _NO_MATTER}


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]


def _has(*kinds: str) -> Callable[[Config], bool]:
    """A test of whether the table carries a sensor of each of these types."""

    def has(config: Config) -> bool:
        fixed = config.cage.reference if config.cage else None
        return {s.type for name, s in config.sensors.items() if name != fixed} >= set(kinds)

    return has


def _can_sweep(config: Config) -> bool:
    cage = config.cage
    answers = cage and cage.backend == 'controller' and cage.controller and cage.controller.read
    is_felt = any(sensor.type == 'magnetometer' for sensor in config.sensors.values())
    return config.guards_cage() and bool(is_felt or (answers and not config.is_simulated()))


def _shows_attitude(config: Config) -> bool:
    kinds = {sensor.type for sensor in config.fused().sensors.values()}
    return 'gyro' in kinds and len({TARGETS[kind] for kind in kinds & TARGETS.keys()}) > 1


def _is_filmed(config: Config) -> bool:
    return bool(config.truth) and not config.is_simulated() and _shows_attitude(config)


def _without_truth(fit: Callable[[Log], Outcome]) -> Callable[[Log], Outcome]:
    """A measured truth is not aligned yet, and a real table has no simulated one."""
    return lambda log: fit(dataclasses.replace(log, truth=None))


_ROOM = 'cage', 'lab'
STEPS = (
    CommissioningStep(CHECK, 'The wiring and the configuration', lambda _: True),
    CommissioningStep(
        'gyro', "The gyro's noise", _has('gyro'), ('gyro',), take=STILL, fit=FITS['gyro']
    ),
    CommissioningStep(
        'mag',
        "The magnetometer's iron",
        _has('magnetometer'),
        ('magnetometer',),
        take=TURNING,
        fit=_without_truth(FITS['mag']),
    ),
    CommissioningStep(
        'cage',
        "The coils, their lag and the room's field",
        _can_sweep,
        ('magnetometer',),
        ('cage',),
        take=SWEEP,
        fit=_without_truth(FITS['cage']),
    ),
    CommissioningStep(
        'clock',
        "The sensors' delays",
        _shows_attitude,
        take=ROCKING,
        fit=_without_truth(sensor_fits.fit_delays),
    ),
    CommissioningStep(
        'lab',
        'The lamp and the field, against gravity',
        _shows_attitude,
        sections=_ROOM,
        needs=('cage',),
        take=ROCKING,
        fit=laboratory.calibrate,
        judges_motion=True,
    ),
    CommissioningStep(
        'diodes',
        "The photodiodes' normals and gains",
        lambda config: _shows_attitude(config) and _has('photodiodes')(config),
        needs=('lab',),
        take=ROCKING,
        fit=sensor_fits.fit_diodes,
    ),
    CommissioningStep(
        'ir',
        "The thermal arrays' mounts and optics",
        lambda config: _shows_attitude(config) and _has('infrared')(config),
        needs=('lab', 'diodes'),
        take=ROCKING,
        fit=sensor_fits.fit_arrays,
    ),
    CommissioningStep(
        'sensors',
        "Every sensor's remaining errors",
        _shows_attitude,
        sections=_ROOM,
        needs=('mag', 'cage', 'clock', 'lab', 'diodes', 'ir'),
        take=ROCKING,
        fit=_without_truth(sensor_fits.fit_the_rest),
    ),
    CommissioningStep(
        'mocap',
        "The motion capture's axes and delay",
        _is_filmed,
        sections=('truth',),
        needs=('sensors', 'lab'),
        take=ROCKING,
        fit=FITS['mocap'],
    ),
    CommissioningStep(
        BALANCE,
        "The table's balance",
        lambda config: bool(config.table.sliders),
        (),
        ('table', 'spacecraft'),
    ),
)
