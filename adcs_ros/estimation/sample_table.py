"""The columns of the table in which samples enter the compiled loop, one to a row."""

T, SENSOR, VALUE, REFERENCE = 0, 1, 2, 6
NARROW = 9
"""The width without the columns below, which few set-ups need."""
POSITION, FIELD, NOISE = 9, 12, 15
WIDE = 24
