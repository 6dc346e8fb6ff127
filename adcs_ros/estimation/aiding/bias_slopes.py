"""Biases that follow housekeeping: each change of a channel moves them by its slope (Eq. 8.2).

If a channel changes between its readings, a faster magnetometer would find them stale, and a
delayed one early. Its bias therefore follows the channel's trend to the time of each sample.
"""

import math
from typing import Annotated

from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.core.sensor_status import Sensors
from adcs_ros.estimation.faults.screening import ABSURD_VALUE
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.model import MOST_CHANNELS

MOST_LINKS = 4 * MOST_CHANNELS  # the gyro and three magnetometers


class SlopeLink:
    """One channel, and one bias that depends on it."""

    source: int
    channel: int
    holds: bool
    sensor: int
    bias: int
    slope: int
    """Their indices in the state. The slope's is 0 while it is absent."""
    value: float
    """At which the bias now stands."""
    reading: float
    t: float
    step: float
    """The channel's last reading, its time, and how far it was from the one before."""
    trend: float
    """The step that is expected next."""


class BiasSlopes:
    count: int
    links: Annotated[list[SlopeLink], MOST_LINKS]


@kernel
def take(
    bank: Bank, housekeeping: BiasSlopes, sensors: Sensors, source: int, values: Array
) -> None:
    for k in range(housekeeping.count):
        link = housekeeping.links[k]
        reading = values[link.channel] if link.source == source else math.nan
        if not abs(reading) < ABSURD_VALUE:
            continue
        step = reading - link.reading
        if not link.holds:  # the smaller of two steps that agree, so that a switch makes no trend
            link.trend = min(max(step, min(link.step, 0.0)), max(link.step, 0.0))
        link.reading, link.t, link.step = reading, sensors.now, step
        if link.sensor == sensors.gyro:
            _move(bank, link, reading)


@kernel
def follow(bank: Bank, housekeeping: BiasSlopes, sensors: Sensors, sensor: int) -> None:
    """Call before a magnetometer's sample is used."""
    for k in range(housekeeping.count):
        link = housekeeping.links[k]
        if link.sensor == sensor:
            period, at = sensors.each[link.source].period, bank.model.index.delay[sensor]
            age = sensors.now - link.t - (bank.filters[MAIN].state.x[at] if at else 0.0)
            periods = min(max(age / period, -1.0), 1.0) if period else 0.0
            _move(bank, link, link.reading + link.trend * periods)


@kernel
def _move(bank: Bank, link: SlopeLink, value: float) -> None:
    if link.slope and value != link.value:
        banks.move_bias(bank, link.bias, link.slope, value - link.value)
    link.value = value
