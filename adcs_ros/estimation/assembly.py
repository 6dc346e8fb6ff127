"""From a configuration to the compiled core's records."""

import math

import numpy as np

from adcs_ros.compiled import records
from adcs_ros.estimation import jumps
from adcs_ros.estimation.fusion import Core, Method
from adcs_ros.estimation.layouts import Arrangement
from adcs_ros.estimation.room import tilt
from adcs_ros.estimation.settings import Setup
from adcs_ros.estimation.sources import NOBODY, Source
from adcs_ros.estimation.state import UNKNOWN_VARIANCE, Constants
from adcs_ros.estimation.windows import Rule
from adcs_ros.geometry.quaternions import to_matrix, unit
from adcs_ros.samples import Array
from adcs_ros.sensors.base import Sensor
from adcs_ros.sensors.gyro import Gyro
from adcs_ros.sensors.magnetometer import Magnetometer
from adcs_ros.sensors.model import Kind, Model
from adcs_ros.topics import CAGE_FIELD
from adcs_ros.world.settings import inertia_tensor
from adcs_ros.world.surroundings import Laboratory, Surroundings

_KNOWN = 1e-20  # the variance of a state with no uncertainty, which keeps the covariance invertible
_PARAMETER_MEMORY = 1e7  # s in which a learnt parameter may wander by its initial uncertainty


def models(setup: Setup, world: Surroundings) -> dict[str, Model]:
    """Each source's model, in the order in which samples with one stamp are taken."""
    found = {name: sensor.model(world) for name, sensor in setup.sensors.items()}
    if isinstance(world, Laboratory) and world.caged:
        found[CAGE_FIELD] = Model(Kind.CAGE_FIELD)
    return dict(sorted(found.items(), key=lambda item: (item[1].kind, item[0])))


def assemble(setup: Setup, world: Surroundings, smoothing: bool) -> Array:
    """An array of one `Core`."""
    cores = records(Core, 1)
    core: Core = cores[0]
    settings = setup.estimator
    sources = models(setup, world)
    engine = core.engine
    kinds = [model.kind for model in sources.values()]
    core.method = Method.__members__.get(settings.filter.upper(), Method.KALMAN)
    core.layouts.arrangement = Arrangement[settings.layout.upper()]
    core.t = core.reviewed = -math.inf
    core.tilt.force.end = core.heading.field.end = -math.inf
    core.gyro.end = core.gyro.lost_since = -math.inf
    in_laboratory = isinstance(world, Laboratory)
    core.gyro.agility, core.gyro.agility_time = (0.3, 1.0) if in_laboratory else (0.02, 20.0)
    core.policy.adaptive = engine.fits_noise = settings.adaptive is True
    engine.windows.rule = Rule.__members__.get(str(settings.adaptive).upper(), Rule.NONE)
    core.policy.fault_handling = settings.fault_handling
    engine.smoothing = smoothing
    engine.constants.unscented = settings.filter == 'usque'
    engine.constants.axes_rate[:] = world.turning
    engine.constants.gate = settings.gate**2

    core.sources.count = len(sources)
    core.sources.gyro = kinds.index(Kind.RATE) if Kind.RATE in kinds else NOBODY
    for index, (name, model) in enumerate(sources.items()):
        _describe_source(core.sources.each[index], index, model, setup.sensors.get(name))
    _lay_out_states(engine.constants, setup, world, sources)
    core.references_move = not in_laboratory or (
        CAGE_FIELD in sources and Kind.SPECIFIC_FORCE not in kinds
    )
    only = next(iter(setup.sensors.values()))
    if len(sources) == 1 and isinstance(only, Magnetometer) and not in_laboratory:
        core.search_window = settings.search_window

    layout = engine.constants.layout
    suspects = [i for i, kind in enumerate(kinds) if kind in (Kind.DIRECTION, Kind.ATTITUDE)]
    suspects += [jumps.GYRO_BIAS] if layout.bias else []
    suspects += [jumps.BODY_RATE] if layout.rate else []
    if settings.adaptive is True:
        engine.jumps.count = len(suspects)
        for index, who in enumerate(suspects):
            engine.jumps.suspects[index].who = who
    return cores


