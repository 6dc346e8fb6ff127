"""The simulated truth: a satellite in orbit, or an air-bearing table."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat, Vec
from adcs_ros.geometry.quaternions import unit
from adcs_ros.numerics.compiled import entry_point, kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.world import rigid_body
from adcs_ros.world.actuator_settings import Actuator
from adcs_ros.world.actuators import (
    INITIAL_MOMENTUM,
    actuator_table,
    along_axes,
    has_wheels,
    spin_wheels,
    step_with_wheels,
)
from adcs_ros.world.hand import Hand
from adcs_ros.world.pointing import WheelController, orbit_frame, wheel_torque
from adcs_ros.world.scene import Scene
from adcs_ros.world.surface_torques import box_force, light_pressure, wind_pressure
from adcs_ros.world.surroundings import Laboratory, Space, Surroundings
from adcs_ros.world.world_settings import (
    TYPICAL_INERTIA,
    SpacecraftSettings,
    TableSettings,
    TruthSettings,
    inertia_tensor,
)

_LONGEST_TURN = 0.02  # rad a step
_RESTITUTION = 0.3  # of the tilting speed, at the table's stop
# Columns of the surroundings in the middle of each interval, all in reference axes.
_POSITION = 0
_FIELD = 3
_WIND = 6
_LIGHT = 9
_TARGET_RATE = 12
_TARGET = 15
_WIDTH = 19
_BODY = 10  # numbers of a state before those of the actuators: q, ω, and h of `truth.pointing`


class _Craft(NamedTuple):
    inertia: Mat
    areas: Vec
    centre_of_mass: Vec
    drag_coefficient: float
    reflectivity: float
    weight_arm: Vec
    friction: float
    tilt_limit: float
    wheels: WheelController
    axes_rate: Vec
    dipole: Vec


class PlannedMotion:
    """The motion at stamps that are known beforehand, under commands that need not be."""

    def __init__(
        self, t: Array, steps: Array, around: Array, state: Array, craft: _Craft, actuators: Array
    ) -> None:
        self._t, self._steps, self._around, self._state = t, steps, around, state
        self.commands = np.zeros((len(t), len(actuators)))
        """For the caller to fill: what each rod and wheel does up to each stamp."""
        self.states = np.empty((len(t), len(state)))
        """Each row begins with the attitude and the rate."""
        self._arguments = state, steps, craft, around, actuators, self.commands, self.states

    def follow(
        self, first: int, end: int, torque_body: Vec = g.ZERO, dipole_body: Vec = g.ZERO
    ) -> None:
        """Work out these rows, which must be the next."""
        _integrate(*self._arguments, first, end, torque_body, dipole_body)

    def feel_cage(self, rows: slice, field: Array) -> None:
        """Sets the cage's field up to each of these stamps. NaN keeps the planned field."""
        np.copyto(self._around[rows, _FIELD:_WIND], field, where=np.isfinite(field))

    def follow_hand(
        self, hand: Hand | None, first: int, end: int, controls: tuple[Vec, Vec] = (g.ZERO, g.ZERO)
    ) -> None:
        """As `follow`, but the operator's hand steers the body until it lets go."""
        row = first
        while hand and not hand.has_let_go and row < end:
            if (step := self._steps[row]) > 0:
                hand.steer(self._state, self._t[row] - step, self._t[row])
            self.follow(row, row + 1, *controls)
            row += 1
        self.follow(row, end, *controls)

    def actuators(self, row: int) -> Array:
        """That row of `Scene.actuators`."""
        return np.concatenate((self.commands[row], self.states[row, _BODY:]))

    def scene(self, rows: slice = slice(None)) -> Scene:
        states = self.states[rows]
        return Scene(
            self._t[rows],
            states[:, :4],
            states[:, 4:7],
            momentum_body=states[:, 7:_BODY],
            actuators=np.hstack([self.commands[rows], states[:, _BODY:]]),
        )


