"""What the field's strength says of a magnetometer, whatever the attitude was (Eq. 8.10).

    |(I + S)⁻¹ (m − d)| = |B|

This is the measurement of Alonso and Shuster's TWOSTEP (2002), solved here with a prior.
"""

import math
from dataclasses import dataclass

import numpy as np

from adcs_ros.estimation.core import sample_table as columns
from adcs_ros.estimation.core.state import SYMMETRIC_ELEMENTS
from adcs_ros.estimation.faults.screening import ABSURD_VALUE
from adcs_ros.estimation.faults.trigger import FEWEST_OBSERVATIONS
from adcs_ros.estimation.monitors.whiteness import WHITENESS_SCORE
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.magnetometer import Magnetometer

STRENGTH_ROUNDS = 3
"""[fits] Of the iron to the field's strength. The residual has settled by then."""
STRENGTH_SIGMA = 5e-7
"""[T] The least error of that strength: a clock that is half a minute off makes as much."""
SYMMETRIC = np.array([
    [float({i, j} == set(element)) for element in SYMMETRIC_ELEMENTS]
    for i in range(3)
    for j in range(3)
])  # fmt: skip
"""From the six elements of a symmetric matrix to all nine."""


@dataclass(frozen=True)
class Iron:
    z: Array
    """The hard iron d and the soft iron S, in units of their prior."""
    information: Array
    excess: Array
    """Of each sample's strength over the model's, in tesla."""


class FieldSamples:
    def __init__(self, to_body: Array, rows: Array) -> None:
        measured = rows[:, columns.VALUE : columns.VALUE + 3] @ to_body.T
        size = np.linalg.norm(measured, axis=1)
        usable = (size > 0) & (size < ABSURD_VALUE) & np.isfinite(rows[:, columns.REFERENCE])
        self.rows, self.measured_body = rows[usable], measured[usable]
        self.field_ref = self.rows[:, columns.REFERENCE : columns.NARROW]

    def __len__(self) -> int:
        return len(self.field_ref)

    def fit_iron(self, sigma: Array) -> Iron:
        """`sigma` is the prior's, of the three and the six parameters."""
        from scipy.optimize import least_squares

        strength = np.linalg.norm(self.field_ref, axis=1)

        def excess(z: Array) -> Array:
            hard, soft = np.split(z * sigma, [3])
            gain = np.eye(3) + (SYMMETRIC @ soft).reshape(3, 3)
            corrected = np.linalg.solve(gain, (self.measured_body - hard).T)
            return np.asarray(np.linalg.norm(corrected, axis=0) - strength)

        def residuals(z: Array, scatter: float) -> Array:
            return np.concatenate([excess(z) / scatter, z])

        z = np.zeros(len(sigma))
        for _ in range(STRENGTH_ROUNDS):  # each weighs the samples by what the last left
            scatter = max(math.sqrt(np.square(excess(z)).mean()), STRENGTH_SIGMA)
            fit = least_squares(residuals, z, args=(scatter,), method='lm')
            z = fit.x
        return Iron(z, fit.jac.T @ fit.jac, excess(z))

    def fit_bias(self, sigma: float) -> Iron:
        return self.fit_iron(np.append(np.full(3, sigma), np.zeros(6)))

    def are_as_configured(self, sensor: Magnetometer) -> bool:
        """Whether the configured bias alone leaves nothing but the configured, white noise."""
        if len(self) < FEWEST_OBSERVATIONS:
            return True
        excess = self.fit_bias(sensor.bias_sigma).excess
        squares, root = excess @ excess, math.sqrt(len(self))
        too_large = (squares / (len(self) * sensor.sigma**2) - 1) * root / math.sqrt(2)
        lasting = excess[1:] @ excess[:-1] * root > WHITENESS_SCORE * squares
        return bool(too_large < WHITENESS_SCORE and not lasting)
