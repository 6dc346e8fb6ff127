import gzip

import numpy as np
import pytest

from adcs_ros import InputError, estimate, load_config, read_log

CLEAN = """t,gyro_x,gyro_y,gyro_z,mag_x,mag_y,mag_z,truth_qx,truth_qy,truth_qz,truth_qw
1700000000.0,0.1,-0.2,0.3,1e-05,2e-05,-4e-05,0,0,0,1
1700000000.5,0.4,-0.5,0.6,,,,,,,
1700000001.0,0.7,-0.8,0.9,nan,2e-05,-4e-05,0,0,1,0
"""
VARIANTS = {
    'clean': CLEAN.encode(),
    'gzipped': gzip.compress(CLEAN.encode()),
    'from savetxt': f'# {CLEAN}'.encode(),
    'marked': CLEAN.encode('utf-8-sig'),
    'utf-16, tabs': CLEAN.replace(',', '\t').replace('\n', '\r\n').encode('utf-16'),
    'utf-16, no mark': CLEAN.encode('utf-16-le'),
    'old Mac': CLEAN.replace('\n', '\r').encode(),
    'a remark on time': ('# time, rate and field\n' + CLEAN).encode(),
    'decimal commas': CLEAN.replace(',', ';').replace('.', ',').encode(),
    'spaces and capitals': CLEAN.upper().replace(',', ', ').encode(),
    'quoted': '\n'.join(
        '"' + line.replace(',', '","') + '"' for line in CLEAN.splitlines()
    ).encode(),
    'title and comments': ('Table run, 20 °C\n\n' + CLEAN.replace('\n', '\n# note\n,,\n')).encode(
        'cp1252'
    ),
    'a text column': CLEAN.replace('\n', ',remark\n').encode(),
    'short rows': CLEAN.replace(',,,,,,,', '').encode(),
    'cut off': (CLEAN + '1700000001.5,0.1,-0.').encode(),
    'dates': CLEAN.replace('170000000', '2023-11-14T22:13:2').encode(),
    'milliseconds': CLEAN.replace('0.0,', '0000,')
    .replace('0.5,0.4', '0500,0.4')
    .replace('1.0,', '1000,')
    .encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, config=None):
        (tmp_path / 'log.csv').write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_log(tmp_path / 'log.csv', config)

    return read


@pytest.mark.parametrize('name', VARIANTS)
def test_a_log_is_read_however_it_was_saved(read, name):
    log = read(VARIANTS[name])
    assert log.sensors['gyro'].t.tolist() == [1700000000, 1700000000.5, 1700000001]
    assert log.sensors['gyro'].values.tolist() == [
        [0.1, -0.2, 0.3],
        [0.4, -0.5, 0.6],
        [0.7, -0.8, 0.9],
    ]
    assert np.array_equal(
        log.sensors['mag'].values, [[1e-5, 2e-5, -4e-5], [np.nan, 2e-5, -4e-5]], equal_nan=True
    )
    assert log.truth.values.tolist() == [[0, 0, 0, 1], [0, 0, 1, 0]]
    assert bool(log.warnings) == (name == 'cut off')


@pytest.mark.parametrize(
    ('content', 'message'),
    [
        ('', 'neither a bag nor a CSV log'),
        (bytes(range(256)), 'is not text'),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], 'ended before'),
        (CLEAN.splitlines()[0], 'no rows'),
        (CLEAN.replace('1700000000.5', '#VALUE!'), 'line 3: t is "#VALUE!"'),
        (CLEAN.replace('-0.5', 'oops'), 'line 3: gyro_y is "oops"'),
        (
            CLEAN.replace('.', ','),
            'line 2: has 15 cells, but the header has 11; with decimal commas',
        ),
        (CLEAN.replace('gyro_z', 'gyro_w'), 'the column gyro_z is missing'),
        (
            CLEAN.replace('truth_qx', 'gyro_x').replace('truth', 'other'),
            'more than one column "gyro_x"',
        ),
        ('t,a,b\n1,2,3\n', 'It has the columns t, a, b'),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_log_is_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=rf'log\.csv.*{message}'):
        read(content)


def test_a_configured_sensor_that_the_log_lacks_is_a_warning(read):
    assert read(CLEAN, load_config('imu')).warnings == ['accel has no usable sample in this log.']


def test_a_header_gives_the_sensors_and_their_units(read):
    header = 'Time (ms);' + ';'.join(
        f'{name} {axis} [{unit}]'
        for name, unit in [('Gyroscope', '°/s'), ('Magnetometer', 'µT')]
        for axis in 'XYZ'
    )
    content = (header + ''.join(f'\n{10 * n};0;0;90;0;20;-44' for n in range(101)) + '\n').encode(
        'cp1252'
    )
    config = load_config(overrides=['sensors.gyro.type=gyro'])
    assert {name: s.unit for name, s in read(content).config.sensors.items()} == {
        'gyro': 'deg/s',
        'mag': 'uT',
    }
    assert estimate(read(content, config), config).q[-1] == pytest.approx(
        [0, 0, 0.5**0.5, 0.5**0.5]
    )
    told = read(content, load_config(overrides=['sensors.gyro={type: gyro, unit: rad/s}']))
    assert (
        told.config.sensors['gyro'].unit == 'rad/s'
        and 'The header has gyro in deg/s' in told.warnings[0]
    )


def test_stamps_of_an_unclear_unit_need_it_said(read):
    content = 't,gyro_x,gyro_y,gyro_z\n' + ''.join(f'{5000 + 10 * n},0,0,1\n' for n in range(4))
    with pytest.raises(InputError, match='set csv.time_unit'):
        read(content)
    assert read(content, load_config(overrides=['csv.time_unit=ms'])).sensors['gyro'].t[-1] == 5.03


def test_rows_out_of_order_give_the_same_estimates(read):
    header, *rows = CLEAN.splitlines()
    assert np.array_equal(
        estimate(read('\n'.join([header, *rows[::-1], '']))).rows, estimate(read(CLEAN)).rows
    )


def test_a_mistake_far_into_a_long_log_has_its_line(read):
    rows = [f'{n / 100},0.12345678,0.12345678,0.12345678\n' for n in range(120_000)]
    assert len(read('t,gyro_x,gyro_y,gyro_z\n' + ''.join(rows)).sensors['gyro']) == len(rows)
    with pytest.raises(InputError, match='line 120002: gyro_z is "x"'):
        read('t,gyro_x,gyro_y,gyro_z\n' + ''.join(rows) + '1200,0,0,x\n')
