"""A first guess at a magnetometer's iron that needs no attitude, from the field's strength alone.

    |(I + S)⁻¹ (m − d)| = |B|

This is the measurement of Alonso and Shuster's TWOSTEP (2002), solved here with the fit's prior.
"""

import numpy as np

from adcs_ros.estimation import sample_table as columns
from adcs_ros.estimation.parameters import calibration as tuning
from adcs_ros.estimation.self_calibration.candidates import Candidates
from adcs_ros.estimation.self_calibration.learnt import SYMMETRIC
from adcs_ros.samples import Array


def iron_from_strength(
    candidates: Candidates, index: int, measured_body: Array, rows: Array
) -> tuple[Array, Array, Array]:
    """Which parameters are that sensor's iron, their z, and the information on it."""
    from scipy.optimize import least_squares

    at = np.r_[candidates.slices['mag_bias', index], candidates.slices['soft_iron', index]]
    strength = np.linalg.norm(rows[:, columns.REFERENCE : columns.NARROW], axis=1)

    def residuals(z: Array, scatter: float) -> Array:
        hard, soft = np.split(z * candidates.sigma[at], [3])
        gain = np.eye(3) + (SYMMETRIC @ soft).reshape(3, 3)
        excess = np.linalg.norm(np.linalg.solve(gain, (measured_body - hard).T), axis=0) - strength
        return np.concatenate([excess / scatter, z])

    z = np.zeros(len(at))
    for _ in range(tuning.STRENGTH_ROUNDS):  # each weighs the samples by what the last one left
        scatter = np.sqrt(np.square(residuals(z, 1.0)[: len(rows)]).mean())
        fit = least_squares(residuals, z, args=(max(scatter, tuning.STRENGTH_SIGMA),), method='lm')
        z = fit.x
    return at, z, fit.jac.T @ fit.jac
