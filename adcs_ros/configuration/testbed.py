"""The sections of a configuration, and what follows from them."""

from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import yaml
from pydantic import AfterValidator, PrivateAttr, ValidationInfo, field_validator
from typing_extensions import Self

from adcs_ros.configuration.candidate_settings import SOFTWARE, Candidate, usable_candidates
from adcs_ros.configuration.file_sections import CsvSettings, FrameSettings, StoredFinding
from adcs_ros.configuration.link_settings import LinkSettings
from adcs_ros.configuration.names import part_topic, usable_actuators, usable_names, with_actuators
from adcs_ros.configuration.procedure import Phase, Procedure
from adcs_ros.configuration.requirements import Requirements
from adcs_ros.estimation.settings import EstimatorSettings
from adcs_ros.hardware.cage.cage_settings import CageSettings, is_table
from adcs_ros.hardware.cage.coils import Coils
from adcs_ros.hardware.cage.field_program import FieldProgram
from adcs_ros.hardware.cage.field_table import read_field_table
from adcs_ros.hardware.cage.proof import TOLERANCE
from adcs_ros.hardware.lamp import LampSettings
from adcs_ros.middleware import topics
from adcs_ros.numerics.samples import Samples
from adcs_ros.sensors import AnySensor
from adcs_ros.sensors.actuator_telemetry import ActuatorReport
from adcs_ros.sensors.faults import Fault, PhaseFault
from adcs_ros.validation.errors import InputError
from adcs_ros.validation.section import Settings
from adcs_ros.world.actuator_commands import Commands
from adcs_ros.world.actuator_settings import AnyActuator
from adcs_ros.world.surroundings import Laboratory, Space, Surroundings
from adcs_ros.world.timeline import Timeline
from adcs_ros.world.world_settings import (
    EnvironmentSettings,
    LabSettings,
    SpacecraftSettings,
    TableSettings,
    TruthSettings,
)

FORMAT = 1
"""The format version of configurations, and of the bags and summaries that carry them."""


