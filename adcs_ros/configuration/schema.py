"""The whole configuration, and the rules that tie its sections together."""

import re
from collections import Counter

import yaml
from pydantic import field_validator, model_validator

from adcs_ros import limits, topics
from adcs_ros.configuration.sections import CsvSettings, Finding
from adcs_ros.errors import InputError
from adcs_ros.estimation.settings import MAX_SOURCES, EstimatorSettings
from adcs_ros.geometry.time import DAY
from adcs_ros.hardware.cage.coils import Coils
from adcs_ros.hardware.cage.program import Program
from adcs_ros.hardware.cage.settings import CageSettings
from adcs_ros.hardware.drivers import check_wiring
from adcs_ros.sensors import AnySensor
from adcs_ros.sensors.infrared import NADIR, SUN, observers
from adcs_ros.sensors.model import Kind
from adcs_ros.settings import Settings
from adcs_ros.world.settings import (
    EnvironmentSettings,
    LabSettings,
    SpacecraftSettings,
    TableSettings,
    TruthSettings,
)
from adcs_ros.world.surroundings import Laboratory, Space, Surroundings

FORMAT = 1
"""Of configurations, and of the bags and summaries that carry them."""
_NAME = re.compile(r'[A-Za-z](_?[A-Za-z0-9])*')
_TOPIC = re.compile(r'/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*', re.ASCII)
_FIELD = re.compile(r'[A-Za-z]\w*(\.[A-Za-z]\w*)*', re.ASCII)
_RESERVED = {
    SUN,
    NADIR,
    't',
    'truth',
    'cage',
    'estimate',
    'estimator',
    'health',
    'recorder',
    'player',
    'clock',
    'diagnostics',
}


