"""Each sensor's driver, against its emulator on a register-level bus or a pseudo-terminal."""

import contextlib
import importlib.util
import json
import math
import threading
import time

import numpy as np
import pytest
import rm3100

from adcs_ros import InputError
from adcs_ros.checks.gathering import verdicts
from adcs_ros.configuration.loading import Layer, resolve
from adcs_ros.hardware.drivers import by_port, drivers_on
from adcs_ros.hardware.drivers.driver_base import keep_reading
from adcs_ros.validation.errors import DeviceError
from devices import chips
from devices.chips import ByteRegisters, invented_mlx90640
from waiting import wait

VOLTS = [0.1, 0.5, 1.0, 1.5, 2.0, 0.0]
EXPECTED = {
    'gyro': (ByteRegisters.rate, 2e-3),
    'accelerometer': (ByteRegisters.force, 0.01),
    'magnetometer': (ByteRegisters.field, 8e-7),
    'photodiodes': (VOLTS, 2e-4),
}
MAKES = {
    'lsm6dsox': (lambda: {0x6A: chips.Lsm6dsox()}, ['gyro', 'accelerometer']),
    'icm20948': (lambda: {0x69: chips.Icm20948()}, ['gyro', 'accelerometer', 'magnetometer']),
    'lis3mdl': (lambda: {0x1C: chips.Lis3mdl()}, ['magnetometer']),
    'rm3100': (lambda: {0x20: chips.Rm3100()}, ['magnetometer']),
    'ads1115': (
        lambda: {0x48: chips.Ads1115(VOLTS[:4]), 0x49: chips.Ads1115(VOLTS[4:])},
        ['photodiodes'],
    ),
    'mlx90640': (lambda: {0x33: invented_mlx90640(0)}, ['infrared']),
}


def configured(sensors):
    return resolve([Layer('test', {'sensors': sensors})])


def drivers(sensors):
    ports = by_port(configured(sensors).sensors)
    return [driver for port, sharing in ports.items() for driver in drivers_on(port, sharing)]


def array(bus, **device):
    return {'type': 'infrared', 'source': 'mlx90640', 'rate': 8, 'device': {'bus': bus, **device}}


def one_chip(i2c, source, **keys):
    wired, kinds = MAKES[source][0](), MAKES[source][1]
    device = {'bus': i2c(wired), 'address': [0x48, 0x49] if source == 'ads1115' else None}
    (driver,) = drivers(
        {
            kind: {'type': kind, 'source': source, 'rate': 50, 'device': device, **keys}
            for kind in kinds
        }
    )
    return driver, wired


def first_samples(driver):
    driver.open()
    return wait(driver.read)[0][1]


@contextlib.contextmanager
def reading(driver):
    readings, told, stop = [], [], threading.Event()

    def deliver(reading):
        readings.append((time.monotonic() - reading[0], reading[1]))

    thread = threading.Thread(
        target=keep_reading, args=[driver, deliver, lambda _, text: told.append(text), stop]
    )
    thread.start()
    try:
        yield readings, told
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize('source', [name for name in MAKES if name != 'mlx90640'])
def test_a_chip_reads_in_si_units(i2c, source):
    found = first_samples(one_chip(i2c, source)[0])
    assert list(found) == MAKES[source][1]
    for kind, value in found.items():
        assert value == pytest.approx(EXPECTED[kind][0], abs=EXPECTED[kind][1])


@pytest.mark.parametrize('source', ['lsm6dsox', 'icm20948'])
def test_the_range_and_the_unit_are_as_configured(i2c, source):
    wired = MAKES[source][0]()
    next(iter(wired.values())).rate = (math.radians(1500), 0, 0)
    gyro = {
        'type': 'gyro',
        'source': source,
        'unit': 'deg/s',
        'range': 30,
        'device': {'bus': i2c(wired)},
    }
    assert first_samples(*drivers({'gyro': gyro}))['gyro'][0] == pytest.approx(1500, rel=3e-3)


def test_a_lis3mdls_words_are_not_torn_between_two_samples(i2c):
    driver, wired = one_chip(i2c, 'lis3mdl', rate=150)
    wired[0x1C].field = (0, 0, 0)  # where noise flips the high byte
    driver.open()
    assert max(np.abs(wait(driver.read)[0][1]['magnetometer']).max() for _ in range(60)) < 2e-7


