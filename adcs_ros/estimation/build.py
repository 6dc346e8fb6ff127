"""From a configuration to the records that the compiled loop works on."""

import math

import numpy as np

from adcs_ros.compiled import records
from adcs_ros.estimation.aiding.star_trackers import TrackerFusion
from adcs_ros.estimation.bank import Bank
from adcs_ros.estimation.estimator_state import EstimatorState
from adcs_ros.estimation.filter_setup import FilterSetup
from adcs_ros.estimation.models import dispatch, process
from adcs_ros.estimation.monitors import glr
from adcs_ros.estimation.monitors.sliding_window import Rule
from adcs_ros.estimation.parameters.faults import LAB_AGILITY, ORBIT_AGILITY, RANGE_MARGIN
from adcs_ros.estimation.parameters.filters import KNOWN_VARIANCE, PARAMETER_MEMORY
from adcs_ros.estimation.sensor_status import NOBODY
from adcs_ros.estimation.state import BLOCKS, FilterModel, Prior
from adcs_ros.geometry.quaternions import to_matrix, unit
from adcs_ros.samples import Array
from adcs_ros.sensors.base import Sensor
from adcs_ros.sensors.magnetometer import Magnetometer
from adcs_ros.sensors.model import Kind, Model
from adcs_ros.world.surroundings import Space

_NO_NOISE = 1e-9  # stands in for a gyro's, until its period is known


def build(setup: FilterSetup, smoothing: bool = False) -> tuple[Array, dict[str, Prior]]:
    """An array of one `EstimatorState`, and the state blocks that it has."""
    memory = records(EstimatorState, 1)
    estimator: EstimatorState = memory[0]
    settings, kinds, in_orbit = setup.estimator, setup.kinds, isinstance(setup.world, Space)
    priors = _build_bank(estimator.bank, setup)
    estimator.bank.smoothing = smoothing

    estimator.sensors.count = len(kinds)
    estimator.sensors.gyro = kinds.index(Kind.RATE) if setup.gyro else NOBODY
    for index, (name, model) in enumerate(setup.models.items()):
        _build_sensor(estimator, index, model, setup.sensors.get(name))

    estimator.triad.enabled = not setup.is_kalman
    estimator.triad.optimised = settings.filter == 'optimised_triad'
    estimator.trackers.fusion = TrackerFusion[settings.layout.upper()]
    if Kind.ATTITUDE in kinds:
        estimator.trackers.first_sensor = kinds.index(Kind.ATTITUDE)
    estimator.hypotheses.enabled = in_orbit or (
        Kind.CAGE_FIELD in kinds and Kind.SPECIFIC_FORCE not in kinds
    )
    if in_orbit and [type(sensor) for sensor in setup.sensors.values()] == [Magnetometer]:
        estimator.search.length = settings.search_window
    estimator.gyro.agility, estimator.gyro.agility_time = ORBIT_AGILITY if in_orbit else LAB_AGILITY

    estimator.t = estimator.reviewed = estimator.gyro.end = estimator.gyro.lost_since = -math.inf
    for block in estimator.room.tilt.force_ref, estimator.room.heading.field_ref:
        block.end = block.last_stamp = -math.inf
    return memory, priors


def _build_bank(bank: Bank, setup: FilterSetup) -> dict[str, Prior]:
    model, settings = bank.model, setup.estimator
    model.unscented = settings.filter == 'usque'
    model.uses_dynamics = settings.process == 'dynamics'
    model.adaptive = settings.adaptive is True
    model.handles_faults = settings.fault_handling
    model.gate = settings.gate**2
    model.axes_rate[:] = setup.world.turning
    bank.window.rule = Rule.__members__.get(str(settings.adaptive).upper(), Rule.NONE)

    priors: dict[str, Prior] = {}
    for module in *process.MODELS, *dispatch.MODELS:
        if hasattr(module, 'configure'):
            priors |= module.configure(model, setup)
    _lay_out_states(model, priors)

    if model.adaptive:
        gated = Kind.DIRECTION, Kind.ATTITUDE
        suspects = [index for index, kind in enumerate(setup.kinds) if kind in gated]
        suspects += [glr.GYRO_BIAS] * bool(setup.gyro) + [glr.BODY_RATE] * bool(model.uses_dynamics)
        bank.glr.count = len(suspects)
        for index, who in enumerate(suspects):
            bank.glr.suspects[index].who = who
    return priors


def _lay_out_states(model: FilterModel, priors: dict[str, Prior]) -> None:
    model.index.states = 3
    for name in sorted(priors, key=list(BLOCKS).index):
        prior, start = priors[name], model.index.states
        setattr(model.index, name, start)
        model.index.states += BLOCKS[name].size
        block, variance = slice(start, model.index.states), np.square(prior.sigma)
        model.initial[block] = prior.initial
        model.initial_variance[block] = np.maximum(variance, KNOWN_VARIANCE)
        walk_variance = variance / PARAMETER_MEMORY if prior.walk is None else prior.walk**2
        model.walk_variance[block] = walk_variance


def _build_sensor(
    estimator: EstimatorState, index: int, model: Model, sensor: Sensor | None
) -> None:
    """The cage's field has no `sensor`."""
    status, stream = estimator.sensors.each[index], estimator.streams[index]
    mount, to_si = (unit(sensor.mount), sensor.to_si) if sensor else (np.eye(4)[3], 1.0)
    to_body, spec = to_matrix(mount), status.spec
    spec.kind, spec.caged, spec.correlation_time = model.kind, model.caged, model.correlation_time
    spec.is_input, spec.is_observation = model.kind.is_input, model.kind.is_observation
    spec.mount[:], spec.to_si, spec.to_body[:] = mount, to_si, to_body * to_si
    spec.noise[:] = to_body @ np.diag(np.square(model.sigma)) @ to_body.T
    if spec.is_observation:
        (spec.model,) = (
            m.ID for m in dispatch.MODELS if hasattr(m, 'accepts') and m.accepts(model)
        )
    status.index = index
    status.noise_scale = estimator.bank.noise_levels[index].level = 1.0
    stream.sigma = max(model.sigma) / to_si or _NO_NOISE
    stream.limit = (
        sensor.range / to_si * (1 - RANGE_MARGIN) if sensor and sensor.range else math.inf
    )
    stream.stamp = estimator.dynamics.inputs[index].t = -math.inf
