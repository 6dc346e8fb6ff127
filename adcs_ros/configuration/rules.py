"""The rules that tie a configuration's sections together. Each raises ValueError."""

from collections import Counter

from adcs_ros.configuration.names import TOPIC
from adcs_ros.configuration.testbed import Testbed
from adcs_ros.hardware.drivers import check_wiring
from adcs_ros.middleware import topics
from adcs_ros.sensors.infrared import observers
from adcs_ros.sensors.model import MOST_CHANNELS, Kind
from adcs_ros.sensors.sensor_base import DependentSensor
from adcs_ros.validation import limits
from adcs_ros.world.surroundings import Space


def check_sections(config: Testbed) -> None:
    _check_truth(config)
    _check_topics(config)
    _check_cage(config)
    check_wiring(config.sensors)
    if (fused := config.fused()).sensors:
        _check_dependence(fused)
        _check_estimator(fused)


def _check_truth(config: Testbed) -> None:
    if not config.truth:
        if emulated := config.emulated():
            raise ValueError(f'sensors.{emulated[0]} is emulated, which needs a truth section')
        return
    if config.truth.mode == 'orbit' and not isinstance(config.world(), Space):
        raise ValueError('truth.mode "orbit" needs environment.orbit, and no lab or cage')
    if config.environment.orbit and Space(config.environment.orbit).orbit.epoch is None:
        raise ValueError(
            'the truth needs an omm, a tle or kepler to fly, beside environment.orbit.gps'
        )
    if config.truth.pointing and config.truth.mode != 'orbit':
        raise ValueError('truth.pointing needs truth.mode "orbit"')
    if config.truth_rate() > limits.RATE_HZ:
        raise ValueError(f'truth.rate must be at most {limits.RATE_HZ:,} Hz')
    mocap = config.truth.mocap.topic
    if not TOPIC.fullmatch(mocap) or mocap.lstrip('/') in topics.OWN:
        raise ValueError(f'truth.mocap.topic cannot be "{mocap}"')
    for name in config.from_truth():
        if config.topic(name).lstrip('/') in map(topics.command, config.actuators):
            raise ValueError(f"sensors.{name}.topic: the truth cannot report on a command's topic")
    for name in config.emulated():
        if config.sensors[name].rate > config.truth_rate():
            raise ValueError(f'sensors.{name}.rate cannot be above truth.rate')


def _check_cage(config: Testbed) -> None:
    if not config.cage:
        return
    orbit = config.caged_orbit()
    is_due = config.cage.program == 'orbit' and config.guards_cage()
    if is_due and (orbit.orbit.epoch is None if orbit else config.is_simulated()):
        raise ValueError(
            "the cage is to make an orbit's field: give environment.orbit an omm, a tle or "
            'kepler, or change cage.program'
        )
    name = config.cage.reference
    if name and (name not in config.sensors or config.sensors[name].type != 'magnetometer'):
        raise ValueError(f'cage.reference: there is no sensor "{name}" of type magnetometer')


def _check_topics(config: Testbed) -> None:
    users: dict[str, str] = {}
    for name, sensor in config.sensors.items():
        topic = config.topic(name).lstrip('/')
        other = users.setdefault(topic, name)
        theirs = config.sensors[other].payload
        if other != name and sensor.field != config.sensors[other].field:
            raise ValueError(
                f'{other} and {name} share "{topic}", so give each its topic and field'
            )
        if other != name and (
            theirs == sensor.payload or theirs.message_type != sensor.payload.message_type
        ):
            raise ValueError(f'{other} and {name} cannot share the topic "{topic}"')


def _check_dependence(config: Testbed) -> None:
    inputs = {
        name: sensor
        for name, sensor in config.sensors.items()
        if sensor.type in ('housekeeping', 'torque', 'wheel_momentum', 'actuator')
    }
    for name, sensor in config.sensors.items():
        if not isinstance(sensor, DependentSensor):
            continue
        for other in sensor.varies_with:
            if other not in inputs:
                raise ValueError(
                    f'sensors.{name}.varies_with: there is no fused sensor "{other}" of type '
                    'housekeeping, torque or wheel_momentum, and no such actuator'
                )
            if other in sensor.slopes and len(sensor.slopes[other]) != inputs[other].channels:
                raise ValueError(
                    f'sensors.{name}.slopes.{other} needs {inputs[other].channels} rows, one for '
                    'each channel'
                )
        if (count := sum(inputs[other].channels for other in sensor.varies_with)) > MOST_CHANNELS:
            raise ValueError(
                f'sensors.{name} varies with {count} channels; at most {MOST_CHANNELS} can be used'
            )
    axes = config.estimator.body_axes
    if axes and (
        axes not in config.sensors or axes in inputs or config.sensors[axes].type == 'gps'
    ):
        raise ValueError(f'estimator.body_axes: there is no fused sensor "{axes}" that has axes')


def _check_estimator(config: Testbed) -> None:
    settings, world, models = config.estimator, config.world(), []
    for name, sensor in observers(config.sensors, world).items():
        try:
            models.append(sensor.model(world))
        except ValueError as problem:
            raise ValueError(f'sensors.{name}: {problem}') from None
    gps = world.gps if isinstance(world, Space) else None
    if gps and (gps not in config.sensors or config.sensors[gps].type != 'gps'):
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
        if settings.process == 'dynamics' or kinds[Kind.ATTITUDE] or learners:
            raise ValueError('TRIAD takes directions only: no dynamics, star tracker or bias_sigma')
        if sum(count for kind, count in kinds.items() if kind > Kind.ATTITUDE) < 2:
            raise ValueError('TRIAD needs two sensors that give a direction')
    if settings.process == 'dynamics' and config.spacecraft.inertia is None:
        raise ValueError('estimator.process "dynamics" needs spacecraft.inertia')
    if settings.layout != 'joint' and not kinds[Kind.ATTITUDE]:
        raise ValueError(f'estimator.layout "{settings.layout}" needs star trackers')
    if settings.layout == 'centralised_3' and (
        kinds[Kind.ATTITUDE],
        settings.filter,
        settings.process or 'gyro',
    ) != (2, 'mekf', 'gyro'):
        raise ValueError(
            'estimator.layout "centralised_3" is a gyro-driven MEKF for two star trackers'
        )