def test_an_overflow_of_the_icm20948s_compass_is_no_sample(i2c):
    driver, wired = one_chip(i2c, 'icm20948', rate=5)
    wired[0x69].field = (3e-3, 3e-3, 0)
    found = first_samples(driver)
    assert np.isnan(found['magnetometer']).all() and np.isfinite(found['gyro']).all()


@pytest.mark.parametrize(
    ('source', 'kind', 'full_scale'),
    [
        ('lsm6dsox', 'accelerometer', 4 * chips.G),
        ('icm20948', 'accelerometer', 4 * chips.G),
        ('icm20948', 'gyro', math.radians(2000)),
    ],
)
def test_a_clipped_axis_reaches_the_configured_range(i2c, source, kind, full_scale):
    """The greatest count falls just short of it, and the estimator would take that for a sample."""
    wired = MAKES[source][0]()
    (chip,) = wired.values()
    chip.force = chip.rate = (2 * full_scale, -2 * full_scale, 0.9 * full_scale)
    sensor = {'type': kind, 'source': source, 'range': full_scale, 'device': {'bus': i2c(wired)}}
    x, y, z = first_samples(*drivers({'one': sensor}))['one'] / full_scale
    assert x >= 1 and y <= -1 and z == pytest.approx(0.9, abs=2e-3)


def test_another_rm3100_driver_agrees_but_for_its_known_gain(i2c):
    driver, _ = one_chip(i2c, 'rm3100')
    ours = first_samples(driver)['magnetometer']
    assert np.multiply(rm3100.RM3100_I2C(driver.wire).magnetic, 80 / 75) == pytest.approx(
        ours * 1e6, abs=0.1
    )


@pytest.mark.parametrize('source', MAKES)
def test_a_lost_chip_is_reported_and_found_again(i2c, source):
    driver, wired = one_chip(i2c, source)
    with reading(driver) as (readings, told):
        wait(lambda: readings)
        wired.clear()
        wait(lambda: 'is lost: nothing answers' in told[-1])
        readings.clear()
        wired.update(MAKES[source][0]())  # as it is when its power returns
        wait(lambda: readings)
    assert 'reconnected to' in told[-1]
    for kind in set(readings[-1][1]) & set(EXPECTED):
        assert readings[-1][1][kind] == pytest.approx(EXPECTED[kind][0], abs=EXPECTED[kind][1])


@pytest.mark.parametrize('source', [name for name in MAKES if name != 'ads1115'])
def test_a_chip_that_answers_nonsense_is_refused(i2c, source):
    driver, wired = one_chip(i2c, source)
    next(iter(wired.values())).garbles = True
    with pytest.raises((DeviceError, RuntimeError), match='Failed to find|revision|no MLX90640'):
        driver.open()


@pytest.mark.parametrize('source', ['rm3100', 'ads1115', 'mlx90640'])
def test_a_chip_that_is_never_ready_does_not_hang(i2c, source):
    driver, wired = one_chip(i2c, source)
    next(iter(wired.values())).stalls = True
    with pytest.raises(DeviceError, match='never ready'):
        first_samples(driver)


@pytest.mark.parametrize('source', ['lsm6dsox', 'lis3mdl'])
def test_a_chip_that_resets_in_silence_is_set_up_again(i2c, source):
    driver, wired = one_chip(i2c, source)
    with reading(driver) as (readings, told):
        wait(lambda: readings)
        next(iter(wired.values())).power_up()
        wait(lambda: 'reconnected' in told[-1])
    assert 'may have lost its power' in told[-2]


def by_adafruit(driver, emissivity):
    """From a fresh copy of the library, since it keeps its calibration in the class."""
    spec = importlib.util.find_spec('adafruit_mlx90640')
    spec.loader.exec_module(library := importlib.util.module_from_spec(spec))
    driver.wire.deadline = math.inf
    theirs, raw, frame = library.MLX90640(driver.wire, driver.address), [0] * 834, [math.nan] * 768
    while np.isnan(frame).any():
        theirs._GetFrameData(raw)
        theirs._CalculateTo(raw, emissivity, theirs._GetTa(raw) - 8, frame)
    return np.reshape(frame, (24, 32))[:, ::-1].ravel()


