"""Biases that follow housekeeping: each change of a channel moves them by its slope (Eq. 8.2)."""

import math
from typing import Annotated

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.bank import Bank
from adcs_ros.estimation.faults.screening import ABSURD_VALUE
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import MOST_CHANNELS

MOST_LINKS = 4 * MOST_CHANNELS  # the gyro and three magnetometers


class SlopeLink:
    """One channel, and one bias that depends on it."""

    source: int
    channel: int
    bias: int
    slope: int
    """Their indices in the state. The slope's is 0 while it is absent."""
    value: float
    """At which the bias now stands."""


class BiasSlopes:
    count: int
    links: Annotated[list[SlopeLink], MOST_LINKS]


@kernel
def take(bank: Bank, housekeeping: BiasSlopes, source: int, values: Array) -> None:
    for k in range(housekeeping.count):
        link = housekeeping.links[k]
        value = values[link.channel] if link.source == source else math.nan
        if abs(value) < ABSURD_VALUE and value != link.value:
            if link.slope:
                banks.move_bias(bank, link.bias, link.slope, value - link.value)
            link.value = value