class Motion:
    """Carries the body from each stamp that it is given to the next."""

    def __init__(
        self,
        truth: TruthSettings,
        spacecraft: SpacecraftSettings,
        table: TableSettings,
        world: Surroundings,
        cage: Space | None = None,
        actuators: Iterable[Actuator] = (),
    ) -> None:
        """`cage` is the orbit whose field a cage makes."""
        self._world, self._field = world, (cage or world).field
        self._actuators = actuator_table(actuators)
        momenta = self._actuators[:, INITIAL_MOMENTUM]
        self._state = np.hstack([unit(truth.attitude), truth.angular_velocity, g.ZERO, momenta])
        self._t = math.nan
        x, y, z = spacecraft.size or g.ZERO
        weight_arm, friction, tilt_limit = g.ZERO, 0.0, math.pi
        if isinstance(world, Laboratory):
            weight_arm = g.scale(truth.offset or table.offset, table.mass * world.settings.gravity)
            friction = 1 / table.friction_time
            tilt_limit = math.radians(table.tilt_limit_deg)
        self._craft = _Craft(
            g.mat(
                inertia_tensor(truth.inertia or spacecraft.inertia or TYPICAL_INERTIA[truth.mode])
            ),
            (y * z, z * x, x * y),
            spacecraft.centre_of_mass,
            spacecraft.drag_coefficient,
            spacecraft.reflectivity,
            weight_arm,
            friction,
            tilt_limit,
            WheelController(**truth.pointing.model_dump())
            if truth.pointing
            else WheelController(0.0, 0.0, 0.0, 0.0),
            world.turning,
            spacecraft.dipole,
        )

    def skip_to(self, t: float) -> None:
        """Carry on from another time, as if none had passed."""
        self._t = t

    def advance(
        self,
        t: Array,
        torque_body: Vec = g.ZERO,
        dipole_body: Vec = g.ZERO,
        commands: Array | float = 0.0,
        cage_field: Array | None = None,
        hand: Hand | None = None,
    ) -> Scene:
        """The motion at increasing stamps, under the given commands. The first is the start."""
        course = self.course(t, any(dipole_body))
        if cage_field is not None:
            course.feel_cage(slice(None), cage_field)
        course.commands[:] = commands
        course.follow_hand(hand, 0, len(t), (torque_body, dipole_body))
        return course.scene()

    def course(self, t: Array, magnetic: bool = False) -> PlannedMotion:
        steps = np.diff(t, prepend=t[0] if math.isnan(self._t) else self._t)
        self._t = t[-1]
        magnetic = magnetic or any(self._craft.dipole) or len(self._actuators) > 0
        around = self._surroundings(t - steps / 2, magnetic)
        return PlannedMotion(t, steps, around, self._state, self._craft, self._actuators)

    def _surroundings(self, t: Array, magnetic: bool) -> Array:
        around, world = np.zeros((len(t), _WIDTH)), self._world
        if magnetic:
            around[:, _FIELD:_WIND] = self._field(t)
        if isinstance(world, Space):
            around[:, _POSITION:_FIELD] = world.position(t)
            if any(self._craft.areas):
                around[:, _WIND:_TARGET_RATE] = np.hstack(
                    [wind_pressure(world, t), light_pressure(world, t)]
                )
            if self._craft.wheels.bandwidth:
                around[:, _TARGET:], around[:, _TARGET_RATE:_TARGET] = orbit_frame(world, t)
        return around


