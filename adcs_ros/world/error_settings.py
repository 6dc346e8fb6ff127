"""The errors of a simulated testbed, which its estimator is not told."""

from typing import Annotated, Any

from pydantic import Field, NonNegativeFloat, NonNegativeInt

from adcs_ros.validation.section import Settings

_Share = Annotated[float, Field(ge=0, le=0.2)]  # with more, a draw could turn a gain's sign


class ErrorSettings(Settings):
    """Each seed draws its own errors, which add to what the configuration knows."""

    seed: NonNegativeInt | None = None
    """Seeds these draws in place of `truth.seed`, so that only the noise differs between runs."""
    hard_iron: NonNegativeFloat = 0.0
    """Standard deviation of a magnetometer's offset on each axis, T."""
    hard_iron_walk: NonNegativeFloat = 0.0
    """The drift of that offset, as a random walk, T/√s."""
    soft_iron: _Share = 0.0
    """Standard deviation of each element of a magnetometer's symmetric gain matrix."""
    mag_per_panel_current: NonNegativeFloat = 0.0
    """Standard deviation of what each solar panel adds to each axis of a magnetometer, T/A."""
    mag_per_dipole: NonNegativeFloat = 0.0
    """The same for each magnetorquer, T/(A·m²)."""
    mount_deg: float = Field(default=0.0, ge=0, le=30)
    """Standard deviation of a sensor's mount about each axis, unless it defines the body axes."""
    delay: float = Field(default=0.0, ge=0, le=2)
    """Seconds by which sensors lag the gyro. Each sensor's lag is 0.5 to 1.5 times this."""
    clock: float = Field(default=0.0, ge=0, le=3600)
    """Standard deviation of the error of the orbit's clock, s. With GPS there is none."""
    gyro_scale: _Share = 0.0
    """Standard deviation of the relative error of each of a gyro's axes."""
    gyro_misalignment: _Share = 0.0
    """Standard deviation of the direction of each of a gyro's axes, rad."""
    gyro_per_kelvin: NonNegativeFloat = 0.0
    """Standard deviation of the change of each axis's bias with the temperature, rad/s/K."""
    diode_gain: _Share = 0.0
    """Standard deviation of the relative error of each photodiode."""
    clouds: float = Field(default=0.0, ge=0, le=0.5)
    """Standard deviation of the Earth's albedo from place to place, as photodiodes see it."""
    lever_arm: NonNegativeFloat = 0.0
    """On a table: standard deviation of an accelerometer's place on each axis, m."""
    accelerometer_bias: NonNegativeFloat = 0.0
    """Standard deviation of an accelerometer's offset on each axis, m/s²."""
    parallax: _Share = 0.0
    """On a table: standard deviation of a Sun sensor's `parallax` on each axis."""
    field_offset: NonNegativeFloat = 0.0
    """On a table: standard deviation of the error of the room's field on each axis, T."""
    cage_gain: _Share = 0.0
    """Standard deviation of the relative error of each of a cage's coils."""
    cage_gradient: _Share = 0.0
    """RMS relative difference of each coil's field between the pivot and a magnetometer."""
    slider_mass: _Share = 0.0
    """For `adcs balance`: each slider is heavier or lighter than configured, by this share."""
    slider_backlash: NonNegativeFloat = 0.0
    """For `adcs balance`: how far a slider's motor turns back before the slider follows, m."""


class AsBuiltSettings(Settings):
    """A key that the equipment lacks is given as `absent`."""

    sensor: dict[str, dict[str, Any]] = {}
    """By name: keys of a sensor."""
    lab: dict[str, Any] = {}
    """Keys of `environment.lab`, such as where the lamp really is."""
    cage: dict[str, Any] = {}
    """Keys of `cage`, such as its true `matrix`."""


class OnboardSettings(Settings):
    temperature_swing: NonNegativeFloat = 20.0
    """The difference between the board's coldest and warmest temperatures, K."""
    panel_current: NonNegativeFloat = 0.5
    """The current of a solar panel that faces the Sun, A."""
    pulse_dipole: NonNegativeFloat = 0.2
    """The largest of the magnetorquers' test pulses, A·m². Their torque is not applied."""
