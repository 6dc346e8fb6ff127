"""Times of day without colons, against Python's own calendar."""

from datetime import datetime, timedelta, timezone

import numpy as np
import pytest

from adcs_ros import InputError, load_config, read_log

START = datetime(2024, 3, 17, 13, 57, 30, tzinfo=timezone.utc)
OF_DAY = 13 * 3600 + 57 * 60 + 30
IN_ORBIT = 'environment.orbit.kepler={epoch: 2024-03-17, semi_major_axis: 7e6, inclination_deg: 9}'


@pytest.fixture
def stamps(tmp_path):
    def stamps(header, cells, *overrides):
        rows = ''.join(f'{cell},0.1,0.2,{n}\n' for n, cell in enumerate(cells))
        (tmp_path / 'log.csv').write_text(f'{header},gyro_x,gyro_y,gyro_z\n{rows}')
        return read_log(tmp_path / 'log.csv', load_config(overrides=overrides)).sensors['gyro'].t

    return stamps


def written(form, seconds, start=START):
    return [(start + timedelta(seconds=float(s))).strftime(form) for s in seconds]


@pytest.mark.parametrize('step', [0.25, 1, 2, 7, 30, 60, 90, 600])
@pytest.mark.parametrize('unit', [[], ['csv.time_unit=s']])
@pytest.mark.parametrize(('header', 'form'), [('Date,Time', '%y%m%d,'), ('Time', '')])
def test_a_time_of_day_is_found_whatever_the_steps(stamps, header, form, step, unit):
    seconds = step * np.arange(50 if step > 100 else 200)
    cells = written(form + '%H%M%S' + '.%f' * (step < 1), seconds)
    assert stamps(header, cells, *unit) == pytest.approx(OF_DAY + seconds)


@pytest.mark.parametrize(('title', 'digits'), [('UTC', 8), ('time', 9), ('hhmmss', 9)])
def test_digits_that_follow_are_a_fraction(stamps, title, digits):
    seconds = np.arange(400) / 4
    cells = [cell[:digits] for cell in written('%H%M%S%f', seconds)]
    assert stamps(title, cells) == pytest.approx(OF_DAY + seconds)


@pytest.mark.parametrize(
    ('header', 'form', 'overrides'),
    [
        ('Date,Time', '%Y%m%d,%H%M%S', []),
        ('Date,Time', '%Y-%m-%d,%H%M%S', []),
        ('Time,Date (ddmmyy)', '%H%M%S,%d%m%y', []),
        ('Date,Time', '%y%m%d,%H%M%S', ['csv.date_order=year_first']),
        ('Date,Time', '%m%d%y,%H%M%S', []),
        ('Date,Time', '%y/%m/%d,%H:%M:%S', ['csv.date_order=year_first']),
        ('timestamp', '%Y%m%d%H%M%S', []),
        ('timestamp', '%y%m%d%H%M%S', ['csv.date_order=year_first']),
    ],
)
def test_an_orbit_gets_the_date(stamps, header, form, overrides):
    seconds = np.arange(100)
    t = stamps(header, written(form, seconds), IN_ORBIT, *overrides)
    assert t.tolist() == (START.timestamp() + seconds).tolist()


def test_a_date_with_two_readings_is_asked_for_if_it_matters(stamps):
    with pytest.raises(InputError, match='240317 .* csv.date_order to year_first or day_first'):
        stamps('Date,Time', written('%y%m%d,%H%M%S', range(100)), IN_ORBIT)


def test_midnight_passes_with_the_zeros_in_front_lost(stamps):
    start, seconds = START.replace(hour=23), np.arange(400)
    times = [int(cell) for cell in written('%H%M%S', seconds, start)]
    assert stamps('Time', times).tolist() == (OF_DAY + 36000 + seconds).tolist()
    dated = map('{},{}'.format, written('%y%m%d', seconds, start), times)
    assert stamps('Date,Time', dated).tolist() == (start.timestamp() + seconds).tolist()


@pytest.mark.parametrize(
    ('form', 'seconds', 'answer'),
    [
        ('%H%M%S', [0, 45, 200, 290, 700, 701], 'hhmmss'),
        ('%H%M%S', [0, 60, 120], 'hhmmss'),
        ('%H%M', range(0, 600, 60), 'hhmm'),
    ],
)
def test_in_doubt_it_asks(stamps, form, seconds, answer):
    cells = written(form, seconds)
    with pytest.raises(InputError, match='may be a time of day or a count; set csv.time_format'):
        stamps('Time', cells, 'csv.time_unit=s')
    t = stamps('Time', cells, f'csv.time_format={answer}')
    assert (t - t[0]).tolist() == list(seconds)
    t = stamps('Time', cells, 'csv.time_format=number', 'csv.time_unit=s')
    assert t.tolist() == list(map(int, cells))


@pytest.mark.parametrize('counts', [range(135730, 136030), [*range(30), *range(120, 150)]])
def test_a_count_of_seconds_stays_one(stamps, counts):
    assert stamps('Date,Time', (f'240317,{n}' for n in counts)).tolist() == list(counts)


def test_a_count_is_not_forced_to_be_a_time_of_day(stamps):
    with pytest.raises(InputError, match='135760, which is no time of day'):
        stamps('Time', range(135730, 135830), 'csv.time_format=hhmmss')


def test_a_separator_for_thousands_is_named(stamps):
    cells = [f'"{int(cell):,}"' for cell in written('%H%M%S', range(100))]
    with pytest.raises(InputError, match='separator for thousands'):
        stamps('Time', cells)
