"""A magnetometer whose offset is known to wander may also see it step, as when a load is switched.

A step d of its residuals is then no fault. The offset's variance is raised by as much, and the
turning of the body shows the new offset (Eq. 8.11):

    P_bb ← P_bb + |d|² I
"""

from adcs_ros.compiled import kernel
from adcs_ros.estimation import bank as banks
from adcs_ros.estimation.bank import MAIN, Bank
from adcs_ros.estimation.parameters.faults import PROOF_SAMPLES
from adcs_ros.estimation.sensor_status import SensorStatus


@kernel
def may_step(sensor: SensorStatus) -> bool:
    """Unless sound samples have followed the last step, a step was not the explanation."""
    settled = sensor.consistent_samples >= PROOF_SAMPLES
    return sensor.offset_wanders and settled and not sensor.isolated


@kernel
def absorb(bank: Bank, sensor: SensorStatus, step: float) -> None:
    banks.inflate(bank, MAIN, bank.model.drifting_bias, step**2, 0.0)
    sensor.outliers = sensor.consistent_samples = bank.pulses[sensor.index].length = 0
    sensor.has_residual = False
