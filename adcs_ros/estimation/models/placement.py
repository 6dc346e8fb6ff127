"""The vector that reaches a sensor, given where it is, how it is turned and when it looks.

    r = r₀ + ṙ δt + r̈ δt² / 2 + B₀ + u + Σₖ Cₖ (gₖ eₖ + Γₖ R p)    in reference axes
    v = exp(−μ) exp(ω τ) (Rᵀ r + ω̇ × ℓ + ω × (ω × ℓ) − ρ) + w      in body axes        Eq. 8.1

δt is the error of the orbit's clock, and B₀ that of a room's field. Coil k of a cage is meant to
make Cₖ, and has the gain error gₖ and the gradient Γₖ at the sensor's place p. ℓ is an
accelerometer's lever arm, ρ a lamp's parallax, τ the sensor's delay and μ the error of its mount.
The field wanders by u, and the sensor by w. A term whose block is absent is left out.
"""

from adcs_ros.estimation.core.state import State, StateIndex
from adcs_ros.estimation.models import array_mounts
from adcs_ros.estimation.models.kinematics import mean_rotation
from adcs_ros.estimation.models.measurement import Context, Measurement
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat, Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array


@kernel
def _gradient(x: Array, at: int, coil_field: Vec) -> Mat:
    """Σ Cₖ Γₖ."""
    total = (g.ZERO, g.ZERO, g.ZERO)
    for k in range(3):
        rows = at + 3 + 9 * k
        total = g.mat_add(
            total, (g.vec(x, rows), g.vec(x, rows + 3), g.vec(x, rows + 6)), coil_field[k]
        )
    return total