class Config(Settings):
    format: int = FORMAT
    """The version of this file's format."""
    environment: EnvironmentSettings = EnvironmentSettings()
    sensors: dict[str, AnySensor] = {}
    """By name. With none, a replay finds them in the log."""
    estimator: EstimatorSettings = EstimatorSettings()
    spacecraft: SpacecraftSettings = SpacecraftSettings()
    table: TableSettings = TableSettings()
    truth: TruthSettings | None = None
    """Absent for none."""
    cage: CageSettings | None = None
    """Absent for none."""
    csv: CsvSettings = CsvSettings()
    calibrations: dict[str, Finding] = {}
    """What `adcs calibrate` found, by name, for the record. Nothing reads it."""

    def fused(self) -> 'Config':
        """With only the sensors that the estimator is to use."""
        reference = self.cage.reference if self.cage else None
        sensors = {name: s for name, s in self.sensors.items() if s.fuse and name != reference}
        return self.model_copy(update={'sensors': sensors})

    def for_estimator(self) -> 'Config':
        """The same, if they are enough. A calibration or a check can do with fewer."""
        fused, settings = self.fused(), self.estimator
        driven = settings.process == 'gyro' and not settings.filter.endswith('triad')
        if driven and not any(sensor.type == 'gyro' for sensor in fused.sensors.values()):
            raise InputError(
                'There is no gyro: add one, or set estimator.process to dynamics or '
                'estimator.filter to triad.'
            )
        if not fused.sensors:
            raise InputError('There is no sensor to fuse.')
        return fused

    def is_simulated(self) -> bool:
        return self.truth is not None and self.truth.mode != 'mocap'

    def world(self) -> Surroundings:
        on_ground = self.environment.lab or self.cage or (self.truth and self.truth.mode != 'orbit')
        if self.environment.orbit and not on_ground:
            return Space(self.environment.orbit)
        return Laboratory(self.environment.lab or LabSettings(), caged=self.cage is not None)

    def caged_orbit(self) -> Space | None:
        """The orbit whose field the cage makes."""
        return Space(self.environment.orbit) if self.cage and self.environment.orbit else None

    def coils(self) -> Coils:
        assert self.cage
        return Coils(self.cage, self.environment.lab.field if self.environment.lab else None)

    def cage_program(self) -> Program | None:
        """None if the cage is left for someone else to command."""
        if self.cage and self.cage.program == 'sweep':
            return Program(self.cage, self.coils(), None)
        if self.cage and self.cage.program == 'orbit' and (orbit := self.caged_orbit()):
            return Program(self.cage, self.coils(), orbit)
        return None

    def cage_warnings(self, start: float, duration: float | None = None) -> list[str]:
        program = self.cage_program()
        return program.warnings(start, duration or DAY) if program else []

    def cage_input(self) -> str:
        """The topic on which the cage node is told the wanted field."""
        assert self.cage
        return topics.CAGE_REQUEST if self.cage.backend == 'external' else topics.CAGE_COMMAND

    def wheel_telemetry(self) -> list[str]:
        """The sensors whose samples the truth's own wheels give."""
        wheels = [name for name, sensor in self.sensors.items() if sensor.type == 'wheel_momentum']
        return wheels if self.truth and self.truth.pointing else []

    def topic(self, name: str) -> str:
        return self.sensors[name].topic or name

    def emulated(self) -> list[str]:
        """The names of the emulated sensors."""
        default = 'emulated' if self.is_simulated() else 'topic'
        return [name for name, s in self.sensors.items() if (s.source or default) == 'emulated']

    def own_sensors(self) -> list[str]:
        """The names of those that our nodes publish, emulated or through a driver."""
        driven = [n for n, s in self.sensors.items() if s.source not in (None, 'topic', 'emulated')]
        return self.emulated() + driven

    def truth_rate(self) -> float:
        assert self.truth
        rates = [self.sensors[name].rate for name in self.emulated()]
        return self.truth.rate or max([*rates, self.cage.rate if self.cage else 0.0]) or 10.0

    def start_date(self) -> float | None:
        """Unix seconds: where in its orbit a simulated run begins."""
        if self.truth and self.truth.start:
            return self.truth.start.timestamp()
        epoch = Space(self.environment.orbit).orbit.epoch if self.environment.orbit else None
        return None if epoch is None else round(epoch)

    def start_stamp(self) -> float:
        """A stamp at which the orbit is sure to exist."""
        orbit = self.environment.orbit
        return (self.start_date() or 0.0) - (orbit.time_offset if orbit else 0.0)

    def with_time_offset(self, seconds: float) -> 'Config':
        assert self.environment.orbit
        orbit = self.environment.orbit.model_copy(update={'time_offset': seconds})
        return self.model_copy(
            update={'environment': self.environment.model_copy(update={'orbit': orbit})}
        )

    def to_yaml(self) -> str:
        """Every value, defaults too, so that it means the same if a default changes."""
        data = self.model_dump(mode='json', exclude_none=True)
        return yaml.safe_dump(data, sort_keys=False, default_flow_style=None, width=100)

    @field_validator('sensors')
    @classmethod
    def _usable_names(cls, sensors: dict[str, AnySensor]) -> dict[str, AnySensor]:
        if len(sensors) > MAX_SOURCES - 2:
            raise ValueError(f'at most {MAX_SOURCES - 2} sensors are supported')
        for name, sensor in sensors.items():
            if not _NAME.fullmatch(name) or name in _RESERVED:
                raise ValueError(
                    f'"{name}" cannot name a sensor: use letters, digits and single underscores, '
                    f'and none of {", ".join(sorted(_RESERVED))}'
                )
            if not 1e-6 < sensor.rate <= limits.RATE_HZ:
                raise ValueError(
                    f'the rate of {name} must be at most {limits.RATE_HZ:,} Hz, and above 1e-6'
                )
            if sensor.field and not _FIELD.fullmatch(sensor.field):
                raise ValueError(f'the field "{sensor.field}" of {name} is no name of a field')
            if sensor.topic and not _TOPIC.fullmatch(sensor.topic):
                raise ValueError(f'the topic "{sensor.topic}" of {name} is no valid ROS name')
        return sensors

    @model_validator(mode='after')
    def _sections_agree(self) -> 'Config':
        self._check_truth()
        self._check_topics()
        self._check_cage()
        check_wiring(self.sensors)
        if (fused := self.fused()).sensors:
            fused._check_estimator()
        return self

    def _check_truth(self) -> None:
        if not self.truth:
            if emulated := self.emulated():
                raise ValueError(f'sensors.{emulated[0]} is emulated, which needs a truth section')
            return
        if self.truth.mode == 'orbit' and not isinstance(self.world(), Space):
            raise ValueError('truth.mode "orbit" needs environment.orbit, and no lab or cage')
        if self.environment.orbit and Space(self.environment.orbit).orbit.epoch is None:
            raise ValueError('the truth needs a tle or kepler to fly, beside environment.orbit.gps')
        if self.truth.pointing and self.truth.mode != 'orbit':
            raise ValueError('truth.pointing needs truth.mode "orbit"')
        if self.truth_rate() > limits.RATE_HZ:
            raise ValueError(f'truth.rate must be at most {limits.RATE_HZ:,} Hz')
        mocap = self.truth.mocap.topic
        if not _TOPIC.fullmatch(mocap) or mocap.lstrip('/') in topics.OWN:
            raise ValueError(f'truth.mocap.topic cannot be "{mocap}"')
        for name in self.emulated():
            if self.sensors[name].rate > self.truth_rate():
                raise ValueError(f'sensors.{name}.rate cannot be above truth.rate')

    def _check_cage(self) -> None:
        if not self.cage:
            return
        orbit = self.caged_orbit()
        if self.cage.program == 'orbit' and (
            orbit.orbit.epoch is None if orbit else self.is_simulated()
        ):
            raise ValueError(
                "the cage is to make an orbit's field: give environment.orbit a tle or kepler, or "
                'change cage.program'
            )
        name = self.cage.reference
        if name and (name not in self.sensors or self.sensors[name].type != 'magnetometer'):
            raise ValueError(f'cage.reference: there is no sensor "{name}" of type magnetometer')

    def _check_topics(self) -> None:
        users: dict[str, str] = {}
        for name, sensor in self.sensors.items():
            topic = self.topic(name).lstrip('/')
            other = users.setdefault(topic, name)
            theirs = self.sensors[other].payload
            if other != name and sensor.field != self.sensors[other].field:
                raise ValueError(f'{other} and {name} cannot take different fields of "{topic}"')
            if other != name and (
                theirs == sensor.payload or theirs.message_type != sensor.payload.message_type
            ):
                raise ValueError(f'{other} and {name} cannot share the topic "{topic}"')

    def _check_estimator(self) -> None:
        settings, world, models = self.estimator, self.world(), []
        for name, sensor in observers(self.sensors, world).items():
            try:
                models.append(sensor.model(world))
            except ValueError as problem:
                raise ValueError(f'sensors.{name}: {problem}') from None
        gps = world.gps if isinstance(world, Space) else None
        if gps and (gps not in self.sensors or self.sensors[gps].type != 'gps'):
            raise ValueError(f'environment.orbit.gps: there is no sensor "{gps}" of type gps')
        kinds = Counter(model.kind for model in models)
        for kind, what in [
            (Kind.RATE, 'gyro'),
            (Kind.SPECIFIC_FORCE, 'travelling accelerometer'),
            (Kind.ROOM_FIELD, 'magnetometer without a known field'),
        ]:
            if kinds[kind] > 1:
                raise ValueError(f'the filter takes one {what}, not {kinds[kind]}')
        learners = sum(model.bias_sigma > 0 for model in models)
        if learners > 1:
            raise ValueError('only one magnetometer can have a bias_sigma')
        if settings.filter.endswith('triad'):
            if settings.process != 'gyro' or kinds[Kind.ATTITUDE] or learners:
                raise ValueError(
                    'TRIAD takes directions only: no dynamics, star tracker or bias_sigma'
                )
            if sum(count for kind, count in kinds.items() if kind > Kind.ATTITUDE) < 2:
                raise ValueError('TRIAD needs two sensors that give a direction')
        if settings.process == 'dynamics' and self.spacecraft.inertia is None:
            raise ValueError('estimator.process "dynamics" needs spacecraft.inertia')
        if settings.layout != 'joint' and not kinds[Kind.ATTITUDE]:
            raise ValueError(f'estimator.layout "{settings.layout}" needs star trackers')
        if settings.layout == 'centralised_3' and (
            kinds[Kind.ATTITUDE],
            settings.filter,
            settings.process,
        ) != (2, 'mekf', 'gyro'):
            raise ValueError(
                'estimator.layout "centralised_3" is a gyro-driven MEKF for two star trackers'
            )
