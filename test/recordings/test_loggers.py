import contextlib
import gzip
import io
import os
import zipfile
from datetime import timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import adcs_ros
from adcs_ros import InputError, load_config, read_log
from adcs_ros.cli.estimate import estimate
from adcs_ros.configuration.loading import read_layers
from adcs_ros.recordings.attitudes import read_attitudes
from adcs_ros.recordings.reading import read_layered
from adcs_ros.recordings.tables.dates import seconds
from adcs_ros.validation import limits
from logger_files import (
    ACCEL,
    ATTITUDE,
    COUNT,
    DEG,
    GYRO,
    LOGS,
    MAG,
    Q_Y_UP,
    START,
    UNIX,
    G,
    Q,
    T,
    motive,
    table,
    written,
    xyz,
)

IMU = xyz('g?', 'a?')
WITH_FIELD = {'Arduino', 'a unit for each column', 'WitMotion', 'Physics Toolbox', 'x-IMU3', 'PX4'}
WITH_FIELD |= {'OpenLog Artemis', 'Sensor Logger'} | {name for name in LOGS if 'Xsens' in name}
NOISE = np.random.default_rng(0).normal(size=(2, len(T), 3))


@pytest.fixture
def save(tmp_path):
    """Writes one file, or a folder from a dict."""

    def save(content, name='log.csv'):
        if isinstance(content, dict):
            for file, text in content.items():
                save(text, f'log/{file}')
            return tmp_path / 'log'
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def read(path, *overrides):
    return read_layered(path, read_layers([], overrides))


def assert_is_the_motion(log, with_field=False):
    found = {
        sensor.type: sensor.in_body_si(log.sensors[name], log.config.world())
        for name, sensor in log.config.sensors.items()
    }
    expected = {'gyro': GYRO, 'accelerometer': ACCEL} | (
        {'magnetometer': MAG} if with_field else {}
    )
    assert len(log.sensors) == len(expected)
    for kind, values in expected.items():
        np.testing.assert_allclose(found[kind].values, values, rtol=1e-9, atol=1e-14)
        np.testing.assert_allclose(found[kind].t - found[kind].t[0], T, atol=1e-6)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def archive(files, packing=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), 'w', packing) as packed:
        for name, content in files.items():
            packed.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize('logger', LOGS)
def test_each_loggers_files_give_the_same_motion(save, logger):
    log = read(save(LOGS[logger]))
    assert_is_the_motion(log, logger in WITH_FIELD)
    assert not log.warnings
    assert bool(log.truth) == logger.startswith(('EuRoC', 'Motive'))
    if log.truth:
        assert (Rotation.from_quat(log.truth.values) * ATTITUDE.inv()).magnitude().max() < 1e-9


def test_one_line_says_what_was_taken_for_what_and_another_what_was_skipped(save):
    assert read(
        save({'imu.txt': LOGS['Arduino'], 'photo.jpg': b'\0', 'notes.txt': 'Hi'})
    ).notes == [
        'millis as the time (in ms); gx, gy, gz as gyro in deg/s (by its size); ax, ay, az as '
        'accel in g (by its size); mx, my, mz as mag in uT (by its size)',
        'to skip notes.txt, photo.jpg',
    ]


def test_a_presets_sensors_are_found_by_their_type(save):
    assert_is_the_motion(read_log(save(LOGS['Arduino']), load_config('imu')), with_field=True)


def test_a_log_in_our_own_form_is_taken_at_its_word(save):
    header = 't,' + xyz('gyro_?', 'accel_?', 'm?', 'vicon_q?') + ',vicon_qw'
    log = read(save(table(header, T, DEG, ACCEL / G, MAG, Q)))
    assert {name: sensor.to_si for name, sensor in log.config.sensors.items()} == {
        'gyro': 1,
        'accel': 1,
    }
    assert log.truth is None and log.notes[1].startswith('to leave out mx, my, mz')


