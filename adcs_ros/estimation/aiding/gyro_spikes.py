"""A gyro sample that is far from both of its neighbours, as a corrupted reading is (Eq. 6.6).

    spike = ωₖ − (ωₖ₋₁ + ωₖ₊₁) / 2

Its turn is taken back. It may yet have been a real jolt, so the covariance gains that turn's
square along its axis, and the next observations decide.
"""

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.bank import Bank
from adcs_ros.estimation.core.state import Vector
from adcs_ros.estimation.faults.screening import STATISTICS_SAMPLES
from adcs_ros.geometry import kernels as g
from adcs_ros.geometry.kernels import Vec
from adcs_ros.numerics.compiled import kernel

SPIKE_RETURN = 4.0
"""[1] A spike's square over that of the change across it. A step of the rate has a quarter."""


class Spikes:
    last_change: Vector
    last_dt: float
    """Of the sample before the one in hand. It is 0 if that was not trusted."""
    variance: float
    """The running mean square of a spike, which is mostly the gyro's noise."""
    samples: int


@kernel
def follow(bank: Bank, spikes: Spikes, change: Vec, dt: float, noise: float) -> None:
    """Call with each trusted sample's change from the last. `noise` is a sample's variance."""
    before = g.vec(spikes.last_change)
    spike, net = g.scale(g.sub(before, change), 0.5), g.add(before, change)
    square, limit = g.dot(spike, spike), bank.model.gate * max(spikes.variance, 3 * noise)
    is_known = spikes.samples > bank.model.gate
    if spikes.last_dt and is_known and square > max(limit, SPIKE_RETURN * g.dot(net, net)):
        banks.take_back_turn(bank, g.scale(spike, spikes.last_dt))
    elif spikes.last_dt:
        spikes.samples = min(spikes.samples + 1, STATISTICS_SAMPLES)
        spikes.variance += (min(square, limit) - spikes.variance) / spikes.samples
    g.put(spikes.last_change, change)
    spikes.last_dt = dt
