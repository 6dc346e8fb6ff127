"""The parts of the MCAP format (mcap.dev/spec) that its reader and its writer share."""

import struct
from enum import IntEnum

MAGIC = b'\x89MCAP0\r\n'
RECORD = struct.Struct('<BQ')
"""Each record begins with its kind and its length."""
MESSAGE = struct.Struct('<BQHIQQ')
"""A message's also with its channel, its number, and the times of recording and publishing."""
CHUNK = struct.Struct('<QQQI')
"""A chunk's body begins with its first and last times, its unpacked size and its checksum."""
STATISTICS = struct.Struct('<QHIIIIQQ')


class Op(IntEnum):
    HEADER = 1
    FOOTER = 2
    SCHEMA = 3
    CHANNEL = 4
    MESSAGE = 5
    CHUNK = 6
    MESSAGE_INDEX = 7
    CHUNK_INDEX = 8
    STATISTICS = 11
    SUMMARY_OFFSET = 14
    DATA_END = 15
