"""From a configuration and a plan to the records that the compiled loop works on."""

import math

import numpy as np

from adcs_ros.estimation.aiding.bias_slopes import MOST_LINKS
from adcs_ros.estimation.baselines.sliding_window import Rule
from adcs_ros.estimation.baselines.star_trackers import TrackerFusion
from adcs_ros.estimation.core.sensor_status import NOBODY, SensorSpec
from adcs_ros.estimation.core.state import FilterModel, Key, Prior
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.models import calibrated_vector, dispatch, process, zero_velocity
from adcs_ros.estimation.monitors import glr
from adcs_ros.estimation.planning.plan import Plan, Structure
from adcs_ros.estimation.planning.state_layout import StateLayout, TooManyStates
from adcs_ros.estimation.step.estimator_state import EstimatorState
from adcs_ros.geometry.quaternions import to_matrix, unit
from adcs_ros.numerics.compiled import memory_for, record
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.accelerometer import Accelerometer
from adcs_ros.sensors.housekeeping import Housekeeping
from adcs_ros.sensors.magnetometer import Magnetometer
from adcs_ros.sensors.model import Kind, Model
from adcs_ros.sensors.photodiodes import Photodiodes
from adcs_ros.sensors.sensor_base import DependentSensor, Sensor
from adcs_ros.world.surroundings import TYPICAL_ROOM_FIELD, Laboratory, Space

SMALLEST_GYRO_RANGE = 2.0
"""[rad/s] Common chips offer nothing below 125 °/s."""
RANGE_MARGIN = 1e-6
"""[1] A clipped value may have been rounded to just under the configured range."""
SMALLEST_FORCE_RANGE = 15.0
"""[m/s²] Common chips offer nothing below 2 g. An axis that is pinned at less is broken."""

ARRAY_MOUNTS: Key = ('array_mounts', NOBODY)
_NO_NOISE = 1e-9  # stands in for a gyro's, until its period is known


def build(setup: FilterSetup, plan: Plan, is_fit_pass: bool = False) -> tuple[Array, StateLayout]:
    """An array of one `EstimatorState`, and where its state blocks are."""
    memory = memory_for(EstimatorState)
    estimator: EstimatorState = memory[0]
    settings, kinds, in_orbit = setup.estimator, setup.kinds, isinstance(setup.world, Space)
    model = estimator.bank.model
    model.is_fit_pass = is_fit_pass
    model.unscented = settings.filter == 'usque' and not is_fit_pass
    model.adaptive = settings.adaptive is True
    model.handles_faults = settings.fault_handling
    model.calibrates = setup.calibrates
    model.pools_samples = model.adaptive and settings.fault_handling and settings.layout == 'joint'
    model.gate = settings.gate**2
    model.axes_rate[:] = setup.world.turning
    estimator.bank.window.rule = Rule.__members__.get(str(settings.adaptive).upper(), Rule.NONE)

    estimator.calibration_variance = settings.calibration_sigma**2
    estimator.sensors.count = len(kinds)
    estimator.sensors.gyro = kinds.index(Kind.RATE) if setup.gyro else NOBODY
    for index, (name, sensor_model) in enumerate(setup.models.items()):
        _build_sensor(estimator, setup, index, sensor_model, setup.sensors.get(name))

    estimator.triad.enabled = not setup.is_kalman
    estimator.triad.optimised = settings.filter == 'optimised_triad'
    estimator.trackers.fusion = TrackerFusion[settings.layout.upper()]
    if Kind.ATTITUDE in kinds:
        estimator.trackers.first_sensor = kinds.index(Kind.ATTITUDE)
    estimator.hypotheses.enabled = in_orbit or (
        Kind.CAGE_FIELD in kinds and Kind.SPECIFIC_FORCE not in kinds
    )
    if setup.has_only_a_magnetometer and not is_fit_pass:
        estimator.search.length = settings.search_window
    estimator.gyro.agility, estimator.gyro.agility_time = setup.agility
    estimator.gyro.saturation.agility_time = setup.agility[1]
    if setup.gyro and setup.calibrates and not is_fit_pass:  # a fit weighs each gap instead
        estimator.gyro.reboot_variance = 2 * setup.gyro.bias_sigma**2
    estimator.dynamics.doubts_gaps = bool(setup.gyro) and (
        setup.calibrates or setup.chooses_process
    )
    estimator.ahrs.rest.is_alone = sum(kind.is_observation for kind in kinds) == 1
    estimator.trigger.watches = setup.calibrates and not is_fit_pass
    estimator.trigger.on_ground = isinstance(setup.world, Laboratory)

    estimator.t = estimator.reviewed = estimator.gyro.end = estimator.gyro.lost_since = -math.inf
    for block in estimator.ahrs.tilt.force_ref, estimator.ahrs.heading.field_ref:
        block.end = block.last_stamp = -math.inf
    return memory, follow_plan(estimator, setup, plan)