def test_columns_without_a_header_are_named_by_number(save):
    sensors = 'sensors={gyro: {type: gyro, columns: [1, 2, 3]}, '
    sensors += 'a: {type: accelerometer, columns: [4, 5, 6]}}'
    for delimiter in ',', ' ':
        path = save(table('', T, DEG, ACCEL, delimiter=delimiter))
        assert_is_the_motion(read(path, 'csv.time=0', sensors))
        assert_is_the_motion(read(path, 'csv.rate=50', sensors))


def test_files_with_the_same_columns_are_told_apart_by_their_names(save):
    folder = save({'Gyroscope.csv': table('', T, GYRO), 'Accelerometer.csv': table('', T, ACCEL)})
    sensors = 'sensors={w: {type: gyro, columns: [1, 2, 3]}, '
    sensors += 'a: {type: accelerometer, columns: [1, 2, 3]}}'
    assert_is_the_motion(read(folder, 'csv.time=0', sensors))


def test_an_uptime_that_could_be_a_recent_date_is_pointed_out(save):
    path = save(table('t,' + xyz('gyro_?'), 17 * 10**8 + 20_000 * COUNT, GYRO))
    assert 'are 20000 s apart' in read(path).warnings[0]


def test_an_acceleration_without_gravity_is_left_out_with_the_reason(save):
    files = {name: LOGS['Sensor Logger'][name] for name in ('Gyroscope.csv', 'Accelerometer.csv')}
    log = read(save(files))
    assert list(log.sensors) == ['gyro'] and 'Accelerometer.csv read no gravity' in log.warnings[0]


def test_a_counter_shows_where_samples_were_lost(save):
    kept = (COUNT < 40) | (COUNT > 60)
    path = save(table(f'sample,{IMU}', COUNT[kept] + 7, GYRO[kept], ACCEL[kept]))
    assert read(path, 'csv.rate=50').sensors['gyro'].t == pytest.approx(T[kept])


@pytest.mark.parametrize(('unit', 'bias', 'noise'), [('rad/s', 0.01, 0.002), ('deg/s', 1, 0.1)])
def test_a_gyro_at_rest_shows_its_unit_by_its_bias(save, unit, bias, noise):
    path = save(table(f't,{IMU}', T, bias + noise * NOISE[0], [0, 0, G] + 0.03 * NOISE[1]))
    assert read(path).config.sensors['gyro'].unit == unit


DOUBTS = {
    'no time': (table(IMU, GYRO, ACCEL), 'csv.rate=50'),
    'whole seconds': (table(f'Time,{IMU}', written('%H:%M:%S'), GYRO, ACCEL), 'csv.rate=50'),
    'ticks': (table(f'ticks,{IMU}', 20 * COUNT, GYRO, ACCEL), 'csv.time_unit=ms'),
    'an uptime in us': (
        table(f'timestamp,{IMU}', 5 * 10**8 + 20_000 * COUNT, GYRO, ACCEL),
        'csv.time_unit=us',
    ),
    'an uptime in ns': (
        table(f'timestamp,{IMU}', 7 * 10**14 + 20_000_000 * COUNT, GYRO, ACCEL),
        'csv.time_unit=ns',
    ),
    'two clocks': (table(f'rx_time,tx_time,{IMU}', T * 1.1, T, GYRO, ACCEL), 'csv.time=tx_time'),
    'two gyros': (
        table('t,' + xyz('g?1', 'g?2', 'a?'), T, -GYRO, GYRO, ACCEL),
        'sensors.gyro.columns=[gx2, gy2, gz2]',
    ),
    'two dates': (
        table(f'Time,{IMU}', written('%d/%m/%y %H:%M:%S.%f', START.replace(day=1)), GYRO, ACCEL),
        'csv.date_order=day_first',
    ),
    'two bodies': (
        {'imu.csv': table(f't,{IMU}', T, GYRO, ACCEL), 'take.csv': motive(('a', Q), ('b', Q))},
        f'csv.truth=[{xyz("Rigid Body b Rotation @")}, Rigid Body b Rotation W]',
    ),
    'two sheets': (
        workbook(**{n: [['t', *IMU.split(',')], *np.c_[T, GYRO, ACCEL].tolist()] for n in 'ab'}),
        'csv.sheet=b',
    ),
}


