"""The lines between the testbed and flight software."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adcs_ros.configuration.loading import load_config
from adcs_ros.configuration.schema import Config
from adcs_ros.flight import protocol
from adcs_ros.flight.protocol import (
    ActuatorCommand,
    Attitude,
    Comment,
    LineEncoder,
    Parser,
    Sample,
    Splitter,
)
from adcs_ros.geometry.quaternions import rotate, unit
from adcs_ros.numerics.samples import Samples
from adcs_ros.simulation import simulate


def one(*values):
    return Samples(np.array([1767225600.25]), np.array([values], float))


def test_a_sample_is_sent_in_si_units_and_its_own_axes_after_its_reference():
    mag = {'type': 'magnetometer', 'unit': 'uT', 'axes': ['y', '-z', 'x']}
    lab = {'lab': {'field': [0, 2e-5, -4e-5]}}
    encoder = LineEncoder(Config(environment=lab, sensors={'gyro': {'type': 'gyro'}, 'mag': mag}))
    assert encoder.lines('mag', one(1, 2, np.nan)) == [
        b'ref_mag,1767225600.250000,0,2e-05,-4e-05\nmag,1767225600.250000,2e-06,nan,1e-06\n'
    ]
    assert encoder.lines('gyro', one(0.1, 0, -3)) == [b'gyro,1767225600.250000,0.1,0,-3\n']
    assert protocol.step_line(1767225600.25) == b'step,1767225600.250000\n'


def test_no_reference_is_sent_that_nobody_knows():
    sensors = {'mag': {'type': 'magnetometer'}}
    assert LineEncoder(Config(sensors=sensors)).lines('mag', one(1, 2, 3))[0].startswith(b'mag,')
    caged = LineEncoder(Config(sensors=sensors, cage={'backend': 'external', 'program': 'none'}))
    assert caged.lines('mag', one(1, 2, 3))[0].startswith(b'mag,')
    assert b',4,5,6\nmag,' in caged.lines('mag', one(1, 2, 3), np.array([4.0, 5, 6]))[0]


def test_the_true_attitude_turns_each_sample_onto_its_reference():
    log = simulate(load_config('orbit'), 2).log
    encoder = LineEncoder(log.config)
    assert len(encoder.referenced) >= 2
    for name in encoder.referenced & {name for name, samples in log.sensors.items() if samples}:
        lines = encoder.lines(name, log.sensors[name])[0].split()
        reference, sample = (np.array(line.split(b',')[1:], float) for line in lines)
        q = log.truth.values[np.abs(log.truth.t - sample[0]).argmin()]
        assert unit(rotate(q, sample[1:])) @ unit(reference[1:]) > np.cos(np.radians(5))


@pytest.mark.parametrize(
    ('line', 'meaning'),
    [
        (b'done', protocol.DONE),
        (b' done ', protocol.DONE),
        (b'attitude,5,0,0,0,1', Attitude(5, (0, 0, 0, 1), None)),
        (b'attitude, 5, 0,0,0,1, 1e-2,2,3', Attitude(5, (0, 0, 0, 1), (0.01, 2, 3))),
        (b'rods,5,1,-2,3', ActuatorCommand('rods', 5, (1, -2, 3))),
        (b'board,5,21.5', Sample('board', 5, (21.5,))),
        ('# 5°, \x1b[2J'.encode(), Comment('5°, ?[2J')),
        (b'battery,5,full', None),
        (b'', None),
    ],
)
def test_lines_from_the_software(line, meaning):
    assert Parser({'rods': 3}, {'board': 1}).parse(line) == meaning


@pytest.mark.parametrize(
    ('line', 'cause'),
    [
        (b'rods,1,2,3', 'needs the time and 3 values after its name, but has 3 in all'),
        (b'attitude,5,0,0,0,1,1', 'and 4 or 7 values'),
        (b'attitude,5,0,0,0,1,1,1,-1', 'negative sigma'),
        (b'attitude,nan,0,0,0,1', 'time that is not finite'),
        (b'rods,5,1,inf,3', 'not finite'),
        (b'rods,5,?,?,?', 'printf'),
        (b'rods,5,1,two,3', '"two" where a number belongs'),
        (b'Segmentation fault', 'begin free text with "#"'),
        (b'1,2,3', 'does not begin with a name'),
        (b'\xf8\x80\x00', 'not ASCII'),
        (b'x' * 20000, 'longer than'),
    ],
    ids=range(11),
)
def test_nonsense_is_quoted_with_its_cause(line, cause):
    with pytest.raises(protocol.Nonsense, match=cause) as raised:
        Parser({'rods': 3}).parse(line)
    assert len(str(raised.value)) < 200


@given(
    st.lists(
        st.sampled_from([b'attitude', b'rods', b',', b',1', b'nan', b'#', b'\r']) | st.binary()
    )
)
def test_mangled_lines_give_a_meaning_or_nonsense_and_nothing_else(parts):
    for line in Splitter().feed(b''.join(parts) + b'\n'):
        try:
            meaning = Parser({'rods': 1}).parse(line)
        except protocol.Nonsense as problem:
            assert str(problem).isprintable()
        else:
            assert (
                not isinstance(meaning, ActuatorCommand)
                or np.isfinite(meaning[1:2] + meaning.values).all()
            )


def test_lines_are_the_same_however_the_bytes_are_cut():
    stream = b'a,1\r\nb,2\n\n' + b'x' * 50000 + b'\ndone\rc'
    for size in (101, 4096, len(stream)):
        splitter = Splitter()
        lines = [
            line
            for i in range(0, len(stream), size)
            for line in splitter.feed(stream[i : i + size])
        ]
        assert [line[:4] for line in lines] == [b'a,1', b'b,2', b'xxxx', b'done']
        assert len(lines[2]) > protocol.LONGEST_LINE and splitter.rest == b'c'
