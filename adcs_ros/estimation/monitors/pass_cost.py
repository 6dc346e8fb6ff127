"""How well a fit's pass has predicted one sensor's samples, for weighing hypotheses (Eq. 8.13).

    cost = Σ (min(NIS, gate) + ln det S),    tail = Σ dof · ln max(NIS / gate, 1)

In the cost alone every outlier counts the same, so that a hypothesis gains nothing by merely
missing less. With the tail, it is the likelihood of a noise whose tails are heavy.
"""

import math

from adcs_ros.estimation.filters.kalman import Innovation
from adcs_ros.geometry import kernels as g
from adcs_ros.numerics.compiled import kernel


class PassCost:
    cost: float
    tail: float
    nis: float
    dof: int
    """These are sums too."""
    last_nis: float


@kernel
def add(score: PassCost, innovation: Innovation, dof: int, gate: float) -> None:
    nis = innovation.nis if innovation.nis < gate else gate
    score.cost += nis - 2 * math.log(g.determinant(g.mat(innovation.whitener)))
    score.tail += dof * math.log(max(innovation.nis / gate, 1.0))
    score.nis += nis
    score.dof += dof
    score.last_nis = innovation.nis