@pytest.mark.parametrize('doubt', DOUBTS)
def test_a_real_ambiguity_is_refused_with_the_key_that_settles_it(save, doubt):
    content, setting = DOUBTS[doubt]
    with pytest.raises(InputError, match=rf'{setting.partition("=")[0]}\b'):
        read(save(content))
    assert_is_the_motion(read(save(content), setting))


@pytest.mark.parametrize(
    ('name', 'gyro', 'accel'),
    [
        ('gyro', [0, 0, 0.5] + 0.002 * NOISE[0], [0, 0, G] + 0.03 * NOISE[1]),  # about the vertical
        ('gyro', DEG * 131, ACCEL),
        ('accel', GYRO, ACCEL / G * 16384),
    ],
)
def test_a_unit_that_nothing_shows_is_not_guessed(save, name, gyro, accel):
    with pytest.raises(InputError, match=f'set sensors.{name}.unit'):
        read(save(table(f't,{IMU}', T, gyro, accel)))


@pytest.mark.parametrize(
    'text',
    [
        '2024-03-25T14:03:07.25+02:00',
        '2024/3/25 12:03:07,250',
        '2024-085T12:03:07.25Z',
        '25.03.2024 12:03:07.25',
        '25-Mar-2024 12:03:07.25 UTC',
        'March 25, 2024 12:03:07.25 PM',
        '25/03/24 12:03:07:250',
    ],
)
def test_a_date_is_read_as_people_write_it(text):
    assert (
        seconds(text, day_first=True)
        == START.replace(hour=12, minute=3, second=7).timestamp() + 0.25
    )


def test_a_workbook_may_have_a_sheet_for_each_sensor_and_dates_in_its_cells(save):
    moments = [START.replace(tzinfo=None) + timedelta(seconds=t) for t in T]

    def rows(values):
        body = [[None, at, *row] for at, row in zip(moments, values.tolist(), strict=True)]
        return [['Run 3'], [], [None, 'When', 'x', 'y', 'z'], *body, [None] * 7 + ['a side note']]

    log = read(save(workbook(About=[['Table run']], Gyro=rows(DEG), Accel=rows(ACCEL)), 'a.xlsx'))
    assert_is_the_motion(log)
    assert log.sensors['gyro'].t == pytest.approx(UNIX, abs=1e-6, rel=0)
    assert log.notes[1] == 'to skip a.xlsx[About]'


def test_an_archive_is_read_as_a_folder(save):
    assert_is_the_motion(read_log([save(archive(LOGS['phyphox']), 'export.zip')]))


def test_motive_is_a_truth_to_score_against(save):
    path = save(motive(('table', Q_Y_UP)))
    assert adcs_ros.score(path, T, Q)['rms_deg'] < 1e-6
    told = read_log(path, load_config(overrides=['truth={mode: mocap, mocap: {up: z}}']))
    assert adcs_ros.score(told, T, Q_Y_UP)['rms_deg'] < 1e-6


def test_a_loggers_own_attitude_can_be_scored(save):
    found = read_attitudes(save(LOGS['x-IMU3']['Quaternion.csv']))
    assert found.samples.values.tolist() == Q.tolist()


def test_files_on_two_clocks_are_pointed_out(save):
    files = {'imu.csv': table(f't,{IMU}', UNIX, GYRO, ACCEL), 'take.csv': motive(('a', Q))}
    assert 'truth (0 to 2.98 s) never meet those of gyro' in read(save(files)).warnings[0]


def test_a_damaged_file_beside_the_others_is_named_with_its_cause(save):
    log = read(save(LOGS['phyphox'] | {'Magnetometer.csv.gz': b'\x1f\x8b\x08'}))
    assert 'Magnetometer.csv.gz: Compressed file ended' in log.warnings[0]


def _with_sheet(rows):
    book = zipfile.ZipFile(io.BytesIO(workbook(a=[[1]])))
    files = {name: book.read(name) for name in book.namelist()}
    name = 'xl/worksheets/sheet1.xml'
    return archive(files | {name: files[name].replace(b'</sheetData>', rows + b'</sheetData>')})