def test_arrays_on_buses_addresses_and_multiplexers_each_agree_with_adafruits_driver(i2c):
    wired = [invented_mlx90640(seed, serial=seed) for seed in range(5)]
    muxes = {
        0x70: chips.Mux({0: {0x33: wired[0]}, 5: {0x33: wired[1]}}),
        0x71: chips.Mux({0: {0x33: wired[2]}}),
    }
    first, second = i2c(muxes | {0x34: wired[3]}), i2c({0x33: wired[4]})
    places = [
        {'mux_channel': 0},
        {'mux_channel': 5},
        {'mux_channel': 0, 'mux_address': 0x71},
        {'address': 0x34},
    ]
    found = drivers(
        {f'ir{n}': array(first, **place) for n, place in enumerate(places)}
        | {'ir4': array(second, emissivity=0.9)}
    )
    with contextlib.ExitStack() as stack:
        running = [stack.enter_context(reading(driver)) for driver in found]
        wait(lambda: all(len(readings) > 1 for readings, _ in running))
    for n, (driver, (readings, told)) in enumerate(zip(found, running, strict=True)):
        assert told[0].endswith(f'MLX90640 {n:04X}00020003')
        assert readings[-1][1][f'ir{n}'] == pytest.approx(
            by_adafruit(driver, driver.device.emissivity), abs=0.03
        )


def test_cold_space_and_a_defect_cost_only_their_own_pixels(i2c):
    chip = invented_mlx90640(0)
    chip.eeprom[64 + 40] |= 1
    for page in chip.subpages:
        page[0] = -20000 & 0xFFFF
    frame = first_samples(*drivers({'ir': array(i2c({0x33: chip}))}))['ir'].reshape(24, 32)
    assert np.argwhere(np.isnan(frame)).tolist() == [[0, 31], [1, 23]]


@pytest.mark.parametrize(
    'word',
    [lambda page: 32 * (6 + page), lambda page: 776 + 32 * page, lambda _: 768, lambda _: 831],
)
def test_a_subpage_that_is_marked_as_invalid_is_passed_over(i2c, word):
    chip = invented_mlx90640(0)
    (driver,) = drivers({'ir': array(i2c({0x33: chip}))})
    sound = first_samples(driver)['ir']
    chip.invalid_words = [word] * 2
    assert (wait(driver.read)[0][1]['ir'] == sound).all() and not chip.invalid_words


def test_only_the_words_that_melexis_names_are_marks(i2c):
    chip = invented_mlx90640(0)
    for page, words in enumerate(chip.subpages):
        words[32 * (7 - page)] = words[769] = words[100] = 0x7FFF  # the other half, unused, the Sun
    frame = first_samples(*drivers({'ir': array(i2c({0x33: chip}))}))['ir'].reshape(24, 32)
    assert np.argwhere(frame > 300).tolist() == [[3, 27]]


def test_an_array_that_gives_only_invalid_data_is_named(i2c):
    chip = invented_mlx90640(0)
    chip.invalid_words = [lambda page: 32 * page] * 100
    with pytest.raises(DeviceError, match='marks its data as invalid'):
        first_samples(*drivers({'ir': array(i2c({0x33: chip}))}))


def test_a_bus_too_slow_for_the_refresh_rate_is_named(i2c):
    chip = invented_mlx90640(0)
    chip.read_time = 0.07
    with pytest.raises(DeviceError, match='lower refresh_rate'):
        first_samples(*drivers({'ir': array(i2c({0x33: chip}))}))


def test_melexis_temperatures_while_a_second_sensor_is_open(i2c, test_data):
    folder = test_data / 'data/mlx90640'
    example = json.loads((folder / 'melexis_example.json').read_text())
    theirs = chips.Mlx90640(example['eeprom'], [example['subpage0'], example['subpage1']])
    eeprom, pages = (
        np.loadtxt(folder / f'second_{part}.csv', int, delimiter=',')
        for part in ('eeprom', 'subpages')
    )
    other = chips.Mlx90640(eeprom, sorted(pages.tolist(), key=lambda page: page[833]))
    other.control = int(pages[0, 832])
    bus = i2c({0x33: theirs, 0x34: other})
    first, second = drivers({'a': array(bus), 'b': array(bus, address=0x34)})
    first.open()
    frame = first_samples(second)['b']
    expected = np.fliplr(example['expected_degC_after_both']).ravel()
    assert wait(first.read)[0][1]['a'] == pytest.approx(expected, abs=0.01)
    assert np.nan_to_num(frame, nan=-273.15) == pytest.approx(by_adafruit(second, 1.0), abs=0.02)


