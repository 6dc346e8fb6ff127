"""The simulated truth: a tumbling satellite or an air-bearing table."""

import math

import numpy as np

from adcs_ros.compiled import entry_point, kernel
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Mat, Quat, Vec
from adcs_ros.geometry.quaternions import unit
from adcs_ros.samples import Array
from adcs_ros.world import rigid_body
from adcs_ros.world.scene import Scene
from adcs_ros.world.settings import SpacecraftSettings, TableSettings, TruthSettings, inertia_tensor
from adcs_ros.world.surroundings import Space, Surroundings

_LONGEST_TURN = 0.02  # rad a step
_RESTITUTION = 0.3  # of the tilting speed, at the table's stop


class Motion:
    """Carries the body from each stamp that it is given to the next."""

    def __init__(
        self,
        truth: TruthSettings,
        spacecraft: SpacecraftSettings,
        table: TableSettings,
        world: Surroundings,
    ) -> None:
        self._world = world
        self._inertia = inertia_tensor(truth.inertia or spacecraft.inertia)
        self._dipole = spacecraft.dipole
        self._state = np.concatenate([unit(truth.attitude), truth.angular_velocity])
        self._t = math.nan
        self._weight_arm, self._friction, self._tilt_limit = g.ZERO, 0.0, math.pi
        if not isinstance(world, Space):
            self._weight_arm = g.scale(
                truth.offset or table.offset, table.mass * world.settings.gravity
            )
            self._friction = 1 / table.friction_time
            self._tilt_limit = math.radians(table.tilt_limit_deg)

    def skip_to(self, t: float) -> None:
        """Carry on from another time, as if none had passed."""
        self._t = t

    def advance(self, t: Array) -> Scene:
        """The motion at increasing stamps. The first stamp ever given is the start."""
        steps = np.diff(t, prepend=t[0] if math.isnan(self._t) else self._t)
        self._t = t[-1]
        position = field = np.zeros((len(t), 3))
        if isinstance(self._world, Space):
            position = self._world.position(t - steps / 2)
            if any(self._dipole):
                field = self._world.field(t - steps / 2)
        states = np.empty((len(t), 7))
        _integrate(
            self._state, steps, self._inertia, self._dipole, position, field,
            self._weight_arm, self._friction, self._tilt_limit, states,
        )  # fmt: skip
        self._state = states[-1].copy()
        return Scene(t, states[:, :4], states[:, 4:])


@entry_point
def _integrate(
    start: Array,
    steps: Array,
    inertia: Array,
    dipole: Vec,
    position: Array,
    field: Array,
    weight_arm: Vec,
    friction: float,
    tilt_limit: float,
    states: Array,
) -> None:
    q, rate = g.quat(start), g.vec(start, 4)
    tensor = g.mat(inertia)
    inverse = g.inverse(tensor)
    swing_rate = math.sqrt(g.norm(weight_arm) * g.trace(inverse))
    for row in range(len(steps)):
        tide = rigid_body.tide(g.vec(position[row]))
        body = rigid_body.Body(
            tensor, inverse, g.ZERO, g.ZERO, dipole, g.vec(field[row]), tide, weight_arm, friction
        )
        parts = 1 + int(steps[row] * (g.norm(rate) + swing_rate + g.norm(tide)) / _LONGEST_TURN)
        for _ in range(parts):
            q, rate = rigid_body.step(body, q, rate, steps[row] / parts)
            q, rate = _meet_stop(q, rate, inverse, tilt_limit)
        g.put(states[row], q)
        g.put(states[row], rate, 4)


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
