"""What is peculiar to each make of supply."""

import time

import pytest

from adcs_ros import load_config
from adcs_ros.validation.errors import DeviceError
from devices import supplies
from devices.cages import GAIN, axis, cage, drive, started, step
from waiting import wait


def kepco(plug, device, port=None, **keys):
    return started(cage({'x': axis('kepco_bop', plug(device, port), **keys)}))


@pytest.mark.parametrize(
    ('model', 'lacks'),
    [('BIT 4886 36-12', ''), ('BIT 4886 36-12', 'SYST:REM.*'), ('BOP1KW 50-20 ', 'CURR:RANG.*')],
)
def test_each_generation_of_kepco_is_driven_again_after_a_pause(plug, model, lacks):
    device = supplies.SerialKepco(model, lacks)
    settings = cage({'x': axis('kepco_bop', plug(device, 'ttyS0'))}, command_timeout=0.5)
    guard = started(settings)
    for amps in (0.3, -0.3):
        drive(guard, [amps, 0, 0])
        assert device.flowing() == pytest.approx(amps, abs=5e-3)
        wait(lambda: guard.step() or device.is_off(), 5)
    assert guard.close() == []


def test_a_kepco_that_is_put_in_local_mode_still_goes_off(plug):
    guard = kepco(plug, device := supplies.SerialKepco(), 'ttyS0')
    drive(guard, [0.3, 0, 0])
    device.is_remote = False
    assert guard.close() == [] and device.is_off()


def test_a_unipolar_kepco_is_only_asked_its_name(plug):
    with pytest.raises(DeviceError, match='KLP.*which is no KEPCO BOP'):
        kepco(plug, device := supplies.Kepco('KLP 75-33-1200'))
    assert set(device.heard) == {'*IDN?'}


def test_a_kepco_crosses_quarter_scale_without_a_transient(plug):
    guard = kepco(plug, device := supplies.Kepco(), max_current=4, max_slew=50)
    drive(guard, [3.5, 0, 0])
    guard.close()
    assert device.outputs[1].peak == 3.5 and not device.transients


def test_a_voltage_beyond_a_kepcos_rating_is_refused_at_the_start(plug):
    with pytest.raises(DeviceError, match='-222.*max_voltage'):
        kepco(plug, device := supplies.Kepco(), max_voltage=50)
    assert not device.outputs[1].was_on


def test_a_current_that_a_supply_refuses_stops_the_cage(plug):
    device = supplies.Kepco()
    device.most = 0.5
    guard = kepco(plug, device)
    with pytest.raises(DeviceError, match='axis x: .*-222.*max_current'):
        wait(lambda: step(guard, [0.6, 0, 0]), 5)
    assert device.is_off()


def test_the_field_is_right_while_a_kepcos_reading_lags(plug):
    guard, errors = kepco(plug, device := supplies.Kepco()), []
    for amps in [0.1, 0.2, 0.3, 0.4, 0.5, 0.5, 0.1, -0.3, -0.3, -0.3]:
        step(guard, [amps, 0, 0])
        time.sleep(0.1)
        flowing = device.flowing()
        step(guard, [amps, 0, 0])
        errors.append(abs(guard.field()[0] / GAIN - flowing))
    assert max(errors) < 1e-3


def test_a_lagging_reading_still_shows_a_current_that_falls_short(plug):
    guard = kepco(plug, supplies.Kepco(), max_voltage=2.3)  # 0.5 A in these coils
    for _ in range(12):
        step(guard, [0.9, 0, 0])
        time.sleep(0.1)
    assert guard.currents(measured=True)[0] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize('make', [supplies.Keysight, supplies.ClampingKeysight])
def test_a_keysight_reverses_at_its_least_current(plug, make):
    line = plug(make())
    bridge = plug(
        supplies.Bridge(lambda name: line.device.flowing('xyz'.index(name) + 1)), 'ttyACM0'
    )
    axes = {name: axis('keysight_e36312a', line, n) for n, name in enumerate('xyz', 1)}
    guard = started(cage(axes, polarity={'type': 'oresat', 'port': bridge.resource}))
    drive(guard, [0.3, -0.3, 0.3])
    drive(guard, [-0.3, 0.3, 0])
    assert guard.close() == [] and line.device.is_off() and not line.device.errors
    assert max(bridge.device.broken) <= 0.02


def test_a_keysight_is_driven_whatever_modes_it_was_left_in(plug):
    line = plug(supplies.Keysight())
    device = line.device
    device.tracks, device.coupled, device.protected = True, (1, 2, 3), (1, 2, 3)
    x, y = (axis('keysight_e36312a', line, n, max_voltage=5 * n) for n in (2, 3))
    guard = started(cage({'x': x, 'y': y}))
    drive(guard, [0.3, 0.5, 0])
    assert [device.outputs[n].volts for n in (2, 3)] == [10, 15]
    assert not device.outputs[1].was_on and device.protected == (1,)  # somebody else's channel
    assert guard.close() == [] and not device.errors


@pytest.mark.parametrize(
    ('dialect', 'make', 'pair'),
    [
        ('rigol_dp832', supplies.Rigol, (1, 2)),
        ('siglent_spd3303x', supplies.Siglent, (1, 2)),
        ('keysight_e36312a', supplies.Keysight, (2, 3)),
    ],
)
def test_paired_channels_are_parted_only_if_each_has_an_axis(plug, dialect, make, pair):
    line = plug(make())
    line.device.paired = pair
    x, y = (axis(dialect, line, n, max_voltage=5 * n) for n in pair)
    started(cage({'x': x})).close()
    assert line.device.paired == pair
    started(cage({'x': x, 'y': y})).close()
    assert [line.device.outputs[n].volts for n in pair] == [5 * n for n in pair]


def wiring_warnings(axes, polarity='{type: gpio, port: chip, lines: [1, 2, 3]}'):
    keys = f'backend: scpi, program: none, axes: {{{axes}}}, polarity: {polarity}'
    config = load_config('table_cage', overrides=[f'cage={{{keys}}}'])
    return config.cage_warnings(config.start_stamp())


def test_a_rigols_joined_channels_on_polarity_switches_are_a_warning():
    def rigol(name, channel, resource='a'):
        return f'{name}: {{dialect: rigol_dp832, resource: {resource}, channel: {channel}}}, '

    (found,) = wiring_warnings(rigol('x', 1) + rigol('y', 2) + rigol('z', 3))
    assert found.startswith('Axes y and z') and 'not isolated' in found
    assert not wiring_warnings(rigol('y', 2) + rigol('z', 3), polarity='null')
    assert not wiring_warnings(rigol('x', 1) + rigol('y', 2) + rigol('z', 3, 'b'))


def test_a_zero_that_a_supply_cannot_reach_is_a_warning():
    keysight = 'x: {dialect: keysight_e36312a, resource: a, zero_current: %g}'
    assert 'raise its zero_current' in wiring_warnings(keysight % 0.002)[0]
    assert not wiring_warnings(keysight % 0.02)
