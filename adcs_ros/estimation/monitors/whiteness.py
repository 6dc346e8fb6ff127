"""Whether a sensor's residuals are white, as they are when its model is right (Eq. 8.5).

Each whitened residual e is multiplied by the running mean m of those before it:

    score = Σ e·m / √(Σ (e·m)²),   share = Σ e·m / Σ |e|²

White noise of any size leaves the score a standard normal number. The share is the part of the
residuals' variance that lasts.
"""

import math

from adcs_ros.estimation.core.sensor_status import RECENT_WEIGHT
from adcs_ros.estimation.core.state import Vector
from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.geometry import kernels as g
from adcs_ros.numerics.compiled import kernel

WHITENESS_MEMORY = 500
"""[samples] Of the sums."""
WHITENESS_SCORE = 4.0
"""[σ] At which residuals are not white. A false alarm costs only the time of a fit."""


class Whiteness:
    recent: Vector
    products: float
    squared_products: float
    squares: float
    angle_squares: float
    weight: float
    """Of all the samples in these sums, which forget."""
    was_outlier: bool


@kernel
def update(record: Whiteness, innovation: Innovation, angle_scale: float, gate: float) -> None:
    record.was_outlier = not innovation.nis <= gate
    if not innovation.nis < math.inf:
        return
    clipping = math.sqrt(gate / innovation.nis) if record.was_outlier else 1.0
    e, keep = g.scale(g.vec(innovation.whitened), clipping), 1 - 1 / WHITENESS_MEMORY
    product = g.dot(e, g.vec(record.recent))
    angle = g.norm(g.vec(innovation.residual)) * clipping / angle_scale
    record.products = keep * record.products + product
    record.squared_products = keep**2 * record.squared_products + product**2
    record.squares = keep * record.squares + g.dot(e, e)
    record.angle_squares = keep * record.angle_squares + angle**2
    record.weight = keep * record.weight + 1
    g.put(record.recent, g.between(g.vec(record.recent), e, RECENT_WEIGHT))


@kernel
def forget(record: Whiteness) -> None:
    g.put(record.recent, g.ZERO)
    record.products = record.squared_products = record.squares = 0.0
    record.angle_squares = record.weight = 0.0


@kernel
def share(record: Whiteness) -> float:
    """It is 0 unless the score is significant."""
    significant = record.products > WHITENESS_SCORE * math.sqrt(record.squared_products)
    return record.products / record.squares if significant else 0.0


@kernel
def lasting_variance(record: Whiteness) -> float:
    """Of the residuals as angles, rad²."""
    return share(record) * record.angle_squares / max(record.weight, 1.0)
