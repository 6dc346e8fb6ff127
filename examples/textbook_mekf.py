"""A multiplicative extended Kalman filter (MEKF) in plain NumPy, scored beside the package's own.

    ./adcs simulate --config orbit --out sim
    ./adcs exec python examples/textbook_mekf.py sim/bag

The state is the attitude q (body to reference, x y z w) and the gyro's bias b. The filter's
covariance P is that of their errors, x = (δθ, δb), where the true attitude is q ⊗ exp(δθ).
Copy this file, change the filter, and see what the score does.
"""

import sys
from typing import Any

import numpy as np

import adcs_ros

I3, O3 = np.eye(3), np.zeros((3, 3))
FIRST_SIGMA = 0.1  # rad: generous for a start from two directions
LEAST_SINE = 0.1  # of the angle between those two, or the turn about them is unknown


def skew(v: np.ndarray) -> np.ndarray:
    """[v×], for which [v×] u = v × u."""
    return np.array([[0, -v[2], v[1]], [v[2], 0, -v[0]], [-v[1], v[0], 0]])


def matrix(q: np.ndarray) -> np.ndarray:
    """The rotation matrix of a quaternion."""
    return I3 + 2 * q[3] * skew(q) + 2 * skew(q) @ skew(q)


def exp(turn: np.ndarray) -> np.ndarray:
    """The quaternion of a rotation vector."""
    half = np.linalg.norm(turn) / 2
    return np.append(turn / 2 * np.sinc(half / np.pi), np.cos(half))


def product(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Hamilton's p ⊗ q, kept at unit length."""
    pq = np.append(p[3] * q[:3] + q[3] * p[:3] + skew(p) @ q[:3], p[3] * q[3] - p[:3] @ q[:3])
    return pq / np.linalg.norm(pq)


def q_method(body: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Davenport's solution for the attitude that best turns unit vectors into their references."""
    B, z = reference.T @ body, np.cross(body, reference).sum(axis=0)
    K = np.block([[B + B.T - np.trace(B) * I3, z[:, None]], [z, np.trace(B)]])
    return np.linalg.eigh(K)[1][:, -1]


class Mekf:
    def __init__(self, q: np.ndarray, sigma_v: float, sigma_u: float, sigma_b: float) -> None:
        """σv is the gyro's noise density, σu its bias walk, and σb its bias at the start."""
        self.q, self.b = q, np.zeros(3)
        self.P = np.diag([FIRST_SIGMA**2] * 3 + [sigma_b**2] * 3)
        self.sigma_v, self.sigma_u = sigma_v, sigma_u

    def propagate(self, measured_rate: np.ndarray, dt: float) -> None:
        """q ← q ⊗ exp((ω − b) dt), and P ← Φ P Φᵀ + Q."""
        turn = exp((measured_rate - self.b) * dt)
        self.q = product(self.q, turn)
        Phi = np.block([[matrix(turn).T, -dt * I3], [O3, I3]])
        v, u = self.sigma_v**2, self.sigma_u**2
        Q = np.kron([[v * dt + u * dt**3 / 3, -u * dt**2 / 2], [-u * dt**2 / 2, u * dt]], I3)
        self.P = Phi @ self.P @ Phi.T + Q

    def update(self, body: np.ndarray, reference: np.ndarray, sigma: float) -> None:
        """One unit vector: h = R(q)ᵀ r is its prediction, and H = ([h×], 0)."""
        h = matrix(self.q).T @ reference
        H, R = np.hstack([skew(h), O3]), sigma**2 * I3
        K = self.P @ H.T @ np.linalg.inv(H @ self.P @ H.T + R)
        x = K @ (body - h)
        self.q, self.b = product(self.q, exp(x[:3])), self.b + x[3:]
        A = np.eye(6) - K @ H
        self.P = A @ self.P @ A.T + K @ R @ K.T  # Joseph's form, which keeps P positive


def run(log: Any) -> tuple[np.ndarray, ...]:
    """The stamps, attitudes and sigmas: a row for each gyro sample, once the filter has started."""
    sensors = adcs_ros.vectors(log)
    gyro_name = next((name for name, sensor in sensors.items() if sensor.type == 'gyro'), None)
    if gyro_name is None:
        raise adcs_ros.InputError('This filter needs a gyro.')
    gyro, noise = sensors[gyro_name], log.config.sensors[gyro_name]
    directions = [
        (t, name, body / np.linalg.norm(body), r / np.linalg.norm(r), sigma / np.linalg.norm(r))
        for name, s in sensors.items()
        if s.reference is not None
        for t, body, r, sigma in zip(s.t, s.body, s.reference, s.sigma, strict=True)
    ]
    directions.sort(key=lambda direction: direction[0], reverse=True)  # the next is at the end

    mekf, now, latest, rows = None, 0.0, {}, []
    for end, rate in zip(gyro.t, gyro.body, strict=True):  # the mean rate up to that stamp
        while directions and directions[-1][0] <= end:
            t, name, body, reference, sigma = directions.pop()
            if mekf:
                mekf.propagate(rate, t - now)
                mekf.update(body, reference, sigma)
            else:
                latest[name] = body, reference
                bodies, references = map(np.array, zip(*latest.values(), strict=True))
                if np.linalg.norm(np.cross(references, reference), axis=1).max() > LEAST_SINE:
                    first = q_method(bodies, references)
                    mekf = Mekf(first, noise.noise_density, noise.bias_walk, noise.bias_sigma)
            now = t
        if mekf:
            mekf.propagate(rate, end - now)
            now = end
            rows.append((end, mekf.q, np.sqrt(np.diag(mekf.P)[:3])))
    if not rows:
        raise adcs_ros.InputError('This filter needs two directions whose references are known.')
    return tuple(map(np.array, zip(*rows, strict=True)))


def main(path: str, *configs: str) -> None:
    log = adcs_ros.read_log(path, adcs_ros.load_config(*configs) if configs else None)
    ours = adcs_ros.estimate(log)
    print(f'{"filter":<10}{"RMS (deg)":>11}{"worst (deg)":>13}{"in 3 sigma":>12}{"NEES":>8}')
    for name, attitudes in {'textbook': run(log), 'adcs_ros': (ours.t, ours.q, ours.sigma)}.items():
        score = adcs_ros.score(log, *attitudes)
        print(
            f'{name:<10}{score["rms_deg"]:>11.4f}{score["max_deg"]:>13.4f}'
            f'{score["within_3_sigma"]:>12.1%}{score["nees"]:>8.2f}'
        )


if __name__ == '__main__':
    if len(sys.argv) < 2:
        sys.exit('Usage: textbook_mekf.py LOG [CONFIG ...]')
    try:
        main(*sys.argv[1:])
    except adcs_ros.InputError as error:
        sys.exit(str(error))