def follow_plan(estimator: EstimatorState, setup: FilterSetup, plan: Plan) -> StateLayout:
    """Set all that depends on the plan. The filter's state is then for the caller to give."""
    bank, structure = estimator.bank, plan.structure
    model = bank.model
    layout = StateLayout(_configure(model, setup, structure), plan)
    layout.write(model)
    model.unbiases_gain = ('gyro_gain', NOBODY) in plan.learnt
    step = bank.work.step
    step.moving, step.core = model.index.moving, model.index.core
    step.Q_white[:] = step.Q_bias_walk[:] = 0.0

    kinds = [
        Kind.DIRECTION if structure.on_table and kind == Kind.SPECIFIC_FORCE else kind
        for kind in setup.kinds
    ]
    for index, sensor in setup.indexed(Sensor).items():
        spec = estimator.sensors.each[index].spec
        spec.kind = kinds[index]
        spec.keeps_stepping = index in plan.stepping
        spec.smoothing_time = plan.smoothing_times.get(index, sensor.smoothing_time)
        by_arrays = list(setup.models)[index] not in setup.configured_names
        spec.arrays = len(setup.learnt_arrays) * (by_arrays and ARRAY_MOUNTS in layout.slices)
        if kinds[index].is_observation:
            _choose_model(spec, index, sensor, list(setup.models.values())[index], plan, layout)
    _link_housekeeping(estimator, setup, layout)
    _cope_in_a_room(estimator, setup, kinds)

    gated = [i for i, kind in enumerate(kinds) if kind in (Kind.DIRECTION, Kind.ATTITUDE)]
    suspects = gated + [glr.BIAS_STEP] * bool(setup.gyro) + [glr.RATE_STEP] * structure.dynamics
    bank.monitors.glr.count = len(suspects) if model.adaptive and not model.is_fit_pass else 0
    for index, who in enumerate(suspects):
        bank.monitors.glr.suspects[index].who = who
    return layout


def configured_priors(setup: FilterSetup, structure: Structure) -> dict[Key, Prior]:
    """The blocks that the configuration itself asks for."""
    return _configure(record(FilterModel), setup, structure)


def _configure(model: FilterModel, setup: FilterSetup, structure: Structure) -> dict[Key, Prior]:
    model.uses_dynamics, model.gyro_snapshots = structure.dynamics, structure.gyro_snapshots
    priors: dict[Key, Prior] = {}
    for module in *process.MODELS, *dispatch.MODELS:
        if hasattr(module, 'configure'):
            priors |= module.configure(model, setup)
    if structure.on_table:
        del priors['velocity', NOBODY]
        model.turn_variance = 0.0
    return priors


def _choose_model(
    spec: SensorSpec, index: int, sensor: Sensor, model: Model, plan: Plan, layout: StateLayout
) -> None:
    blocks = {name for name, owner in layout.slices if owner == index}
    moves_with_clock = ('clock', NOBODY) in layout.slices and sensor.type != 'sun'
    is_direction = spec.kind == Kind.DIRECTION
    has_context = spec.arrays or moves_with_clock or (plan.by_diodes and spec.diodes)
    spec.calibrated = bool(
        (is_direction and (blocks or has_context)) or (blocks and spec.kind == Kind.ATTITUDE)
    )
    if spec.calibrated and is_direction:
        spec.model = calibrated_vector.ID
        spec.has_length = isinstance(sensor, Accelerometer | Magnetometer) and (
            index not in plan.direction_only
        )
    else:
        (spec.model,) = (
            m.ID for m in dispatch.MODELS if hasattr(m, 'accepts') and m.accepts(model)
        )
        spec.has_length = False


