"""Each supply and switch, over loopback TCP or a pseudo-terminal."""

import re
import sys
from unittest import mock

import gpiod
import pytest

from adcs_ros import InputError, load_config
from adcs_ros.hardware.cage.guard import GuardState
from adcs_ros.hardware.cage.supplies import channels, real_rig
from adcs_ros.validation.errors import DeviceError
from devices import supplies
from devices.cages import axis, cage, drive, started
from waiting import wait

MAKES = {
    'rigol': ('rigol_dp832', supplies.Rigol, None, 2),
    'rigol, serial': ('rigol_dp832', supplies.SerialRigol, 'ttyUSB0', 1),
    'siglent': ('siglent_spd3303x', supplies.Siglent, None, 2),
    'keysight': ('keysight_e36312a', supplies.Keysight, None, 3),
    'keysight, clamping': ('keysight_e36312a', supplies.ClampingKeysight, None, 2),
    'kepco': ('kepco_bop', supplies.Kepco, None, 1),
    'kepco, echoing': ('kepco_bop', supplies.EchoingKepco, None, 1),
    'kepco, serial': ('kepco_bop', supplies.SerialKepco, 'ttyUSB0', 1),
    'korad': ('korad_ka3005p', supplies.Korad, 'ttyUSB0', 1),
    'zxy': ('zxy6005s', supplies.Zxy, 'ttyUSB0', 1),
}


@pytest.fixture(params=MAKES)
def one_axis(request, plug):
    dialect, make, port, channel = MAKES[request.param]
    line = plug(make(), port)
    return line, line.device.outputs[channel], cage({'x': axis(dialect, line, channel)})


def test_a_supply_is_driven_through_mishaps_and_left_off(one_axis):
    line, output, settings = one_axis
    output.set(on=True, amps=0.9, volts=5.0)  # as a crashed run left it
    guard = started(settings)
    assert line.device.is_off() and output.volts == 20
    drive(guard, [0.75, 0, 0])
    assert output.flowing() == pytest.approx(0.75, abs=2e-3)
    for mishap in ('late', 'garbled', 'absent'):
        line.device.mishaps.append(mishap)
        guard.step()
        assert not line.device.mishaps
        assert (guard.state, guard.currents(measured=True)[0]) == (
            GuardState.DRIVING,
            pytest.approx(0.75, abs=2e-3),
        )
    assert guard.close() == []
    assert line.device.is_off() and not line.device.errors


def test_a_supply_that_falls_silent_is_still_told_to_go_off(one_axis):
    line, _, settings = one_axis
    guard = started(settings)
    drive(guard, [0.2, 0, 0])
    line.device.mute = True
    with pytest.raises(DeviceError, match='axis x: .*no reply in 0.25 s'):
        guard.step()
    wait(line.device.is_off, 5)


def test_a_late_reply_is_not_taken_for_another_channels(plug):
    line = plug(supplies.Rigol())
    x, y = channels(
        cage({'x': axis('rigol_dp832', line), 'y': axis('rigol_dp832', line, 2)})
    ).values()
    line.device.outputs[1].set(on=True, amps=0.9, volts=5.0)
    x.link.identify()
    line.device.mishaps.append('late')
    assert [x.measure(), y.measure(), x.measure()] == [0.9, 0, 0.9]


def test_losing_one_axis_turns_the_others_off(plug):
    lines = {name: plug(supplies.Kepco()) for name in 'xyz'}
    guard = started(cage({name: axis('kepco_bop', line) for name, line in lines.items()}))
    drive(guard, [0.3, -0.4, 0.5])
    lines['x'].unplug()
    with pytest.raises(DeviceError, match='axis x: .*refused'):
        guard.step()
    assert lines['y'].device.is_off() and lines['z'].device.is_off()
    assert guard.close() == ['x']


def test_another_instrument_is_only_asked_its_name(plug):
    line = plug(supplies.Keysight())
    with pytest.raises(DeviceError, match='E36312A.*which is no KEPCO'):
        started(cage({'x': axis('kepco_bop', line)}))
    assert set(line.device.heard) == {'*IDN?'}


@pytest.mark.parametrize(('verb', 'works'), [('CURR', True), ('AMPS', False)])
def test_a_new_dialect_is_a_few_lines_of_data(plug, verb, works):
    line = plug(supplies.Siglent())
    mine = {
        'identity': 'SPD',
        'voltage': 'CH{channel}:VOLT {volts}',
        'current': f'CH{{channel}}:{verb} {{amps:.2f}}',
        'output_on': 'OUTP CH{channel},ON',
        'output_off': 'OUTP CH{channel},OFF',
        'measure': 'MEAS:CURR? CH{channel}',
        'error': 'SYST:ERR?',
    }
    settings = cage({'z': axis('mine', line)}, dialects={'mine': mine})
    if works:
        drive(started(settings), [0, 0, 0.5])
    else:
        with pytest.raises(DeviceError, match='refused a command: -113'):
            started(settings)
    assert line.device.outputs[1].on == works


