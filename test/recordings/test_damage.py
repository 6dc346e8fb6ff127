"""Recordings that were cut short, and input that is past the limits or is plain noise."""

import bz2
import contextlib
import errno
import gzip
import os
import resource
import struct
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer
from rosbags import rosbag1
from rosbags.highlevel import AnyReader
from rosbags.typesys import get_types_from_msg

import foreign_bags
from adcs_ros import InputError, estimate, load_config, read_log
from adcs_ros.configuration.loading import parse_layer, presets, resolve
from adcs_ros.recordings import irregular, wire
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.bag_writer import BagWriter
from adcs_ros.recordings.storage import zstd
from adcs_ros.simulation import simulate, write_bag
from adcs_ros.validation.errors import RunError
from devices.supplies import Kepco
from foreign_bags import RATE, ROS2, START_NS

FUZZ = int(os.environ.get('ADCS_FUZZ', 120))
IMU_CONFIG = load_config('imu', overrides=['sensors.mag=null'])


def imu_bytes(step):
    return bytes(ROS2.serialize_cdr(foreign_bags.imu(ROS2, START_NS + step * 10**7), wire.IMU))


def record(writer, steps):
    for step in steps:
        writer.write('imu/data_raw', START_NS + step * 10**7, imu_bytes(step))
    writer.save()


@pytest.fixture
def writer(tmp_path):
    return BagWriter(tmp_path / 'bag', IMU_CONFIG, {'imu/data_raw': wire.IMU})


def counts_by_each_reader(bag):
    with AnyReader([bag]) as reader, (bag / 'bag.mcap').open('rb') as file:
        theirs = [
            sum(1 for _ in reader.messages()),
            sum(1 for _ in make_reader(file, validate_crcs=True).iter_messages()),
        ]
    return {len(read_log(bag).sensors['gyro']), *(count - 1 for count in theirs)}


def test_a_bag_that_was_never_closed_opens_anywhere(writer, tmp_path):
    record(writer, range(40))
    record(writer, range(40, 70))
    assert counts_by_each_reader(tmp_path / 'bag') == {70}


def test_a_full_disk_keeps_what_was_written(writer, tmp_path, monkeypatch):
    record(writer, range(40))
    room, write = (tmp_path / 'bag/bag.mcap').stat().st_size + 1000, os.pwrite

    def write_what_fits(file, data, at):
        if at >= room:
            raise OSError(errno.ENOSPC, 'No space left on device')
        return write(file, data[: room - at], at)

    monkeypatch.setattr(os, 'pwrite', write_what_fits)
    with pytest.raises(RunError, match='The disk is full.*keeps what was written'):
        record(writer, range(40, 70))
    writer.close()
    assert counts_by_each_reader(tmp_path / 'bag') == {40}


@pytest.mark.parametrize(
    'rest', [b'', bytes(5000), b'\xa7' * 5000], ids=['nothing', 'zeros', 'noise']
)
def test_a_power_cut_costs_only_what_was_being_written(writer, tmp_path, rest):
    file = tmp_path / 'bag/bag.mcap'
    record(writer, range(40))
    record(writer, range(40, 70))
    data = file.read_bytes()
    file.write_bytes(data[: data.index(imu_bytes(50)) + 9] + rest)
    (tmp_path / 'bag/metadata.yaml').write_bytes(b'')
    log = read_log(tmp_path / 'bag')
    assert 40 <= len(log.sensors['gyro']) <= 51 and (log.sensors['gyro'].values[:50] == RATE).all()
    assert 'all that is sound in it was read' in log.warnings[0]


def test_a_broken_chunk_costs_only_itself(writer, tmp_path):
    for first in (0, 40, 80):
        record(writer, range(first, first + 40))
    writer.close()
    file = tmp_path / 'bag/bag.mcap'
    file.write_bytes(file.read_bytes().replace(imu_bytes(50), imu_bytes(51)))
    log = read_log(file)
    assert len(log.sensors['gyro']) == 80 and 'has a broken chunk' in log.warnings[0]


@pytest.mark.parametrize(
    'options',
    [{'compression': CompressionType.LZ4}, {'use_chunking': False, 'use_statistics': False}],
)
def test_another_librarys_mcap_comes_in_order_of_time(tmp_path, options):
    with (tmp_path / 'in.mcap').open('wb') as file:
        writer = Writer(file, chunk_size=3000, **{'compression': CompressionType.NONE} | options)
        writer.start('ros2')
        for name, first in (('/odd', 1), ('/even', 0)):
            channel = writer.register_channel(
                name, 'cdr', writer.register_schema(wire.IMU, 'ros2msg', b'')
            )
            for step in range(first, 100, 2):
                writer.add_message(channel, START_NS + step, imu_bytes(step), 0)
        writer.finish()
    with Bag(tmp_path / 'in.mcap') as bag:
        assert [data for _, _, data in bag.messages(bag.topics)] == list(map(imu_bytes, range(100)))
        assert ([topic.count for topic in bag.topics.values()], bag.warnings()) == ([50, 50], [])


