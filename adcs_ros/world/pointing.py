"""Three reaction wheels, and a PD controller that holds the body on the orbit's frame."""

from typing import NamedTuple

import numpy as np

from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.frames import lvlh_to_gcrs
from adcs_ros.geometry.kernels import Mat, Quat, Vec
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.world.surroundings import Space


class WheelController(NamedTuple):
    bandwidth: float
    """0 for no wheels."""
    damping: float
    max_torque: float
    max_momentum: float


def orbit_frame(space: Space, t: Array) -> tuple[Array, Array]:
    """Orbit to reference, with z to nadir and x ahead; and its rate in reference axes."""
    from scipy.spatial.transform import Rotation

    position = space.position(t)
    rate = np.cross(position, space.velocity(t)) / np.square(position).sum(axis=1, keepdims=True)
    return Rotation.from_matrix(lvlh_to_gcrs(position, rate)).as_quat(), rate


@kernel
def wheel_torque(
    wheels: WheelController,
    inertia: Mat,
    q: Quat,
    rate: Vec,
    momentum: Vec,
    target: Quat,
    target_rate_ref: Vec,
    dt: float,
) -> Vec:
    """On the body, for the next dt; the wheels lose as much momentum."""
    error = g.to_rotation_vector(g.multiply(g.conjugate(target), q))
    slip = g.sub(rate, g.rotate(g.conjugate(q), target_rate_ref))
    demand = g.add(
        g.scale(error, wheels.bandwidth**2), g.scale(slip, 2 * wheels.damping * wheels.bandwidth)
    )
    x, y, z = g.sub(
        g.cross(rate, g.add(g.apply(inertia, rate), momentum)), g.apply(inertia, demand)
    )
    return (
        _limited(wheels, x, momentum[0], dt),
        _limited(wheels, y, momentum[1], dt),
        _limited(wheels, z, momentum[2], dt),
    )


@kernel
def _limited(wheels: WheelController, torque: float, momentum: float, dt: float) -> float:
    lowest = max(-wheels.max_torque, (momentum - wheels.max_momentum) / dt)
    return min(max(torque, lowest), wheels.max_torque, (momentum + wheels.max_momentum) / dt)
