"""A lab's controller on a line, behind the guard."""

import time

import numpy as np
import pytest

from adcs_ros import InputError, load_config
from adcs_ros.hardware.cage.cage_settings import CageSettings, ControllerSettings
from adcs_ros.hardware.cage.coils import Coils
from adcs_ros.hardware.cage.emulated_coils import controlled_rig
from adcs_ros.hardware.cage.guard import Guard
from adcs_ros.hardware.cage.line_controller import LineController, field_in
from adcs_ros.validation.errors import DeviceError
from devices import controllers
from devices.controllers import ROOM_UT, lines_for
from devices.lines import Tcp
from waiting import wait

WANTED_UT = np.array([30.0, -20.0, 10.0])
LINES = {'port': '/dev/ttyACM0', 'set': 'SET {x} {y} {z}', 'switch_off': 'OFF'}


def guarded(line, **keys):
    settings = CageSettings(
        backend='controller',
        controller=lines_for(line, **keys),
        reply_timeout=0.2,
        command_timeout=1,
    )
    coils = Coils(settings, None)
    controller = LineController(settings, coils)
    return Guard(settings, coils, controlled_rig(controller)), controller


def step(guard):
    guard.command(WANTED_UT * 1e-6)
    guard.step()
    time.sleep(0.03)
    return True


def drive(guard, controller):
    wait(lambda: step(guard) and np.abs(controller.answer * 1e6 - WANTED_UT).max() < 0.2, 15)


@pytest.mark.parametrize('port', [None, 'ttyACM0'], ids=['tcp', 'serial'])
@pytest.mark.parametrize(
    'manners',
    [
        {'ack': ''},
        {'ack': '{}', 'answer': 'Bx={:.2f}, By={:.2f}, Bz={:.2f} uT'},
        {'ack': 'OK 1 2 3', 'drops': 0.2},
    ],
    ids=['quiet', 'echoing', 'wordy and lossy'],
)
def test_it_is_switched_off_first_then_driven_then_seen_off(plug, port, manners):
    line = plug(controllers.LineController(**manners), port)
    loop = line.device.loop
    loop.aim([90, 0, 0])  # as an earlier run left it
    time.sleep(0.3)
    guard, controller = guarded(line)
    guard.start()
    assert line.device.heard[0] == 'OFF' and controller.rest * 1e6 == pytest.approx(
        ROOM_UT, abs=0.5
    )
    drive(guard, controller)
    assert line.device.heard[-1] in ('SET 30.000 -20.000 10.000', 'GET')
    assert guard.close() == [] and loop.is_off() and controller.seen_off


@pytest.mark.parametrize('mishap', ['late', 'garbled', 'absent'])
def test_a_bad_reply_holds_up_no_command(plug, mishap):
    line = plug(controllers.LineController(ack=''))
    guard, controller = guarded(line)
    guard.start()
    drive(guard, controller)
    line.device.mishaps.append(mishap)
    before, answers = len(line.device.loop.targets), []
    for _ in range(25):
        step(guard)
        answers += [controller.answer] * guard.answered
    wait(lambda: len(line.device.loop.targets) >= before + 25, 5)
    assert 5 < len(answers) < 25 and np.abs(np.array(answers) * 1e6 - WANTED_UT).max() < 0.3
    assert guard.close() == []


def test_a_connection_that_breaks_is_made_again_once(plug):
    line = plug(controllers.LineController())
    guard, controller = guarded(line)
    guard.start()
    drive(guard, controller)
    line.unplug()
    again = Tcp(controllers.LineController(), int(line.resource.split('::')[2]))
    try:
        wait(lambda: step(guard) and again.device.loop.is_driven(), 5)
    finally:
        again.unplug()
    with pytest.raises(DeviceError, match=r"the cage's controller at tcp://.*refused"):
        wait(lambda: not step(guard), 5)
    assert guard.close() == ['x', 'y', 'z']


def test_an_off_that_is_not_obeyed_is_seen(plug):
    line = plug(controllers.LineController())
    guard, controller = guarded(line)
    guard.start()
    drive(guard, controller)
    line.device.loop.obeys_off = False
    assert guard.close() == ['x', 'y', 'z']


def test_coils_that_have_yet_to_follow_the_first_command_are_not_taken_for_off(plug):
    line = plug(controllers.LineController(lag=10))
    line.device.loop.obeys_off = False
    guard, controller = guarded(line)
    guard.start()
    wait(lambda: step(guard) and controller.commanded is not None, 5)
    assert 'z' in guard.close() and not controller.seen_off


