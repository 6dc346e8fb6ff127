"""The columns of the table in which samples enter the compiled loop, one to a row."""

from adcs_ros.sensors.model import MOST_CHANNELS

T, SENSOR, VALUE, REFERENCE = 0, 1, 2, 6
NARROW = 9
"""The width without the columns below, which few set-ups need."""
POSITION, FIELD, NOISE = 9, 12, 15
WIDE = 24
REFERENCE_RATE, REFERENCE_ACCELERATION = 24, 27
NADIR, EARTHSHINE, LIMB_ANGLE = 30, 33, 34
"""For photodiodes. The earthshine is for an albedo of 1, and NaN at the edge of the shadow."""
UNSOLVED, CHANNELS = 35, 36
"""UNSOLVED is 1 if too few photodiodes were lit for VALUE to be the Sun's direction."""
FULL = CHANNELS + MOST_CHANNELS
"""A direction from thermal frames has nine channels for each array instead; see `array_mounts`."""
