"""Which of a configuration's faults a sensor's samples do not have yet."""

from collections.abc import Mapping, Sequence

from adcs_ros.configuration.schema import Config
from adcs_ros.sensors.faults import Fault, PhaseFault
from adcs_ros.sensors.injection import Injector, can_be_injected
from adcs_ros.validation.errors import InputError

Faults = Mapping[str, Sequence[Fault]]
"""By sensor."""


def emulated_faults(config: Config) -> Faults:
    """The faults that a run or a simulation of this configuration has already put into samples."""
    return {name: config.faults_of(name) for name in config.emulated()}


def lacking_faults(config: Config, present: Faults) -> Faults:
    found = {}
    for name, sensor in config.sensors.items():
        if faults := tuple(f for f in config.faults_of(name) if f not in present.get(name, ())):
            found[name] = faults
        for fault in faults:
            if not can_be_injected(sensor, fault):
                in_phase = isinstance(fault, PhaseFault)
                key = f'procedure: faults.{name}' if in_phase else f'sensors.{name}.faults'
                raise InputError(
                    f'{key}: real samples of type {sensor.type} cannot be made '
                    f'{fault.kind}; use stuck, saturated or silent'
                )
    return found


def injectors(config: Config, present: Faults) -> dict[str, Injector]:
    return {
        name: Injector(name, config.sensors[name], faults, config.world(), config.timeline)
        for name, faults in lacking_faults(config, present).items()
    }
