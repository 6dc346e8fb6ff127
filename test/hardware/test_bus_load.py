"""A sub-page is 832 words of 18 bits on the wire: 150 ms at 100 kHz, and 37 ms at 400 kHz."""

import re

import pytest

from adcs_ros.checks import bus_load
from adcs_ros.configuration.loading import Layer, resolve

GYRO = {'type': 'gyro', 'source': 'lsm6dsox', 'rate': 100}


def arrays(count, device=(), **keys):
    return {
        f'ir{n}': {'type': 'infrared', 'source': 'mlx90640', **keys}
        | {'device': {'mux_channel': n, **dict(device)}}
        for n in range(count)
    }


def configured(sensors):
    return resolve([Layer('test', {'sensors': sensors})]).sensors


@pytest.fixture
def judge(tmp_path, monkeypatch):
    def judge(sensors, clock=None):
        if clock:
            (node := tmp_path / 'i2c-1/device/of_node').mkdir(parents=True, exist_ok=True)
            (node / 'clock-frequency').write_bytes(clock.to_bytes(4, 'big'))
        (verdict,) = bus_load.judge_buses(configured(sensors))
        return verdict

    monkeypatch.setattr(bus_load, 'ADAPTERS', tmp_path)
    return judge


@pytest.mark.parametrize(
    ('clock', 'count', 'most'),
    [(100_000, 1, 4), (100_000, 2, 2), (100_000, 6, 0.5), (400_000, 1, 16), (400_000, 6, 2)],
)
def test_too_high_a_rate_is_named_with_one_that_fits(judge, clock, count, most):
    verdict = judge(arrays(count, refresh_rate=2 * most), clock)
    busy = int(re.search(r'(\d+)% busy', verdict.facts[0])[1])
    assert busy == pytest.approx(100 * count * 2 * most * 832 * 18 / clock, rel=0.03)
    assert verdict.problems and f'refresh_rate of at most {most:g}' in verdict.advice
    assert ('i2c_arm_baudrate=400000' in verdict.advice) == (clock == 100_000)
    assert not judge(arrays(count, refresh_rate=most), clock).problems


def test_the_default_fits_a_stock_bus_and_still_serves_a_higher_rate(judge):
    verdict = judge(arrays(1), 100_000)
    assert not verdict.problems and not verdict.cautions
    assert configured(arrays(1, rate=8))['ir0'].refresh_rate == 16
    assert configured({'ir': {'type': 'infrared'}})['ir'].refresh_rate == 16


def test_an_unknown_clock_is_not_reported_as_known(judge):
    verdict = judge(arrays(2))
    assert not verdict.problems and 'if it runs at 400 kHz' in verdict.facts[0]
    assert 'device.bus_clock' in verdict.cautions[0]
    assert judge(arrays(2, {'bus_clock': 1e5})).problems
    assert judge(arrays(6, refresh_rate=16)).problems


def test_other_chips_count_and_are_held_up(judge):
    assert 'gyro cannot be read for 38 ms' in judge(arrays(1) | {'gyro': GYRO}, 400_000).cautions[0]
    assert judge(arrays(1) | {'gyro': GYRO | {'rate': 400}}, 100_000).problems
    assert not judge(arrays(1) | {'gyro': GYRO | {'device': {'bus': 3}}}, 100_000).cautions


def test_a_rate_beyond_the_sub_pages_is_named(judge):
    assert 'at most 2 Hz' in judge(arrays(1, rate=4, refresh_rate=4), 400_000).cautions[0]