@pytest.mark.parametrize('kind', ['ros1', 'mcap'])
def test_an_imu_inside_a_vendors_message(tmp_path, kind):
    store = foreign_bags.ROS1 if kind == 'ros1' else ROS2
    definition = (
        'uint8 OK=1\nstd_msgs/Header header\nstring serial # remark\nsensor_msgs/Imu inertial\n'
    )
    store.register(get_types_from_msg(definition, 'acme/msg/Packet'))

    def packet(store, stamp):
        return store.types['acme/msg/Packet'](
            foreign_bags.header(store, stamp), 'A7', foreign_bags.imu(store, 0)
        )

    bag = foreign_bags.write(tmp_path / 'in.bag', kind, topics={'/acme': packet})
    assert read_log(bag).config.sensors['gyro'].field == 'inertial'
    named = 'sensors.gyro={type: gyro, topic: acme, field: %s}'
    gyro = read_log(bag, load_config(overrides=[named % 'inertial'])).sensors['gyro']
    assert (gyro.values == RATE).all() and gyro.t - 1.7e9 == pytest.approx(
        np.arange(50) / 100, abs=1e-6
    )
    with pytest.raises(InputError, match=r'"serial" of /acme is no .*Imu \(it has inertial\)'):
        read_log(bag, load_config(overrides=[named % 'serial']))


def carrying(path, text):
    """A bag whose configuration is any text."""
    string = {'/adcs/config': lambda store, _: store.types['std_msgs/msg/String'](text)}
    return foreign_bags.write(path, topics=string | {'/gyro': foreign_bags.imu})


def test_a_configuration_in_a_bag_runs_no_code(tmp_path):
    bag = carrying(tmp_path / 'in', f'truth: !!python/object/apply:os.mkdir ["{tmp_path}/made"]')
    with pytest.raises(InputError, match='the configuration in .* not valid YAML'):
        read_log(bag)
    assert not (tmp_path / 'made').exists()


def test_replay_and_simulation_open_no_device(adcs, tmp_path, plug):
    supply, port = plug(Kepco()), plug(Kepco(), 'ttyACM0')
    axis = f'{{dialect: kepco_bop, resource: "{supply.resource}"}}'
    real = [
        f'--set=cage={{backend: scpi, axes: {{x: {axis}}}}}',
        f'--set=sensors.sun={{source: serial, device: {{port: {port.resource}}}}}',
    ]
    assert (
        adcs('simulate', '--config=table_cage', *real, '--duration=8', '--out=out').returncode == 0
    )
    port.unplug()
    script = 'import sys; sys.modules.update(pyvisa=None, serial=None); import adcs_ros.__main__'
    subprocess.run(
        [sys.executable, '-c', script, 'estimate', 'out/bag', '--out=out'], cwd=tmp_path, check=True
    )
    assert supply.resource in (tmp_path / 'out/config.yaml').read_text()
    assert supply.device.heard == port.device.heard == []


def packed_lines(line, count):
    return gzip.compress(b't,gyro_x,gyro_y,gyro_z\n') + gzip.compress(line * 2**20) * count


def mcap_bomb():
    packed = zstd.compress(bytes(2**29), 1)
    body = struct.pack('<QQQII4sQ', 0, 0, 100, 0, 4, b'zstd', len(packed)) + packed
    return b'\x89MCAP0\r\n' + struct.pack('<BQ', 6, len(body)) + body


def ros1_bomb(path):
    writer = rosbag1.Writer(path)
    writer.set_compression(rosbag1.Writer.CompressionFormat.BZ2)
    writer.compressor = lambda _: bz2.compress(bytes(2**28), 1)
    with writer:
        imu = writer.add_connection('/imu', wire.IMU, typestore=foreign_bags.ROS1)
        writer.write(imu, 1, b'')


def huge_image(path):
    def image(store, stamp):
        header = foreign_bags.header(store, stamp)
        return store.types['sensor_msgs/msg/Image'](
            header, 2**31, 2**31, '32FC1', 0, 128, np.zeros(8, np.uint8)
        )

    (path.parent / 'mine.yaml').write_text('sensors: {gyro: {type: gyro}, ir: {type: infrared}}')
    foreign_bags.write(path, topics={'/gyro': foreign_bags.imu, '/ir': image})


