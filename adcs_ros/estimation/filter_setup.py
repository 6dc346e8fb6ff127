"""A set-up as the filter has it: thermal arrays and GPS are replaced by what they give."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from adcs_ros.estimation.settings import MAX_ARRAYS, Setup
from adcs_ros.geometry.quaternions import unit
from adcs_ros.middleware.topics import CAGE_FIELD
from adcs_ros.sensors.gps import Gps
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.infrared import arrays_among, observers
from adcs_ros.sensors.model import MOST_CHANNELS, Kind, Model
from adcs_ros.sensors.photodiodes import Photodiodes
from adcs_ros.sensors.sensor_base import DependentSensor, Sensor
from adcs_ros.world.surroundings import Laboratory, Space

LAB_AGILITY = 0.3, 1.0
"""[rad/s, s] A hand can change a body's rate by this, beyond its own size, in this time."""
ORBIT_AGILITY = 0.02, 20.0
"""[rad/s, s] The same for a satellite, which only its wheels and its nutation move."""
DISTINCT_ANGLE = 0.05
"""[rad] Two fixed directions that are closer show no more of the attitude than one does."""

SensorType = TypeVar('SensorType', bound=Sensor)


class FilterSetup:
    def __init__(self, setup: Setup) -> None:
        self.estimator, self.spacecraft, self.table = setup.estimator, setup.spacecraft, setup.table
        world = setup.world()
        self.world = world.by_gps() if isinstance(world, Space) and world.gps else world
        self.sensors: Mapping[str, Sensor] = {
            name: sensor
            for name, sensor in observers(setup.sensors, self.world).items()
            if not isinstance(sensor, Gps)
        }
        self.agility = ORBIT_AGILITY if isinstance(world, Space) else LAB_AGILITY
        self.configured_names = set(setup.sensors)
        self.time_offset = world.time_offset if isinstance(world, Space) else 0.0
        self.gyro = next((s for s in self.sensors.values() if isinstance(s, Gyro)), None)
        models = {name: sensor.model(self.world) for name, sensor in self.sensors.items()}
        if isinstance(world, Laboratory) and world.caged:
            models[CAGE_FIELD] = Model(Kind.CAGE_FIELD)
        order = sorted(models, key=lambda name: (models[name].is_command, models[name].kind, name))
        self.models = {name: models[name] for name in order}
        """In the order in which samples with one stamp are taken."""
        self.kinds = [model.kind for model in self.models.values()]
        settings = self.estimator
        self.is_kalman = settings.filter in ('mekf', 'usque')
        self.starts_with_dynamics = settings.process == 'dynamics' or (
            not settings.process and self.is_kalman and not self.gyro
        )
        sensing = [self.type_of(name) for name, m in self.models.items() if not m.kind.is_input]
        self.has_only_a_magnetometer = isinstance(world, Space) and sensing == ['magnetometer']
        # The baselines stay as they were published, and a room's field is no reference to fit to.
        may_fit = (
            self.is_kalman
            and settings.layout == 'joint'
            and settings.adaptive is True
            and settings.fault_handling
            and Kind.ROOM_FIELD not in self.kinds
            and self._shows_every_axis()
        )
        self.calibrates = may_fit and settings.self_calibration
        self.may_be_on_table = self.calibrates and Kind.SPECIFIC_FORCE in self.kinds
        arrays = arrays_among(setup.sensors)
        self.learnt_arrays = arrays if self.calibrates and len(arrays) <= MAX_ARRAYS else {}
        """The thermal arrays whose mounts may be learnt."""
        self.chooses_process = may_fit and bool(
            self.gyro and not settings.process and self.spacecraft.inertia
        )

    def _shows_every_axis(self) -> bool:
        """If not, a fit could talk itself into knowing the angle about a lone, fixed direction."""
        observing = {name: m for name, m in self.models.items() if m.kind.is_observation}
        if isinstance(self.world, Space) or not observing:
            return bool(observing)
        if any(model.caged or model.kind == Kind.ATTITUDE for model in observing.values()):
            return True
        fixed = [self.sensors[name].reference(np.zeros(1), self.world) for name in observing]
        return bool(np.linalg.matrix_rank(unit(np.array(fixed)[:, 0]), DISTINCT_ANGLE) > 1)

    def keeps_diodes(self, sensor: Photodiodes) -> bool:
        """Whether the sample table has each diode's reading, beside the direction from them."""
        return self.calibrates and sensor.channels <= MOST_CHANNELS

    def type_of(self, name: str) -> str:
        return self.sensors[name].type if name in self.sensors else name

    def indexed(self, sensor_type: type[SensorType]) -> dict[int, SensorType]:
        """The sensors of a type, by their indices in the filter."""
        sensors = {index: self.sensors.get(name) for index, name in enumerate(self.models)}
        return {index: s for index, s in sensors.items() if isinstance(s, sensor_type)}

    def channels_of(self, sensor: DependentSensor) -> list[tuple[int, int]]:
        """The sensor's index and the channel, of each number that one varies with."""
        names = list(self.models)
        return [
            (names.index(name), channel)
            for name in sensor.varies_with
            for channel in range(self.sensors[name].channels)
        ]

    def constant_parts(self) -> list[object]:
        """All but an orbit that grows from GPS fixes."""
        grows = isinstance(self.world, Space) and self.world.gps
        return [part for part in vars(self).values() if not (grows and part is self.world)]
