"""Drivers for real sensors, and which device each configured sensor is on."""

from collections.abc import Mapping

from adcs_ros.hardware.drivers import chips, mlx90640
from adcs_ros.hardware.drivers.driver_base import Driver
from adcs_ros.hardware.drivers.i2c import Bus, Chip
from adcs_ros.hardware.drivers.serial_lines import SerialLines
from adcs_ros.sensors.device import DeviceSettings
from adcs_ros.sensors.sensor_base import Sensor

_CHIPS: dict[str, type[Chip]] = {
    'mlx90640': mlx90640.Mlx90640,
    'lsm6dsox': chips.Lsm6dsox,
    'icm20948': chips.Icm20948,
    'lis3mdl': chips.Lis3mdl,
    'rm3100': chips.Rm3100,
    'ads1115': chips.Ads1115,
}


def by_port(sensors: Mapping[str, Sensor]) -> dict[str, dict[str, Sensor]]:
    """The sensors that a driver reads, by their bus or serial port. Each port has one process."""
    ports: dict[str, dict[str, Sensor]] = {}
    for name, sensor in sensors.items():
        device = sensor.device or DeviceSettings()
        if sensor.source in (*_CHIPS, 'serial'):
            port = str(device.port) if sensor.source == 'serial' else device.bus_path
            ports.setdefault(port, {})[name] = sensor
    return ports


def by_chip(sensors: Mapping[str, Sensor]) -> list[dict[str, Sensor]]:
    """One bus's sensors, grouped by chip. Raises ValueError if two chips would answer at once."""
    found: dict[tuple[int, tuple[int, int] | None], dict[str, Sensor]] = {}
    for name, sensor in sensors.items():
        device = sensor.device or DeviceSettings()
        route = None if device.mux_channel is None else (device.mux_address, device.mux_channel)
        for address in _CHIPS[str(sensor.source)].addresses_in(device):
            for (other_address, other_route), others in found.items():
                other, theirs = next(iter(others.items()))
                shared = (route, sensor.source) == (other_route, theirs.source) and all(
                    sensor.type != one.type and sensor.source != 'ads1115'
                    for one in others.values()
                )
                audible = route == other_route or None in (route, other_route)
                if address == other_address and audible and not shared:
                    raise ValueError(
                        f'{other} and {name} are both at {address:#04x} on {device.bus_path}; give '
                        'each its own device.address, device.bus or device.mux_channel'
                    )
            found.setdefault((address, route), {})[name] = sensor
    return list({tuple(group): group for group in found.values()}.values())


def check_wiring(sensors: Mapping[str, Sensor]) -> None:
    for port, sharing in by_port(sensors).items():
        serial = [sensor.device for sensor in sharing.values() if sensor.source == 'serial']
        if not serial:
            by_chip(sharing)
        elif len({(d.baud, d.time_field, d.time_unit) for d in serial if d}) > 1:
            raise ValueError(f'the sensors on {port} differ in baud, time_field or time_unit')
        elif len({d.fields for d in serial if d}) < len(sharing):
            raise ValueError(f'each sensor on {port} needs device.fields of its own')


def drivers_on(port: str, sensors: Mapping[str, Sensor]) -> list[Driver]:
    """Nothing is opened yet, but a missing library is an error now."""
    if any(sensor.source == 'serial' for sensor in sensors.values()):
        return [SerialLines(port, sensors)]
    bus = Bus(port)
    return [
        _CHIPS[str(next(iter(group.values())).source)](bus, group) for group in by_chip(sensors)
    ]
