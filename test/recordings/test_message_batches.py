"""A chunk that is cut up by its index must give what reading it message by message gives."""

import struct

import pytest
from mcap.writer import CompressionType, IndexType, Writer

from adcs_ros.recordings import mcap_reader
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.message_batches import EqualMessages
from adcs_ros.recordings.storage import zstd

COUNT = 3000
PAYLOADS = {
    '/even': lambda n: struct.pack('<Q', n),
    '/uneven': lambda n: b'x' * (1 + n % 5),
    '/packed': lambda n: zstd.compress(struct.pack('<Q', n)),
    '/unwanted': lambda n: b'other',
}
WANTED = ['/even', '/uneven', '/packed']


def write(path, **options):
    """Each topic has two publishers, and the clock steps back."""
    with path.open('wb') as file:
        writer = Writer(file, chunk_size=50_000, **options)
        writer.start('ros2')
        schema = writer.register_schema('a/msg/B', 'ros2msg', b'')
        channels = {n: [writer.register_channel(n, 'cdr', schema) for _ in 'ab'] for n in PAYLOADS}
        for n in range(COUNT):
            for name, payload in PAYLOADS.items():
                writer.add_message(channels[name][n % 2], n % 700, payload(n), n)
        writer.finish()


def assert_all_is_read(path):
    with Bag(path) as bag:
        batches = list(bag.as_written(WANTED))
        assert not bag.warnings()
    for name in WANTED:
        payload = PAYLOADS['/even' if name == '/packed' else name]
        found = [pair for one in batches if name in one for pair in zip(*one[name], strict=True)]
        assert found == [(n % 700, payload(n)) for n in range(COUNT)]
    assert not any('/unwanted' in one for one in batches)


@pytest.mark.parametrize(
    'options',
    [
        {},
        {'compression': CompressionType.NONE},
        {'index_types': IndexType.NONE},
        {'use_chunking': False},
    ],
    ids=['packed', 'plain', 'no index', 'no chunks'],
)
def test_each_topic_comes_in_the_order_of_writing(tmp_path, options):
    write(tmp_path / 'a.mcap', **options)
    assert_all_is_read(tmp_path / 'a.mcap')


def test_messages_of_one_length_stay_in_a_table(tmp_path):
    write(tmp_path / 'a.mcap')
    file = mcap_reader.McapFile(tmp_path / 'a.mcap')
    *_, last = file.as_written({1: '/even', 2: '/even'})
    file.close()
    assert isinstance(last['/even'].payloads, EqualMessages)


@pytest.mark.parametrize('start', [0, 1, 10**6, 2**63 - 1, 2**63, 2**64 - 1])
def test_a_wrong_index_changes_nothing(tmp_path, start):
    write(path := tmp_path / 'a.mcap')
    file = mcap_reader.McapFile(path)
    file.close()
    data = bytearray(path.read_bytes())
    for _, offset, length, _ in file._parts:
        struct.pack_into('<Q', data, offset + length + mcap_reader._INDEX.size + 24, start)
    path.write_bytes(data)
    assert_all_is_read(path)