@pytest.fixture
def bridged(plug):
    lines = {name: plug(supplies.Zxy(), f'ttyUSB{name}') for name in 'xyz'}
    bridge = plug(supplies.Bridge(lambda name: lines[name].device.flowing()), 'ttyACM0')
    axes = {name: axis('zxy6005s', line) for name, line in lines.items()}
    guard = started(cage(axes, polarity={'type': 'oresat', 'port': bridge.resource}))
    yield guard, bridge, [line.device for line in lines.values()]
    guard.close()


def test_the_oresat_bridge_reverses_at_zero_and_opens_at_the_end(bridged):
    guard, bridge, sources = bridged
    drive(guard, [0.5, -0.4, 0.3])
    assert bridge.device.state == {'x': 1, 'y': 2, 'z': 1}
    for mishap in ('late', 'garbled', 'absent'):
        bridge.device.mishaps.append(mishap)
        guard.step()
    drive(guard, [-0.5, 0.4, 0.3])
    assert bridge.device.state == {'x': 2, 'y': 1, 'z': 1}
    guard.close()
    assert not any(bridge.device.state.values()) and all(s.is_off() for s in sources)
    assert max(bridge.device.broken) <= 0.02


@pytest.mark.parametrize('trouble', ['reset', 'unplugged'])
def test_a_bridge_in_trouble_stops_the_cage(bridged, trouble):
    guard, bridge, sources = bridged
    drive(guard, [0.2, -0.2, 0.2])
    bridge.unplug() if trouble == 'unplugged' else bridge.device.obey('a')
    with pytest.raises(DeviceError, match='polarity bridge'):
        guard.step()
    assert all(source.is_off() for source in sources)


def test_relays_move_only_at_zero_current(plug, monkeypatch):
    """There is no GPIO chip to be had, so the library's line request is a stand-in."""
    line, moves = plug(supplies.Rigol()), []
    request = mock.create_autospec(gpiod.LineRequest, instance=True)
    request.set_value.side_effect = lambda pin, value: moves.append(
        (pin, value, line.device.flowing() < 0.02)
    )
    monkeypatch.setattr(
        gpiod, 'request_lines', mock.create_autospec(gpiod.request_lines, return_value=request)
    )
    relays = {'type': 'gpio', 'port': 'gpiochip', 'lines': [17, 27, 22], 'active_low': True}
    guard = started(cage({'x': axis('rigol_dp832', line)}, polarity=relays))
    drive(guard, [0.5, 0, 0])
    drive(guard, [-0.5, 0, 0])
    guard.close()
    assert moves == [(17, gpiod.line.Value.INACTIVE, True), (17, gpiod.line.Value.ACTIVE, True)]
    assert gpiod.request_lines.call_args.args[1][17, 27, 22].active_low


def test_a_file_that_is_no_gpio_chip_is_named(plug, tmp_path):
    (tmp_path / 'chip').touch()
    relays = {'type': 'gpio', 'port': str(tmp_path / 'chip'), 'lines': [1, 2, 3]}
    with pytest.raises(DeviceError, match='the relays on .*chip'):
        started(cage({'x': axis('rigol_dp832', plug(supplies.Rigol()))}, polarity=relays))


def test_a_missing_library_gives_the_command_that_installs_it(plug, monkeypatch):
    monkeypatch.setitem(sys.modules, 'pyvisa', None)
    with pytest.raises(InputError, match=r'pyvisa is not installed.*pip install.*cage'):
        real_rig(cage({'x': axis('kepco_bop', plug(supplies.Kepco()))}))


@pytest.mark.parametrize(
    ('axes', 'message'),
    [
        ('{}', 'needs a dialect and a resource'),
        ('{x: {dialect: kepco_bop}}', 'axes.x needs both'),
        ('{x: {dialect: kepko, resource: a}}', 'not one of rigol_dp832'),
        ('{x: &a {dialect: kepco_bop, resource: a}, y: *a}', 'one channel of one supply'),
        ('{x: {dialect: kepco_bop, resource: a, channel: 2}}', 'has only one'),
        ('{x: {dialect: siglent_spd3303x, resource: a, channel: 3}}', 'no channel 3'),
        ('{x: {dialect: keysight_e36312a, resource: a, channel: 2}}', 'at most 25 V and 1 A'),
        ('{x: {tesla_per_amp: 81}}', 'less than 0.1'),
    ],
)
def test_a_cage_that_cannot_be_driven_is_refused(axes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_config('table_cage', overrides=['cage.backend=scpi', f'cage.axes={axes}'])
