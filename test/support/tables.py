"""An air-bearing table that owes nothing to the package: SciPy integrates its angular momentum.

The state is the attitude and the momentum in laboratory axes, where the package's simulator and its
fits both work in body axes.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from adcs_ros.numerics.samples import Samples

INERTIA = np.array([[0.265, -0.014, -0.035], [-0.014, 0.246, -0.018], [-0.035, -0.018, 0.427]])
MASS, GRAVITY, FRICTION_TIME, RATE_HZ = 14.0, 9.80665, 400.0, 20


def nothing(t):
    return np.zeros(3)


def floated(seconds, offset, tilt, rate, inertia=INERTIA, wheels=nothing, dipole=None, field=None):
    """The true attitudes. `wheels` and `field` are functions of time."""
    inverse, arm = np.linalg.inv(inertia), MASS * GRAVITY * np.array(offset)

    def slopes(t, state):
        to_lab = state[:9].reshape(3, 3)
        x, y, z = turning = inverse @ (state[9:] @ to_lab - wheels(t))
        lever = to_lab @ arm
        torque = np.array([-lever[1], lever[0], 0]) - to_lab @ inertia @ turning / FRICTION_TIME
        if field:
            torque += np.cross(to_lab @ dipole, field(t))
        return np.append(to_lab @ [[0, -z, y], [z, 0, -x], [-y, x, 0]], torque)

    start, t = Rotation.from_rotvec(tilt).as_matrix(), np.arange(seconds * RATE_HZ) / RATE_HZ
    state = np.append(start, start @ (inertia @ rate + wheels(0.0)))
    path = solve_ivp(slopes, (0, seconds), state, 'DOP853', t, rtol=1e-8, atol=1e-10).y
    return Samples(t, Rotation.from_matrix(path[:9].T.reshape(-1, 3, 3)).as_quat())


def gyro_of(attitudes, rng, density=2e-4):
    turn = Rotation.from_quat(attitudes.values)
    rates = (turn[:-1].inv() * turn[1:]).as_rotvec() * RATE_HZ + 0.005 * rng.normal(size=3)
    return Samples(attitudes.t[1:], rates + density * RATE_HZ**0.5 * rng.normal(size=rates.shape))


def poses_of(attitudes, rng, jitter_deg=0.05):
    """As a motion capture gives them: with jitter, either sign, and one in thirty missing."""
    count = len(attitudes)
    jitter = Rotation.from_rotvec(jitter_deg * rng.normal(size=(count, 3)), degrees=True)
    q = (Rotation.from_quat(attitudes.values) * jitter).as_quat() * rng.choice([-1, 1], (count, 1))
    return Samples(attitudes.t, q)[rng.random(count) > 1 / 30]