@kernel
def reference(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    """r."""
    r, x = g.vec(measurement.reference), state.x
    context, sensor = measurement.context, measurement.sensor
    coils = g.vec(context.coil_field)
    if index.clock:
        half_way = g.scale(g.vec(context.reference_acceleration), x[index.clock] / 2)
        r = g.add(r, g.scale(g.add(g.vec(context.reference_rate), half_way), x[index.clock]))
    if index.field_offset[sensor]:
        r = g.add(r, g.vec(x, index.field_offset[sensor]))
    if index.field_wander[sensor]:
        r = g.add(r, g.vec(x, index.field_wander[sensor]))
    if index.cage_gain[sensor]:
        gain = g.vec(x, index.cage_gain[sensor])
        r = g.add(r, (gain[0] * coils[0], gain[1] * coils[1], gain[2] * coils[2]))
    if index.cage_gradient[sensor]:
        at = index.cage_gradient[sensor]
        r = g.add(r, g.apply(_gradient(x, at, coils), g.rotate(g.quat(state.q), g.vec(x, at))))
    return r


@kernel
def _lever_response(context: Context) -> Mat:
    """[ω̇×] + [ω×]²."""
    spin = g.skew(g.vec(context.rate_body))
    return g.mat_add(g.skew(g.vec(context.angular_acceleration_body)), g.product(spin, spin))


@kernel
def _turn_since(context: Context, delay: float) -> Vec:
    """ω τ, with the rate in the middle of the delay."""
    slowing = g.scale(g.vec(context.angular_acceleration_body), -delay / 2)
    return g.scale(g.add(g.vec(context.rate_body), slowing), delay)


@kernel
def _mount(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    """−μ."""
    at = index.mount[measurement.sensor]
    return g.scale(g.vec(state.x, at), -1.0) if at else g.ZERO


@kernel
def body_to_sensor(measurement: Measurement, state: State, index: StateIndex) -> Quat:
    """exp(−μ) exp(ω τ)."""
    turn, at = (
        g.from_rotation_vector(_mount(measurement, state, index)),
        index.delay[measurement.sensor],
    )
    if at:
        turn = g.multiply(
            turn, g.from_rotation_vector(_turn_since(measurement.context, state.x[at]))
        )
    return turn


@kernel
def _added(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    """w, or for thermal arrays, which have none, what their mounts add."""
    at = index.wander[measurement.sensor]
    return g.vec(state.x, at) if at else array_mounts.shift(measurement.context, state, index)


@kernel
def vector(measurement: Measurement, state: State, index: StateIndex) -> Vec:
    """v."""
    v = g.rotate(g.conjugate(g.quat(state.q)), reference(measurement, state, index))
    lever_arm, parallax = index.lever_arm[measurement.sensor], index.parallax[measurement.sensor]
    if lever_arm:
        v = g.add(v, g.apply(_lever_response(measurement.context), g.vec(state.x, lever_arm)))
    if parallax:
        v = g.sub(v, g.vec(state.x, parallax))
    v = g.rotate(body_to_sensor(measurement, state, index), v)
    return g.add(v, _added(measurement, state, index))


@kernel
def put_block(Ht: Array, H: Mat, at: int) -> None:
    if at:
        g.put_mat(Ht, g.transposed(H), at)


@kernel
def turn_jacobian(
    measurement: Measurement, state: State, index: StateIndex, by_turn: Mat, Ht: Array
) -> None:
    """The mount's and the delay's part of Hᵀ. `by_turn` is for a turn after `body_to_sensor`."""
    context, sensor = measurement.context, measurement.sensor
    mount = _mount(measurement, state, index)
    if index.mount[sensor]:
        put_block(
            Ht, g.mat_scale(g.product(by_turn, mean_rotation(mount)), -1.0), index.mount[sensor]
        )
    if index.delay[sensor]:
        delay = state.x[index.delay[sensor]]
        rate_then = g.sub(
            g.vec(context.rate_body), g.scale(g.vec(context.angular_acceleration_body), delay)
        )
        rate_then = g.apply(mean_rotation(_turn_since(context, delay)), rate_then)
        g.put(
            Ht[index.delay[sensor]],
            g.apply(by_turn, g.rotate(g.from_rotation_vector(mount), rate_then)),
        )


@kernel
def jacobian(
    measurement: Measurement, state: State, index: StateIndex, v: Vec, outer: Mat, Ht: Array
) -> None:
    """Write the part of Hᵀ that goes through v, where `outer` is ∂h/∂v."""
    context, sensor, x = measurement.context, measurement.sensor, state.x
    R, coils = g.to_matrix(g.quat(state.q)), g.vec(context.coil_field)
    to_sensor, moved = g.to_matrix(body_to_sensor(measurement, state, index)), context.offset_moved
    by_body = g.product(outer, to_sensor)
    by_reference = g.product(by_body, g.transposed(R))
    # Turning the attitude together with the field, or with the mount, shows in no sample. H says so
    # only if it keeps to one estimate of the field (Huang, Mourikis and Roumeliotis 2010).
    by_attitude = g.skew(g.sub(reference(measurement, state, index), g.vec(moved)))
    first_v = g.sub(v, g.apply(to_sensor, g.apply(g.transposed(R), g.vec(moved))))
    by_turn = g.product(outer, g.skew(g.sub(_added(measurement, state, index), first_v)))

    turn_jacobian(measurement, state, index, by_turn, Ht)
    if index.lever_arm[sensor]:
        put_block(Ht, g.product(by_body, _lever_response(context)), index.lever_arm[sensor])
    put_block(Ht, g.mat_scale(by_body, -1.0), index.parallax[sensor])
    put_block(Ht, by_reference, index.field_offset[sensor])
    put_block(Ht, by_reference, index.field_wander[sensor])
    put_block(Ht, outer, index.wander[sensor])
    for k in range(0, 3 * context.arrays, 3):
        put_block(Ht, g.product(outer, g.mat(context.array_responses, k)), index.array_mounts + k)
    if index.clock:
        change = g.scale(g.vec(context.reference_acceleration), x[index.clock])
        g.put(Ht[index.clock], g.apply(by_reference, g.add(g.vec(context.reference_rate), change)))
    columns = g.transposed(by_reference)
    if index.cage_gain[sensor]:
        for k in range(3):
            g.put(Ht[index.cage_gain[sensor] + k], g.scale(columns[k], coils[k]))
    if index.cage_gradient[sensor]:
        at = index.cage_gradient[sensor]
        gradient, place_ref = _gradient(x, at, coils), g.apply(R, g.vec(x, at))
        by_attitude = g.mat_add(by_attitude, g.product(gradient, g.skew(place_ref)), -1.0)
        put_block(Ht, g.product(by_reference, g.product(gradient, R)), at)
        for j in range(27):
            g.put(Ht[at + 3 + j], g.scale(columns[j // 3 % 3], coils[j // 9] * place_ref[j % 3]))
    g.put_mat(Ht, g.transposed(g.product(by_reference, by_attitude)))