def _cope_in_a_room(estimator: EstimatorState, setup: FilterSetup, kinds: list[Kind]) -> None:
    """Switch on the compensation for clipped samples and for sustained acceleration."""
    moves = Kind.SPECIFIC_FORCE in kinds and not estimator.bank.model.uses_dynamics
    copes = moves and zero_velocity.adapts(setup)
    estimator.gyro.saturation.in_a_room = estimator.ahrs.tilt.sustained.enabled = copes
    smallest = {Kind.RATE: SMALLEST_GYRO_RANGE, Kind.SPECIFIC_FORCE: SMALLEST_FORCE_RANGE}
    for index, kind in enumerate(kinds):
        stream, to_si = estimator.streams[index], estimator.sensors.each[index].spec.to_si
        if copes or kind != Kind.RATE:  # elsewhere, a gyro's is set once its range has shown
            stream.least_range = copes * min(smallest.get(kind, 0.0) / to_si, stream.limit)


def _link_housekeeping(estimator: EstimatorState, setup: FilterSetup, layout: StateLayout) -> None:
    links, count, housekeeping = estimator.housekeeping.links, 0, setup.indexed(Housekeeping)
    for index, sensor in setup.indexed(DependentSensor).items():
        bias = ('gyro_bias', NOBODY) if sensor is setup.gyro else ('mag_bias', index)
        slopes = layout.start(('slopes', index))
        for k, (source, channel) in enumerate(setup.channels_of(sensor)):
            if count == MOST_LINKS:
                raise TooManyStates(f'varies_with names more than {MOST_LINKS} channels in all.')
            link, count = links[count], count + 1
            link.source, link.channel, link.sensor = source, channel, index
            link.holds = source not in housekeeping or housekeeping[source].holds
            link.bias, link.slope = layout.start(bias), slopes and slopes + 3 * k
    estimator.housekeeping.count = count


def _build_sensor(
    estimator: EstimatorState, setup: FilterSetup, index: int, model: Model, sensor: Sensor | None
) -> None:
    """The cage's field has no `sensor`."""
    status, stream = estimator.sensors.each[index], estimator.streams[index]
    mount, to_si = (unit(sensor.mount), sensor.to_si) if sensor else (np.eye(4)[3], 1.0)
    rotation, spec = to_matrix(mount), status.spec
    spec.kind, spec.caged, spec.correlation_time = model.kind, model.caged, model.correlation_time
    spec.is_input, spec.is_observation = model.kind.is_input, model.kind.is_observation
    spec.mount[:], spec.to_si, spec.to_body[:] = (
        mount,
        to_si,
        sensor.to_body if sensor else np.eye(3),
    )
    spec.noise[:] = rotation @ np.diag(np.square(model.sigma)) @ rotation.T
    if isinstance(setup.world, Laboratory):
        spec.room_field[:] = setup.world.settings.field or TYPICAL_ROOM_FIELD
    if isinstance(sensor, Photodiodes) and setup.keeps_diodes(sensor):
        spec.diodes, spec.albedo, spec.diode_variance = (
            sensor.channels,
            sensor.albedo,
            sensor.sigma**2,
        )
        spec.normals[: sensor.channels] = unit(sensor.normals) @ rotation.T
    status.index = index
    status.noise_scale = estimator.bank.noise_levels[index].level = 1.0
    stream.sigma = max(model.sigma) / to_si or _NO_NOISE
    stream.limit = (
        sensor.range / to_si * (1 - RANGE_MARGIN) if sensor and sensor.range else math.inf
    )
    stream.saturated_until = -math.inf
    stream.stamp = estimator.dynamics.inputs[index].t = -math.inf