class Testbed(Settings):
    format: int = FORMAT
    """The version of this file's format."""
    network: Literal['host', 'subnet'] | None = None
    """How far DDS reaches, for every node. Without it, the environment decides."""
    environment: EnvironmentSettings = EnvironmentSettings()
    actuators: Annotated[dict[str, AnyActuator], AfterValidator(usable_actuators)] = {}
    """By name. Each takes its commands on `<name>/command`."""
    sensors: Annotated[dict[str, AnySensor], AfterValidator(usable_names)] = {}
    """By name. With none, a replay finds them in the log."""
    estimator: EstimatorSettings = EstimatorSettings()
    spacecraft: SpacecraftSettings = SpacecraftSettings()
    table: TableSettings = TableSettings()
    truth: TruthSettings | None = None
    """Absent for none."""
    cage: CageSettings | None = None
    """Absent for none."""
    lamp: LampSettings | None = None
    """How the lamp is switched. Absent for one that stays on, or for an emulated one."""
    candidates: Annotated[dict[str, Candidate], AfterValidator(usable_candidates)] = {}
    """Other estimators, by name. They are recorded and scored beside ours, and never fused."""
    requirements: Requirements | None = None
    """What `adcs verify` and the results of each run judge. Absent for none."""
    procedure: Procedure = ()
    """The phases of a [scripted test](procedures.md). The run ends with the last."""
    link: LinkSettings | None = None
    """The line to a flight computer. Absent for none."""
    frames: FrameSettings = FrameSettings()
    csv: CsvSettings = CsvSettings()
    calibrations: dict[str, StoredFinding] = {}
    """What `adcs calibrate` found, by name, for the record. Nothing reads it."""
    _timeline: Timeline = PrivateAttr(default_factory=Timeline)

    @field_validator('sensors', mode='before')
    @classmethod
    def _actuators_report(cls, sensors: Any, checked: ValidationInfo) -> Any:
        return with_actuators(sensors, checked.data.get('actuators', {}))

    @property
    def timeline(self) -> Timeline:
        """The run's phases and lamp switches. Copies share it, and a bag stores it as messages."""
        return self._timeline

    def with_timeline(self, timeline: Timeline) -> Self:
        other = self.model_copy()
        other._timeline = timeline
        return other

    def phase(self, name: str) -> Phase | None:
        return next((phase for phase in self.procedure if phase.name == name), None)

    def phase_faults(self, sensor: str) -> tuple[PhaseFault, ...]:
        return tuple(
            PhaseFault(phase=phase.name, **vars(fault))
            for phase in self.procedure
            for fault in phase.faults.get(sensor, ())
        )

    def faults_of(self, sensor: str) -> tuple[Fault, ...]:
        return *self.sensors[sensor].faults, *self.phase_faults(sensor)

    def procedure_seconds(self) -> float:
        """The longest that the procedure can take, apart from waiting at its prompts."""
        return sum(phase.longest for phase in self.procedure)

    def switches_lamp(self) -> bool:
        return bool(self.lamp) or any(phase.lamp is False for phase in self.procedure)

    def lamp_orbit(self) -> Space | None:
        """The orbit whose shadow the lamp follows."""
        orbit = self.environment.orbit
        return Space(orbit) if orbit and self.lamp and self.lamp.follows_orbit else None

    def fused(self) -> Self:
        """A copy with only the sensors that the estimator is to use."""
        reference = self.cage.reference if self.cage else None
        sensors = {name: s for name, s in self.sensors.items() if s.fuse and name != reference}
        if all(isinstance(sensor, ActuatorReport) for sensor in sensors.values()):
            sensors = {}
        return self.model_copy(update={'sensors': sensors})

    def may_use_dynamics(self) -> bool:
        """Whether the estimator is told to propagate the rigid body, or is free to choose that."""
        process = self.estimator.process
        return process == 'dynamics' or bool(not process and self.spacecraft.inertia)

    def for_estimator(self) -> Self:
        """As `fused`, but it raises InputError if the estimator cannot run on those sensors."""
        fused = self.fused()
        driven = not self.may_use_dynamics() and not self.estimator.filter.endswith('triad')
        if driven and not any(sensor.type == 'gyro' for sensor in fused.sensors.values()):
            raise InputError(
                'There is no gyro: add one, or set estimator.process to dynamics and give '
                'spacecraft.inertia, or set estimator.filter to triad.'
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
        lab, warm_up = self.environment.lab or LabSettings(), self.lamp.warm_up if self.lamp else 0
        return Laboratory(lab, self.cage is not None, self.timeline, warm_up)

    def caged_orbit(self) -> Space | None:
        """The orbit whose field the cage makes."""
        return Space(self.environment.orbit) if self.cage and self.environment.orbit else None

    def coils(self) -> Coils:
        assert self.cage
        return Coils(self.cage, self.environment.lab.field if self.environment.lab else None)

    def cage_program(self) -> FieldProgram | None:
        """None if the cage is left for someone else to command. A table is read from its file."""
        if not self.cage or not self.guards_cage():
            return None
        if is_table(self.cage.program):
            return FieldProgram(self.cage, self.coils(), read_field_table(Path(self.cage.program)))
        if self.cage.program == 'sweep':
            return FieldProgram(self.cage, self.coils(), None)
        if self.cage.program == 'orbit' and (orbit := self.caged_orbit()):
            return FieldProgram(self.cage, self.coils(), orbit)
        if any(phase.field for phase in self.procedure):  # between such phases, no current flows
            room = Samples(np.zeros(1), self.coils().room_field[None])
            return FieldProgram(self.cage, self.coils(), room)
        return None

    def guards_cage(self) -> bool:
        """Whether a cage node runs. None does for a bag."""
        return bool(self.cage and self.cage.backend != 'none')

    def sets_currents(self) -> bool:
        """Whether our coil model sets the currents, with no controller or `cage.reference`."""
        cage = self.cage
        return bool(cage and self.guards_cage() and not cage.has_controller and not cage.reference)

    def cage_warnings(self, start: float, duration: float | None = None) -> list[str]:
        if not self.cage or not self.guards_cage():
            return []
        program, knows_room = self.cage_program(), self.coils().knows_room
        found = self.cage.wiring_warnings() + self.cage.switch_off_warnings(knows_room)
        if not program:
            return found
        found += program.shortfalls(start, duration) + self.cage_too_fast(start, duration)
        if program.source is not None and self.cage.backend == 'scpi' and not knows_room:
            found.append(
                "The room's field is unknown, so it is not cancelled: run adcs calibrate cage, or "
                'give environment.lab.field.'
            )
        return found

    def cage_too_fast(self, start: float, duration: float | None = None) -> list[str]:
        asked = self.requirements.field_ut if self.requirements else None
        tolerance, program = asked * 1e-6 if asked else TOLERANCE, self.cage_program()
        return program.too_fast(start, duration, tolerance) if program else []

    def cage_input(self) -> str:
        """The topic on which the cage node is told the wanted field."""
        assert self.cage
        return topics.CAGE_REQUEST if self.cage.backend == 'external' else topics.CAGE_COMMAND

    def wheel_telemetry(self) -> list[str]:
        """The sensors whose samples the truth's own wheels give."""
        wheels = [name for name, sensor in self.sensors.items() if sensor.type == 'wheel_momentum']
        return wheels if self.truth and self.truth.pointing else []

    def from_truth(self) -> list[str]:
        """The sensors that a simulated truth publishes: its wheels, and the actuators' reports."""
        reports = [
            name
            for name, sensor in self.sensors.items()
            if isinstance(sensor, ActuatorReport) and name in self.commands().columns
        ]
        return self.wheel_telemetry() + reports * self.is_simulated()

    def commands(self) -> Commands:
        """The actuators' commands, before any has been given."""
        return Commands(self.actuators)

    def topic(self, name: str) -> str:
        sensor = self.sensors[name]
        if sensor.topic and sensor.field:
            shared = sensor.topic.lstrip('/')
            fields = {
                s.field for n, s in self.sensors.items() if (s.topic or n).lstrip('/') == shared
            }
            if len(fields) > 1 and None not in fields:
                return part_topic(sensor.topic, sensor.field)
        if sensor.topic or not isinstance(sensor, ActuatorReport):
            return sensor.topic or name
        if sensor.quantity == 'momentum':
            return f'{sensor.actuator}/momentum'
        # Only a simulated truth can say what it has made of a command.
        return f'{name}/applied' if self.is_simulated() else topics.command(sensor.actuator)

    def candidate_topics(self) -> dict[str, str]:
        named = {name: one.topic or name for name, one in self.candidates.items()}
        return named | ({SOFTWARE: topics.SOFTWARE} if self.link else {})

    def from_link(self) -> list[str]:
        """The sensors that the link publishes. On a real table, the actuators' reports are too."""
        real = bool(self.link) and not self.is_simulated()
        return [
            name
            for name, s in self.sensors.items()
            if s.source == 'link'
            or (real and isinstance(s, ActuatorReport) and not s.source and not s.topic)
        ]

    def board_sensors(self) -> list[str]:
        """The sensors of `from_link` that the board measures, without its actuators' commands."""
        return [name for name in self.from_link() if name not in self.actuators]

    def emulated(self) -> list[str]:
        """The names of the emulated sensors."""
        default = 'emulated' if self.is_simulated() else 'topic'
        return [
            name
            for name, sensor in self.sensors.items()
            if (sensor.source or default) == 'emulated' and not isinstance(sensor, ActuatorReport)
        ]

    def own_sensors(self) -> list[str]:
        """The sensors that our nodes publish: emulated, or from a driver, the truth or the link."""
        driven = [n for n, s in self.sensors.items() if s.source not in (None, 'topic', 'emulated')]
        return self.emulated() + driven + self.from_truth() + self.from_link()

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

    def with_time_offset(self, seconds: float) -> Self:
        assert self.environment.orbit
        orbit = self.environment.orbit.model_copy(update={'time_offset': seconds})
        return self.model_copy(
            update={'environment': self.environment.model_copy(update={'orbit': orbit})}
        )

    def mounts_left_to_tf(self) -> list[str]:
        """The real sensors that have been given no mount, so that TF may give them one."""
        unmounted = [n for n, s in self.sensors.items() if 'mount' not in s.model_fields_set]
        return [] if self.is_simulated() else unmounted

    def stored(self) -> dict[str, Any]:
        """Every value, defaults too, so that a file keeps its meaning if a default changes."""
        data = self.model_dump(mode='json', exclude_none=True)
        if not self.procedure:  # so that a release without procedures reads it too
            del data['procedure']
        for name in self.mounts_left_to_tf():
            del data['sensors'][name]['mount']
        return data

    def to_yaml(self) -> str:
        return yaml.safe_dump(self.stored(), sort_keys=False, default_flow_style=None, width=100)
