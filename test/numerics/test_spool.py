import json
import re
from pathlib import Path

import numpy as np
import pytest

from adcs_ros import InputError, load_config, read_log, simulation
from adcs_ros.analysis import estimates
from adcs_ros.analysis.accuracy import KnownAttitude
from adcs_ros.cli.estimate import estimate
from adcs_ros.numerics import spool
from adcs_ros.numerics.samples import Samples
from adcs_ros.reports.curves import envelope
from logger_files import ACCEL, DEG, GYRO, LOGS, T, table, xyz


@pytest.fixture
def shrink(monkeypatch):
    """After it is called, a short log is treated as a long one is."""
    return lambda size=1024: monkeypatch.setattr(spool, 'PART_BYTES', size)


def resident_mb():
    return int(re.search(r'VmRSS:\s*(\d+)', Path('/proc/self/status').read_text())[1]) / 1000


def test_a_long_array_is_written_and_read_without_taking_the_memory():
    before, most, total = resident_mb(), 0, 0
    long = spool.spooled(np.full((2**15, 4), float(number)) for number in range(128))
    for part in spool.parts(long):
        total, most = total + part.sum(), max(most, resident_mb())
    assert long.nbytes == 2**27 and total == 2**17 * sum(range(128))
    assert most - before < 32


def test_stamps_are_put_in_order_across_parts(shrink):
    shrink(64)
    t = np.r_[np.arange(8.0, 16), np.arange(8.0), np.nan, 7, np.inf]
    assert not spool.is_rising(t[:16]) and spool.span(t) == (0, 15)
    samples = Samples(t, np.c_[np.arange(len(t)), np.ones((len(t), 3))])
    assert spool.in_stamp_order(samples).t.tolist() == sorted([*range(16), 7])
    assert KnownAttitude(samples).samples.values[:, 0].tolist() == [*range(8, 16), *range(8)]


def test_an_envelope_keeps_each_spike_and_each_gap():
    x, y = np.arange(300_000.0), np.zeros(300_000)
    x[200_003:] += 5000
    y[123_457], y[299_999] = 5, -7
    found = envelope(x, y)
    (high,), (low,), (gap,) = map(
        np.flatnonzero, (found['y'] == 5, found['low'] == -7, np.isnan(found['y']))
    )
    assert len(found['x']) < 21_000 and np.nansum(np.abs([found['y'], found['low']])) == 12
    assert found['x'][high] <= 123_457 <= found['until'][high] and found['until'][low] == x[-1]
    assert (found['until'][gap - 1], found['x'][gap + 1]) == (200_002, 205_003)


def test_a_bag_gives_the_same_results_from_scratch_files(tmp_path, shrink):
    config = load_config('orbit', overrides=['sensors.mag.time_offset=0.05'])
    simulation.write_bag(simulation.simulate(config, 200), tmp_path / 'bag')
    estimate([tmp_path / 'bag'], tmp_path / 'whole')
    shrink()
    estimate([tmp_path / 'bag'], tmp_path / 'parts')
    whole, parts = (
        [(tmp_path / folder / name).read_text() for name in ('estimate.csv', 'summary.json')]
        for folder in ('whole', 'parts')
    )
    assert whole[0] == parts[0]
    for key in ('rms_deg', 'max_deg', 'within_3_sigma', 'nees', 'settled_from', 'estimates'):
        assert json.loads(parts[1])[key] == pytest.approx(json.loads(whole[1])[key], rel=1e-12)


@pytest.mark.parametrize(
    'logger', ['past midnight', 'Xsens DOT', 'Xsens MTw', 'a unit for each column', 'rostopic']
)
def test_a_table_gives_the_same_samples_from_scratch_files(tmp_path, shrink, logger):
    (path := tmp_path / 'log.csv').write_text(LOGS[logger], 'utf-8')
    whole = read_log(path)
    shrink(400)  # so that a clock starts again just where a part does
    for name, samples in read_log(path).sensors.items():
        np.testing.assert_array_equal(samples.t, whole.sensors[name].t)
        np.testing.assert_array_equal(samples.values, whole.sensors[name].values)


def test_a_long_tables_unit_is_found_where_it_moves(tmp_path, shrink):
    t, still = np.r_[T - 6, T - 3, T], np.ones((2 * len(T), 1))
    rows = t, np.r_[0 * still * DEG[0], DEG], np.r_[still * ACCEL[0], ACCEL]
    (path := tmp_path / 'log.csv').write_text(table('t,' + xyz('g?', 'a?'), *rows))
    shrink(GYRO.nbytes)
    assert read_log(path).config.sensors['gyro'].unit == 'deg/s'


def test_a_gap_is_found_between_parts_and_a_long_log_has_none(tmp_path, shrink):
    shrink(64)
    days = 1.7e9 + np.arange(len(T)) * 86400.0 + 0.5
    (path := tmp_path / 'log.csv').write_text(table('t (s),' + xyz('gyro_?'), days, GYRO))
    assert len(read_log(path).sensors['gyro']) == len(T)
    days[80:] += 30 * 86400
    path.write_text(table('t (s),' + xyz('gyro_?'), days, GYRO))
    with pytest.raises(InputError, match='31 days pass'):
        read_log(path)


def test_a_mistake_is_named_even_if_only_a_late_stretch_shows_it(tmp_path, monkeypatch):
    t, still = np.r_[T - 6, T - 3, T], np.ones((2 * len(T), 1))
    rows = t, np.r_[0 * still * DEG[0], DEG], np.r_[still * ACCEL[0], ACCEL]
    (path := tmp_path / 'log.csv').write_text(table('t,' + xyz('gyro_?', 'accel_?'), *rows))
    monkeypatch.setattr(estimates, '_AUDITED_SAMPLES', len(T))
    assert any('unit: deg/s' in text for text in estimates.estimate(read_log(path)).warnings)
