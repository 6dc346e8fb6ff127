"""The table in which samples enter the compiled core: one row for each, whatever its sensor."""

T, SOURCE, VALUE, REFERENCE = 0, 1, 2, 6
NARROW = 9
"""The width without the columns below, which few set-ups need."""
POSITION, FIELD, NOISE = 9, 12, 15
WIDE = 24