LAUGHS = 'a0: &a0 {x: 1}\n' + ''.join(
    f'a{n + 1}: &a{n + 1} {{<<: [{f"*a{n}, " * 9}]}}\n' for n in range(12)
)
BOMBS = {
    'gzip, one line': (
        lambda path: path.write_bytes(packed_lines(b'0' * 16, 400)),
        'has a line of over',
    ),
    'gzip, many lines': (
        lambda path: path.write_bytes(packed_lines(b'0,0,0,0\n', 400)),
        'times its size',
    ),
    'zstd file': (
        lambda path: path.write_bytes(zstd.compress(bytes(2**24)) * 400),
        'times its size',
    ),
    'zstd chunk': (lambda path: path.write_bytes(mcap_bomb()), 'unpacks to over'),
    'bz2 chunk': (ros1_bomb, 'unpacks to over'),
    'aliases': (lambda path: carrying(path, LAUGHS), 'more than 100,000 values'),
    'nesting': (lambda path: carrying(path, '[' * 100_000), '20 levels'),
    'image': (huge_image, '2147483648×2147483648'),
    'years': (
        lambda path: path.write_text(
            't,gyro_x,gyro_y,gyro_z\n1.7e9,0,0,1\n1700000000.1,0,0,1\n1700000000.2,0,0,1\n1.8e9,0,0,1\n'
        ),
        '1157.41 days pass',
    ),
    'rate': (
        lambda path: carrying(path, 'sensors: {gyro: {type: gyro, rate: 1e12}}'),
        'at most 100,000 Hz',
    ),
}


@pytest.mark.parametrize('name', BOMBS)
def test_what_is_past_a_limit_is_refused_under_a_cap(tmp_path, name):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))

    (tmp_path / 'mine.yaml').touch()
    BOMBS[name][0](tmp_path / 'in')
    command = [
        sys.executable,
        '-m',
        'adcs_ros',
        'estimate',
        'in',
        '--config=mine.yaml',
        '--out=out',
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, preexec_fn=cap)
    assert (done.returncode, BOMBS[name][1] in done.stderr) == (2, True), done.stderr[-500:]


PIECES = [
    b'\n',
    b',',
    b';',
    b'"',
    b'#',
    b'-',
    b'e999',
    b'nan',
    b'\0' * 8,
    b'\xff' * 8,
    b'[',
    b'{',
    b': ',
    b'&a ',
    b'*a',
    b'!!int ',
]
EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 8),
        st.binary(max_size=8) | st.sampled_from(PIECES),
        st.booleans(),
    ),
    min_size=1,
    max_size=4,
)


def mutated(data, edits):
    for place, cut, piece, in_place in edits:
        at = int(place * len(data))
        data = data[:at] + piece + data[at + (len(piece) if in_place else cut) :]
    return data


@pytest.fixture(scope='module')
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp('fuzz')
    write_bag(simulate(load_config('orbit'), 0.5), folder / 'bag')
    rows = ''.join(f'2026-03-20T12:00:0{n}Z,0.1,-2,3e-1,20,{n},-44\n' for n in range(5))
    header = 'Time,gyro_x,gyro_y,gyro_z,Mag X (uT),Mag Y (uT),Mag Z (uT)\n'
    foreign = foreign_bags.write(folder / 'foreign', steps=range(20)) / 'foreign.mcap'
    return folder, {
        'ours': (folder / 'bag/bag.mcap').read_bytes(),
        'foreign': foreign.read_bytes(),
        'csv': (header + rows).encode(),
    }


@pytest.mark.parametrize('kind', ['ours', 'foreign', 'csv'])
@settings(max_examples=FUZZ)
@given(edits=EDITS)
def test_a_mangled_log_is_replayed_or_refused(originals, kind, edits):
    (path := originals[0] / kind.upper()).write_bytes(mutated(originals[1][kind], edits))
    with contextlib.suppress(InputError):
        assert np.isfinite(estimate(read_log(path)).rows).all()


@settings(max_examples=FUZZ)
@given(st.sampled_from(['table_cage', 'uvsq_sat', 'njust2']), EDITS)
def test_a_mangled_configuration_is_read_or_refused(preset, edits):
    text = mutated(presets()[preset].read_bytes(), edits).decode(errors='replace')
    with contextlib.suppress(InputError):
        config = resolve([parse_layer(text, 'fuzz')])
        assert resolve([parse_layer(config.to_yaml(), 'again')]).to_yaml() == config.to_yaml()


@settings(max_examples=FUZZ)
@given(st.sampled_from([*wire.SHAPES, *irregular.CODECS]), EDITS)
def test_a_mangled_message_is_decoded_alike_live_and_in_bulk_or_refused(kind, edits):
    if kind in wire.SHAPES:
        (data,) = wire.CdrEncoder(kind, *'ab'[: wire.SHAPES[kind].strings]).encode(
            np.ones(1), {'state': 1}
        )
    else:
        data = irregular.encode(kind, 1.0, 'a', np.ones(768 if 'Image' in kind else 3))
    data = mutated(data[:60], edits) + data[60:]
    with contextlib.suppress(ValueError):
        t, numbers = wire.decode_one(kind, data)
        bulk = wire.decode(kind, [data])
        assert t == bulk.t[0] and np.array_equal(
            numbers, bulk.numbers[0, : len(numbers)], equal_nan=True
        )