def test_a_second_process_is_kept_off_the_bus(i2c):
    sensors = {
        'mag': {
            'type': 'magnetometer',
            'source': 'rm3100',
            'device': {'bus': i2c({0x20: chips.Rm3100()})},
        }
    }
    (first,), (second,) = drivers(sensors), drivers(sensors)
    first.open()
    with pytest.raises(DeviceError, match='another adcs process'):
        second.open()


def on_serial(port, **device):
    device = {'port': port, 'time_field': 0, **device}
    return {
        'gyro': {
            'type': 'gyro',
            'source': 'serial',
            'unit': 'deg/s',
            'device': device | {'fields': [1, 2, 3]},
        },
        'mag': {
            'type': 'magnetometer',
            'source': 'serial',
            'unit': 'uT',
            'device': device | {'fields': [4, 5, 6]},
        },
    }


def test_serial_lines_keep_their_own_spacing_through_garbage_and_a_replug(plug):
    line = plug(chips.Microcontroller(), 'ttyACM0')
    with reading(*drivers(on_serial(line.resource))) as (readings, told):
        wait(lambda: len(readings) > 30)
        line.device.extras = [
            b'\xff\xfe\r\n',
            b'7,8,9,9,9,9,9,9\r\n',
            b'1,x,9,9,9,9,9,9,9,9\r\n',
            b'nan,9,9,9,9,9,9,9,9,9\n',
        ]
        wait(lambda: len(readings) > 100)
        assert np.median(np.diff([t for t, _ in readings])) == pytest.approx(0.01, abs=1e-3)
        line.unplug()
        wait(lambda: 'is lost' in ' '.join(told))
        plug(chips.Microcontroller(), 'ttyACM0')
        wait(lambda: 'reconnected' in told[-1])
    assert {(values['gyro'][2], values['mag'][2]) for _, values in readings} == {(0.03, -44.0)}


@pytest.mark.parametrize(
    ('sensors', 'message'),
    [
        ({'a': array(1), 'b': array(1)}, 'a and b are both at 0x33 on /dev/i2c-1'),
        ({'a': array(1), 'b': array(1, mux_channel=2)}, 'both at 0x33'),
        ({'a': {'type': 'gyro', 'source': 'rm3100'}}, 'cannot be a sensor of type gyro'),
        ({'a': {'type': 'photodiodes', 'source': 'ads1115'}}, 'list more chips'),
        ({'a': {'type': 'gyro', 'source': 'serial'}}, 'needs device.port'),
        (
            {'a': {'type': 'gyro', 'source': 'serial', 'device': {'port': 'p', 'fields': [1]}}},
            'needs 3 entries',
        ),
        ({'a': {'type': 'gyro', 'device': {'adress': 3}}}, 'nearest valid one is "address"'),
    ],
)
def test_wiring_that_cannot_work_is_refused(sensors, message):
    with pytest.raises(InputError, match=message):
        configured(sensors)


def test_a_check_names_each_chip_and_what_is_wrong(i2c):
    imu = chips.Lsm6dsox()
    imu.force = (0, 0, -9.8)
    device = {'bus': i2c({0x6A: imu})}
    sources = {'gyro': 'lsm6dsox', 'accelerometer': 'lsm6dsox', 'magnetometer': 'lis3mdl'}
    config = configured(
        {
            kind: {'type': kind, 'source': source, 'device': device}
            for kind, source in sources.items()
        }
    )
    gyro, accelerometer, magnetometer, _axes = verdicts(config, 0.5, list)
    assert gyro.facts[0].startswith('LSM6DSOX at 0x6a') and not gyro.problems
    assert 'up is body -z' in accelerometer.facts and 'and mount' in accelerometer.problems[0]
    assert magnetometer.problems == ['nothing answers at that address']


def test_a_check_finds_an_overloaded_bus(i2c):
    sensor = array(i2c({}), bus_clock=1e5)
    found = verdicts(configured({'ir': sensor}), 0.1, list)
    bus = next(one for one in found if one.subject == sensor['device']['bus'])
    assert bus.problems and 'refresh_rate of at most 4' in bus.advice