def _describe_source(source: Source, index: int, model: Model, sensor: Sensor | None) -> None:
    mount, to_si = (unit(sensor.mount), sensor.to_si) if sensor else (np.eye(4)[3], 1.0)
    to_body = to_matrix(mount)
    source.index, source.kind, source.caged = index, model.kind, model.caged
    source.learns_bias, source.correlation_time = model.bias_sigma > 0, model.correlation_time
    source.mount[:], source.to_si = mount, to_si
    source.to_body[:] = to_body * to_si
    source.noise[:] = to_body @ np.diag(np.square(model.sigma)) @ to_body.T
    source.raw_sigma = max(model.sigma) / to_si or 1e-9
    source.raw_limit = sensor.range / to_si * (1 - 1e-6) if sensor and sensor.range else math.inf
    source.noise_level = source.noise_scale = 1.0
    source.stream.stamp = source.latest_t = -math.inf


def _lay_out_states(
    constants: Constants, setup: Setup, world: Surroundings, sources: dict[str, Model]
) -> None:
    layout = constants.layout
    layout.states = 3

    def add(
        sigma: Array | list[float], walk: float | None = None, initial: Array | float = 0.0
    ) -> int:
        block = slice(layout.states, layout.states + len(sigma))
        constants.prior[block] = np.maximum(np.square(sigma), _KNOWN)
        constants.walk[block] = np.square(sigma) / _PARAMETER_MEMORY if walk is None else walk**2
        constants.initial[block] = initial
        layout.states = block.stop
        return int(block.start)

    gyro = next((s for s in setup.sensors.values() if isinstance(s, Gyro)), None)
    kalman = setup.estimator.filter in ('mekf', 'usque')
    if gyro:
        constants.gyro_variance = gyro.noise_density**2
        layout.bias = add([gyro.bias_sigma] * 3, max(gyro.bias_walk, 1e-12))
        if kalman and gyro.calibration_sigma().any():
            layout.calibration = add(gyro.calibration_sigma().ravel(), 0.0)
    if kalman and any(model.kind == Kind.SPECIFIC_FORCE for model in sources.values()):
        assert isinstance(world, Laboratory)
        constants.gravity = world.settings.gravity
        constants.turn_variance = tilt.TURN_NOISE**2
        layout.velocity = add([1.0] * 2, tilt.VELOCITY_WALK)
    if bias_sigma := max(model.bias_sigma for model in sources.values()):
        layout.field_bias = add([bias_sigma] * 3)
    if setup.estimator.process == 'dynamics':
        craft, table = setup.spacecraft, setup.table
        constants.inertia[:] = inertia_tensor(craft.inertia)
        constants.torque_variance = craft.torque_noise**2
        constants.dipole[:] = craft.dipole
        layout.rate = add([setup.estimator.rate_sigma] * 3, 0.0)
        if gyro:
            layout.turn = add([0.0] * 3, 0.0)
        if craft.inertia_sigma:
            layout.inertia = add([craft.inertia_sigma] * 6, 0.0)
        if craft.dipole_sigma:
            layout.dipole = add([craft.dipole_sigma] * 3, initial=constants.dipole)
        if isinstance(world, Laboratory):
            weight = table.mass * world.settings.gravity
            constants.weight_arm[:] = np.multiply(table.offset, weight)
            constants.friction = 1 / table.friction_time
            if table.offset_sigma:
                layout.weight_arm = add(
                    [table.offset_sigma * weight] * 3, initial=constants.weight_arm
                )
    if setup.estimator.layout == 'centralised_3':
        layout.twin = add([math.sqrt(UNKNOWN_VARIANCE)] * 3, 0.0)
