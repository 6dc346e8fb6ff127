"""Which of a configuration's sensors the C library takes, and what it does differently."""

from dataclasses import dataclass
from enum import IntEnum

from adcs_ros.configuration.schema import Config
from adcs_ros.sensors.gps import Gps
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.model import Kind
from adcs_ros.sensors.sensor_base import DependentSensor, Sensor
from adcs_ros.validation.errors import InputError
from adcs_ros.world.surroundings import Laboratory, Space, Surroundings


class Role(IntEnum):
    """`Kind` in adcs_internal.h. The samples of one step are fused in this order."""

    GYRO = 0
    STAR_TRACKER = 1
    ACCELEROMETER = 2
    SUN = 3
    NADIR = 4
    PHOTODIODES = 5
    MAGNETOMETER = 6
    COMPASS = 7
    HOUSEKEEPING = 8
    COMMAND = 9
    GPS = 10


@dataclass(frozen=True)
class Member:
    name: str
    role: Role
    sensor: Sensor


@dataclass(frozen=True)
class Slope:
    """One channel of an input, on which a sensor's offset depends."""

    sensor: Member
    input: Member
    channel: int


class Roster:
    def __init__(self, config: Config) -> None:
        self.config, self.world = config, config.world()
        fused = config.fused().sensors
        needed = {name for one in fused.values() for name in getattr(one, 'varies_with', ())}
        needed |= {self.world.gps} if isinstance(self.world, Space) else set()
        roles = {name: _role(one, self.world, name in needed) for name, one in fused.items()}
        self.members = sorted(
            (Member(name, role, fused[name]) for name, role in roles.items() if role is not None),
            key=lambda member: (member.role, member.name),
        )
        """The sensors and inputs, in the order of their numbers in C."""
        self.sensors = [one for one in self.members if one.role < Role.HOUSEKEEPING]
        self.inputs = self.members[len(self.sensors) :]
        self.left_out = {name: fused[name] for name, role in roles.items() if role is None}
        self._refuse_too_few()
        by_name = {one.name: one for one in self.inputs}
        self.slopes = [
            Slope(one, by_name[name], channel)
            for one in self.sensors
            if isinstance(one.sensor, DependentSensor)
            for name in sorted(one.sensor.varies_with)
            for channel in range(fused[name].channels)
        ]
        learners = [one for one in self.having(Role.MAGNETOMETER) if self._learns_offset(one)]
        self.offset_sensor = next(iter(learners), None)
        """The magnetometer whose offset is a state."""

    @property
    def gyro(self) -> Gyro:
        gyro = self.members[0].sensor
        assert isinstance(gyro, Gyro)
        return gyro

    @property
    def lab(self) -> Laboratory | None:
        return self.world if isinstance(self.world, Laboratory) else None

    def having(self, *roles: Role) -> list[Member]:
        return [one for one in self.members if one.role in roles]

    def travels(self, member: Member) -> bool:
        return member.sensor.model(self.world).kind == Kind.SPECIFIC_FORCE

    def _learns_offset(self, member: Member) -> bool:
        return member.sensor.model(self.world).bias_sigma > 0

    def _refuse_too_few(self) -> None:
        if not self.having(Role.GYRO):
            raise InputError(
                'The exported filter is driven by a gyro, and the configuration has no fused one.'
            )
        if not any(Role.GYRO < one.role < Role.COMPASS for one in self.sensors):
            others = ', '.join(f'{name} ({one.type})' for name, one in self.left_out.items())
            raise InputError(
                'The exported filter needs a Sun or nadir sensor, photodiodes, a star tracker, an '
                'accelerometer, or a magnetometer in a known field.'
                + f' It cannot use {others}.'
                * bool(others)
            )


def _role(sensor: Sensor, world: Surroundings, is_needed: bool) -> Role | None:
    if sensor.type in ('infrared', 'thermopiles'):
        return None
    model = sensor.model(world)
    if isinstance(sensor, Gps):
        return Role.GPS if is_needed else None
    if model.kind.is_input:
        return (Role.COMMAND if model.is_command else Role.HOUSEKEEPING) if is_needed else None
    if model.kind == Kind.ROOM_FIELD:
        return Role.COMPASS
    return Role.__members__.get(sensor.type.upper())


def differences(roster: Roster) -> list[str]:
    """What the configuration asks for and the library does not do, as sentences."""
    return [*_of_sensors(roster), *_of_the_estimator(roster)]


def _of_sensors(roster: Roster) -> list[str]:
    found = []
    for name, sensor in roster.left_out.items():
        if sensor.type == 'infrared':
            found.append(f'{name} is left out: the library does not read thermal frames.')
        elif isinstance(sensor, Gps):
            found.append(f'{name} is left out, since environment.orbit.gps does not name it.')
        elif sensor.type == 'thermopiles' or not sensor.model(roster.world).kind.is_input:
            found.append(f'{name} is left out: the library does not read {sensor.type}.')
        else:
            found.append(f'{name} is left out, since no sensor varies with it.')
    for one in roster.sensors:
        if roster.travels(one):
            found.append(
                f'{one.name} is taken to read gravity and noise: its travel is not modelled. On a '
                'table, give it at_pivot or a lever_arm.'
            )
        if one.role is Role.COMPASS:
            found.append(
                f"{one.name} gives only the heading, and the room's disturbances are not "
                'modelled. Give environment.lab.field if you know it.'
            )
        if isinstance(one.sensor, DependentSensor):
            found += [
                f'{one.name} varies with {name}, but has no slopes for it, and they are not learnt '
                'on board. Run adcs calibrate all, and give its overlay.'
                for name in one.sensor.varies_with
                if name not in one.sensor.slopes
            ]
    for one in roster.having(Role.GPS):
        if isinstance(one.sensor, Gps) and one.sensor.altitude:
            found.append(f'{one.name}.altitude is not put in place of the heights on board.')
    if roster.gyro.scale_sigma or roster.gyro.misalignment_sigma:
        found.append(
            "The gyro's scale and misalignment are not learnt on board, and count as noise. Run "
            'adcs calibrate all, and then set scale_sigma and misalignment_sigma to 0.'
        )
    return found


def _of_the_estimator(roster: Roster) -> list[str]:
    settings, found = roster.config.estimator, []
    if settings.filter != 'mekf':
        found.append(f'estimator.filter is {settings.filter}, but the library is a MEKF.')
    if roster.config.may_use_dynamics():
        found.append(
            'The dynamics are not used: the gyro alone carries the attitude. To compare like with '
            'like, set estimator.process to gyro.'
        )
    if settings.self_calibration:
        offset = f' and the offset of {roster.offset_sensor.name}' if roster.offset_sensor else ''
        found.append(
            f"There is no self-calibration on board: it learns only the gyro's bias{offset}."
        )
    if settings.layout != 'joint':
        found.append(f'estimator.layout is {settings.layout}, but the library has only joint.')
    if settings.adaptive is not True:
        found.append("estimator.adaptive is not followed: a sensor's noise is always adapted.")
    if not settings.fault_handling:
        found.append('estimator.fault_handling is not followed: the gate is always on.')
    return found
