"""When samples were taken, if their stamps only say when they arrived.

A sensor samples on its own steady clock. A link that stalls delivers the backlog at once, so the
stamps show a wait and then a burst. The last sample of a burst is on time, and the n gyro samples
in it are put back at even steps before that one (Eq. 2.11):

    tₖ = stampₙ − (n − k) T

Any other sample moves as far as the gyro sample whose stamp is nearest to its own.
"""

from typing import Annotated

from adcs_ros.estimation.core.sample_table import SENSOR, T
from adcs_ros.estimation.core.sensor_status import SensorStatus
from adcs_ros.numerics.compiled import kernel
from adcs_ros.numerics.samples import Array

DROPPED_PERIODS = 1.5
"""[sample periods] A longer interval has lost a sample."""
BURST_SHARE = 0.25
"""[gyro periods] Samples that arrive closer together cannot have been taken so..."""
BURST_SPACING = 0.02
"""[s] ...and a backlog arrives faster than this, however slow the gyro is."""
LONGEST_BURST = 1000
"""[gyro samples] A stall of 10 s at 100 Hz."""


class SampleClock:
    known_period: float
    """Of the gyro, in a fit, which can measure it before its first sample. Otherwise 0."""
    stamps: Annotated[Array, LONGEST_BURST]
    count: int
    """The gyro's stamps in the latest burst."""
    step: float
    """T."""


@kernel
def look_for_burst(
    clock: SampleClock,
    gyro: SensorStatus,
    table: Array,
    order: Array,
    now: float,
    complete_until: float,
) -> bool:
    """In the samples still to be fused. False if one may have begun whose end is yet to come."""
    stamp, period = table[order[0], T], clock.known_period or gyro.period
    if clock.count and stamp <= clock.stamps[clock.count - 1]:
        return True
    clock.count = count = 0
    if not stamp - gyro.usable_stamp > DROPPED_PERIODS * period > 0:
        return True
    spacing, end = min(BURST_SHARE * period, BURST_SPACING), stamp
    for k in order:
        if table[k, T] > end + spacing or count == LONGEST_BURST:
            break
        end = table[k, T]
        if table[k, SENSOR] == gyro.index and not (count and end == clock.stamps[count - 1]):
            clock.stamps[count] = end
            count += 1
    if complete_until < end + spacing:
        return False
    if count > 1:
        step = (clock.stamps[count - 1] - now) / count
        clock.count = count
        clock.step = step if step < DROPPED_PERIODS * period else period  # some were lost
    return True


@kernel
def is_within_burst(clock: SampleClock, stamp: float) -> bool:
    return clock.count > 0 and stamp < clock.stamps[clock.count - 1]


@kernel
def time_of(clock: SampleClock, stamp: float) -> float:
    if not is_within_burst(clock, stamp):
        return stamp
    k, last = 0, clock.count - 1
    while k < last and stamp - clock.stamps[k] > clock.stamps[k + 1] - stamp:
        k += 1
    return float(clock.stamps[last] - (last - k) * clock.step + (stamp - clock.stamps[k]))