@entry_point
def _integrate(
    state: Array,
    steps: Array,
    craft: _Craft,
    surroundings: Array,
    actuators: Array,
    commands: Array,
    states: Array,
    first: int,
    end: int,
    torque: Vec,
    dipole: Vec,
) -> None:
    q = g.quat(state)
    rate = g.vec(state, 4)
    momentum = g.vec(state, 7)
    momenta = state[_BODY:]
    inverse = g.inverse(craft.inertia)
    pace = math.sqrt(g.norm(craft.weight_arm) * g.trace(inverse)) + craft.wheels.bandwidth
    for row in range(first, end):
        around = surroundings[row]
        tide = rigid_body.tide(g.vec(around, _POSITION))
        target_rate = g.vec(around, _TARGET_RATE)
        rods = along_axes(actuators, commands[row], False)
        stored = g.add(momentum, along_axes(actuators, momenta, True))
        effort = g.norm(along_axes(actuators, commands[row], True))
        effort += g.norm(rods) * g.norm(g.vec(around, _FIELD))
        speed = g.norm(rate) + pace + g.norm(tide) + g.norm(stored) * g.trace(inverse)
        speed += math.sqrt(effort * g.trace(inverse))
        parts = 1 + int(steps[row] * speed / _LONGEST_TURN) if steps[row] > 0 else 0
        for part in range(parts):
            dt, control = steps[row] / parts, g.ZERO
            before = g.add(momentum, along_axes(actuators, momenta, True))
            if craft.wheels.bandwidth:
                since_middle = g.from_rotation_vector(
                    g.scale(target_rate, part * dt - steps[row] / 2)
                )
                target = g.multiply(since_middle, g.quat(around[_TARGET:]))
                control = wheel_torque(
                    craft.wheels, craft.inertia, q, rate, momentum, target, target_rate, dt
                )
            total = g.add(torque, g.ZERO if has_wheels(actuators) else control)
            total = g.add(total, _surface_torque(craft, q, around))
            midway = g.sub(momentum, g.scale(control, dt / 2))
            body = rigid_body.Body(
                craft.inertia,
                inverse,
                total,
                midway,
                g.add(g.add(craft.dipole, dipole), rods),
                g.vec(around, _FIELD),
                tide,
                craft.weight_arm,
                g.UP,
                craft.friction,
            )
            momentum = g.sub(momentum, g.scale(control, dt))
            if has_wheels(actuators):
                spin_wheels(actuators, commands[row], momenta, dt)
                after = g.add(momentum, along_axes(actuators, momenta, True))
                q, rate = step_with_wheels(body, q, rate, before, after, dt)
            else:
                q, rate = rigid_body.step(body, q, rate, dt)
            q = g.multiply(g.from_rotation_vector(g.scale(craft.axes_rate, -dt)), q)
            if craft.tilt_limit < math.pi:
                q, rate = _meet_stop(q, rate, inverse, craft.tilt_limit)
        g.put(state, q + rate + momentum)
        for i in range(len(state)):
            states[row, i] = state[i]


@kernel
def _surface_torque(craft: _Craft, q: Quat, around: Array) -> Vec:
    if not craft.areas[0]:
        return g.ZERO
    drag = box_force(craft.areas, g.rotate(g.conjugate(q), g.vec(around, _WIND)), 0.0)
    light = box_force(
        craft.areas, g.rotate(g.conjugate(q), g.vec(around, _LIGHT)), craft.reflectivity
    )
    return g.cross(g.add(g.scale(drag, craft.drag_coefficient), light), craft.centre_of_mass)


@kernel
def _meet_stop(q: Quat, rate: Vec, inverse_inertia: Mat, tilt_limit: float) -> tuple[Quat, Vec]:
    """Put a table that has tilted too far back on its stop, and let it bounce."""
    up_body = g.to_matrix(q)[2]
    excess = g.angle_between(up_body, g.UP) - tilt_limit
    if excess <= 0:
        return q, rate
    tilt_axis = g.unit(g.cross(up_body, g.UP))
    response = g.apply(inverse_inertia, tilt_axis)
    impulse = (1 + _RESTITUTION) * max(g.dot(rate, tilt_axis), 0.0) / g.dot(tilt_axis, response)
    back = g.from_rotation_vector(g.scale(tilt_axis, -excess))
    return g.multiply(q, back), g.sub(rate, g.scale(response, impulse))