def test_without_a_read_off_is_sent_but_not_claimed_as_seen(plug):
    line = plug(controllers.LineController())
    guard, controller = guarded(line, read=None)
    guard.start()
    wait(lambda: step(guard) and line.device.loop.is_driven(), 5)
    assert guard.close() == [] and 'nothing confirms' in controller.release_sentence()
    wait(line.device.loop.is_off, 5)
    assert 'GET' not in line.device.heard


@pytest.mark.parametrize(
    ('keys', 'cause'), [({'read': 'READ'}, "with 'ERR 1'"), ({'unit': 'T'}, 'three numbers in T')]
)
def test_a_wrong_line_or_unit_is_named_before_any_command(plug, keys, cause):
    line = plug(controllers.LineController())
    with pytest.raises(DeviceError, match=cause):
        guarded(line, **keys)[1].prepare()
    assert not line.device.loop.targets


@pytest.mark.parametrize(
    ('line', 'field'),
    [
        ('1.5,-2,3e1', [1.5, -2, 30]),
        ('B\t+1.5\t-2.\t.5', [1.5, -2, 0.5]),
        ('X1.5Y-2Z30', None),
        ('X1.5 Y-2 Z30', [1.5, -2, 30]),
        ('{"b1": 1.5, "b2": -2, "b3": 30}', [1.5, -2, 30]),
        ('1,5 2,5 3,5', None),
        ('1.5 nan 30', None),
        ('\0?#.5 2 3', None),
    ],
)
def test_an_answer_is_three_numbers(line, field):
    found = field_in(line)
    assert (found if found is None else found.tolist()) == field


def test_templates_are_data():
    lines = ControllerSettings(**LINES | {'set': '{"b": [{z}, {y}, {x}]} %s', 'unit': 'G'})
    assert (
        lines.command_for(np.array([-1e-12, 2e-5, 1e-9])) == '{"b": [0.00001, 0.20000, 0.00000]} %s'
    )


@pytest.mark.parametrize(
    ('key', 'value', 'cause'),
    [
        ('set', '"SET {x} {y}"', 'must have {x}, {y} and {z}'),
        ('set', '"SET {x} {y} {z} {x.__class__}"', 'no other blank'),
        ('set', '"SET {x:.2f} {y} {z}"', 'no other blank'),
        ('set', r'"SET {x} {y} {z}\nON"', 'one line'),
        ('switch_off', 'OFF', 'must be in quotes'),
        ('switch_off', '"SET {x}"', 'no blank'),
        ('port', '127.0.0.1:7000', 'tcp://HOST:PORT'),
        ('port', 'udp://127.0.0.1:7000', 'tcp://HOST:PORT'),
    ],
)
def test_a_mistake_in_the_lines_is_named(key, value, cause):
    given = [
        f'cage={ {"backend": "controller", "controller": LINES} }',
        f'cage.controller.{key}={value}',
    ]
    with pytest.raises(InputError) as refusal:
        load_config('table_cage', overrides=given)
    assert cause in str(refusal.value)


def test_a_field_of_zero_is_no_off():
    def warnings(off):
        lines = LINES | {'switch_off': off, 'read': 'GET'}
        return CageSettings(backend='controller', controller=lines).switch_off_warnings(False)

    assert 'needs current' in warnings('SET 0 0.0 0')[0] and not warnings('SET 0 20 -44')


@pytest.mark.parametrize(
    ('keys', 'ack', 'always', 'if_astray'),
    [
        ({'set': 'PUT {x} {y} {z}'}, 'OK', {'set': 'ERR 1'}, {}),
        ({'set': 'PUT {x} {y} {z}', 'read': None}, 'OK', {'set': 'ERR 1'}, {}),
        ({'switch_off': 'STOP'}, 'OK', {'switch_off': 'ERR 1'}, {}),
        ({}, 'busy', {}, {'set': 'busy'}),
        ({}, 'ERR 0', {}, {'set': 'ERR 0'}),
        ({}, 'OK', {}, {}),
        ({}, '{}', {}, {}),
    ],
)
def test_a_refusal_is_quoted_with_its_key(plug, keys, ack, always, if_astray):
    guard, controller = guarded(plug(controllers.LineController(ack=ack)), **keys)
    guard.start()
    for _ in range(10):
        step(guard)
    for is_astray, replies in (False, always), (True, always | if_astray):
        found = controller.objections(is_astray)
        assert found.keys() == replies.keys()
        assert all(f"'{replies[k]}'. Check cage.controller.{k} " in found[k] for k in found)
    controller.close()