REFUSED = {
    'an archive that unpacks': (lambda: archive({'a.csv': '0,0\n' * 2**20}), 'unpacks to over'),
    'a sheet that unpacks': (lambda: _with_sheet(b' ' * 2**23), 'unpacks to over'),
    'a sheet of empty cells': (
        lambda: _with_sheet(b'<row><c r="XFD2"><v>1</v></c></row>' * 200),
        'unpacks to over',
    ),
    'bad XML': (lambda: _with_sheet(b'<row'), 'is damaged'),
    'cut off': (lambda: workbook(a=[[1]])[:900], 'not a zip file'),
    'bzip2': (lambda: archive({'a.csv': '0'}, zipfile.ZIP_BZIP2), 'unpack it first'),
    'xls': (lambda: b'\xd0\xcf\x11\xe0' + bytes(99), 'save it as .xlsx or CSV'),
    'wide': (lambda: '1 ' * (limits.COLUMNS + 1), 'more than 20,000 columns'),
    'many files': (
        lambda: archive({f'{n}.csv': '' for n in range(limits.TABLES + 1)}),
        'at most 1,000 files',
    ),
    'thousands': (
        lambda: table(f'millis,{IMU}', [f'"{1500 + 20 * n:,}"' for n in COUNT], GYRO, ACCEL),
        'millis has "1,500"',
    ),
    'two devices': (
        lambda: table(f't,DeviceName,{IMU}', T, ['left', 'right'] * 75, GYRO, ACCEL),
        'DeviceName is "left" in some and "right" in others',
    ),
    'a packed file that unpacks': (
        lambda: gzip.compress(b't gx gy gz\n' + b'0 0 0 0\n' * 2**20),
        'unpacks to over',
    ),
    'a long line in an archive': (
        lambda: archive({'a.csv': '1' * 2**22}, zipfile.ZIP_STORED),
        'has a line of over',
    ),
    'two runs': (lambda: dict.fromkeys(['a.csv', 'b.csv'], LOGS['Arduino']), 'files of one log'),
    'no table': (lambda: {'notes.md': 'Hi'}, 'holds no .mcap, .db3 or .bag file, and no CSV log'),
}


@pytest.mark.parametrize('name', REFUSED)
def test_what_is_no_log_is_refused_with_its_cause(save, name):
    content, cause = REFUSED[name]
    with pytest.raises(InputError, match=cause):
        read(save(content()))


def test_the_command_takes_several_files_and_overwrites_none(save, capsys):
    folder = save(LOGS['phyphox'] | {'estimate.csv': LOGS['Motive, y up']['take.csv']})
    with pytest.raises(InputError, match='estimate.csv would be overwritten'):
        estimate([folder], folder)
    estimate([folder / 'Gyroscope.csv', folder / 'Accelerometer.csv'], folder / 'out')
    assert 'X, Y, Z of Gyroscope.csv as gyro in rad/s' in capsys.readouterr().out
    last = np.loadtxt(folder / 'out/estimate.csv', delimiter=',', skiprows=1)[-1]
    assert Rotation.from_quat(last[1:5]).inv().apply([0, 0, G]) == pytest.approx(ACCEL[-1], abs=0.2)


PIECES = [*',;\t "#\n:/[(xw0-', '', 'nan', '1e999', '1e308', 'time', '12:00', '1/2/24', '\n\n', '²']


@settings(max_examples=int(os.environ.get('ADCS_FUZZ', 100)), deadline=None)
@given(
    st.sampled_from([name for name, content in LOGS.items() if isinstance(content, str)]),
    st.integers(1, 20),
    st.lists(
        st.tuples(st.integers(0, 600), st.integers(0, 9), st.sampled_from(PIECES)), max_size=6
    ),
)
def test_a_mangled_table_is_read_or_refused(tmp_path_factory, logger, lines, edits):
    text = ''.join(LOGS[logger].splitlines(keepends=True)[:lines])
    for at, length, piece in edits:
        text = text[:at] + piece + text[at + length :]
    (path := tmp_path_factory.getbasetemp() / 'mangled.csv').write_bytes(text.encode())
    with contextlib.suppress(InputError):
        log = read_log(path)
        assert all(len(one.t) == len(one.values) for one in log.sensors.values())
