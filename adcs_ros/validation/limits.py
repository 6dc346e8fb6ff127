"""How much input is too much. Each is far above real use, and docs/failures.md lists them."""

CONFIG_CHARACTERS = 1_000_000
CONFIG_VALUES = 100_000
"""Values in a configuration, once YAML's aliases are expanded."""
CONFIG_DEPTH = 20
LINE_CHARACTERS = 1_000_000
OMM_CHARACTERS = 100_000_000
"""A file may hold a whole catalogue, and JSON has it all on one line."""
COLUMNS = 20_000
FOLDER_ENTRIES = 200_000
"""On one level of a log's folder, or in its archive. Cameras leave a file for each frame."""
TABLES = 1_000
"""The files and sheets of one log that are opened."""
EXPANSION = 300  # times its size, to which packed data may grow
TEXT_FLOOR, BAG_FLOOR = 2 * 2**20, 128 * 2**20
"""Packed data may always grow to these sizes, since a black image packs to almost nothing."""
RECORD_BYTES = 512 * 2**20
"""Of one chunk or message in a bag."""
GAP_DAYS = 30
"""Between one stamp and the next, in a log that is to be replayed."""
RATE_HZ = 100_000
SIMULATED_STAMPS = 10_000_000


def most_unpacked(packed_bytes: int, floor: int = BAG_FLOOR) -> int:
    return max(EXPANSION * packed_bytes, floor)
