"""A set-up as the filter has it: thermal arrays and GPS are replaced by what they give."""

from collections.abc import Mapping

from adcs_ros.estimation.settings import Setup
from adcs_ros.sensors.base import Sensor
from adcs_ros.sensors.gps import Gps
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.infrared import observers
from adcs_ros.sensors.model import Kind, Model
from adcs_ros.topics import CAGE_FIELD
from adcs_ros.world.surroundings import Laboratory, Space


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
        self.gyro = next((s for s in self.sensors.values() if isinstance(s, Gyro)), None)
        models = {name: sensor.model(self.world) for name, sensor in self.sensors.items()}
        if isinstance(world, Laboratory) and world.caged:
            models[CAGE_FIELD] = Model(Kind.CAGE_FIELD)
        self.models = dict(sorted(models.items(), key=lambda item: (item[1].kind, item[0])))
        """In the order in which samples with one stamp are taken."""
        self.kinds = [model.kind for model in self.models.values()]
        self.is_kalman = setup.estimator.filter in ('mekf', 'usque')

    def constant_parts(self) -> list[object]:
        """All but an orbit that grows from GPS fixes."""
        grows = isinstance(self.world, Space) and self.world.gps
        return [part for part in vars(self).values() if not (grows and part is self.world)]
