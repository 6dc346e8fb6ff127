"""A lab's own controller, on a line and as a ROS node: the safety rules, and the field's proof."""

import json
import os
import re
import signal
import sys
import time

import numpy as np
import pytest
import yaml
from rclpy.time import Time
from sensor_msgs.msg import MagneticField
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from controller_node import LATCHED, ControllerNode
from devices.controllers import ROOM_UT, LineController, lines_for
from live_runs import node_command
from waiting import wait

PROMISED = 5  # s
BY_HAND = 'SWITCH IT OFF BY HAND'
KNOWN_ROOM = 'environment.lab.field=[0, 2e-5, -4.4e-5]'
both = pytest.mark.parametrize('backend', ['controller', 'external'])


class Bench:
    def __init__(self, backend, plug, overlay, cage, behaviour):
        self.topic = 'cage/request' if backend == 'external' else 'cage/command'
        cage = {'backend': backend, 'command_timeout': 1.5} | cage
        if backend == 'external':
            self.line = self.device = ControllerNode(**behaviour)
        else:
            self.line = plug(LineController(**behaviour))
            self.device, cage['controller'] = self.line.device, lines_for(self.line)
        self.loop, self.config = self.device.loop, overlay(cage=cage)


@pytest.fixture
def bench(backend, plug, overlay, own_domain):
    made = []

    def make(cage=None, **behaviour):
        made.append(Bench(backend, plug, overlay, cage or {}, behaviour))
        return made[-1]

    yield make
    for one in made:
        one.line.unplug()


@pytest.fixture
def commander(probe):
    def on(topic):
        publisher = probe.node.create_publisher(MagneticField, topic, 1)

        def send(microtesla, age=0.0):
            message = MagneticField()
            message.header.stamp = Time(seconds=time.time() - age).to_msg()
            field = message.magnetic_field
            field.x, field.y, field.z = np.multiply(microtesla, 1e-6)
            publisher.publish(message)
            probe.pause(0.05)
            return True

        return send

    return on


def sweep(start, lab, *words):
    run = start('--config', lab.config, '--config', 'cage_sweep', *words)
    wait(lab.loop.is_driven)
    return run


@both
def test_limits_bad_commands_a_pause_and_the_stop(probe, commander, start, bench):
    """With no program, and in a room whose field we are not told."""
    axis = {'max_current': 1, 'max_slew': 1}
    lab = bench({'program': 'none', 'axes': dict.fromkeys('xyz', axis)})
    run, send, loop = start('--config', lab.config), commander(lab.topic), lab.loop
    enabled = probe.listen(Bool, 'cage/enabled', LATCHED)
    probe.until(lambda: send([np.nan, 0, 0]) and 'is ignored' in run.output())
    for _ in range(10):
        send([2e6, 0, 0]), send([30, 0, 0], age=60)
    assert not loop.targets and [one.data for one in enabled] == [False]

    probe.until(lambda: send([500, -20, 10]) and loop.field()[0] > 80)
    targets = np.array([target for _, target in loop.targets])
    assert targets[-1] == pytest.approx([81, -20, 10], abs=0.01)  # 1 A, at 81 µT/A
    assert np.abs(np.diff(targets, axis=0, prepend=0)).max() <= 8.11  # 1 A/s, in steps of 0.1 s
    probe.until(loop.is_off, PROMISED)
    probe.until(lambda: send([30, -20, 10]) and np.abs(loop.field() - [30, -20, 10]).max() < 0.1)

    stop = probe.call(Trigger, 'cage/emergency_stop')
    assert stop.success and stop.message.startswith('off') and loop.is_off()
    count = len(loop.targets)
    for _ in range(20):
        send([30, -20, 10])
    assert len(loop.targets) == count and loop.targets[-1][1] == pytest.approx([30, -20, 10])
    assert [one.data for one in enabled] == [False, True, False, True, False]
    run.ctrl_c()
    assert ('only the controller can switch off' in run.output()) == (lab.topic == 'cage/request')


@pytest.mark.parametrize('backend', ['external'])
@pytest.mark.parametrize('knows_room', [True, False])
def test_a_controller_that_only_follows_commands(probe, start, bench, knows_room):
    lab = bench()
    lab.loop.obeys_off = False
    run = sweep(start, lab, *['--set', KNOWN_ROOM] * knows_room)
    stop = probe.call(Trigger, 'cage/emergency_stop')
    assert stop.success == knows_room == (BY_HAND not in stop.message)
    assert (lab.loop.targets[-1][1] == pytest.approx(ROOM_UT)) == knows_room
    run.ctrl_c(code=0 if knows_room else 1)


@both
@pytest.mark.parametrize(
    ('target', 'number', 'code'),
    [
        ('command', signal.SIGTERM, 0),
        ('command', signal.SIGHUP, 0),
        ('command', signal.SIGKILL, -9),
        ('command', signal.SIGSTOP, 1),
        ('cage', signal.SIGKILL, 1),
        ('cage', signal.SIGSTOP, 1),
        ('cage', signal.SIGTSTP, 1),
    ],
    ids=lambda value: getattr(value, 'name', value),
)
def test_no_signal_leaves_a_controller_on(start, bench, target, number, code):
    lab = bench({'program': 'orbit'})
    run = start(
        '--config', 'table_cage', '--config', lab.config, '--only', 'truth', '--only', 'cage'
    )
    wait(lab.loop.is_driven)
    os.kill(run.nodes().get(target, run.process.pid), number)
    # Only the watchdog of a controller's node has to start ROS first.
    by_watchdog = target == 'cage' and number != signal.SIGTSTP
    wait(lab.loop.is_off, 20 if by_watchdog and lab.topic == 'cage/request' else PROMISED)
    run.process.send_signal(signal.SIGCONT)
    assert run.process.wait(60) == code and BY_HAND not in run.output()
    assert ('The cage node was lost' in run.output()) == by_watchdog
    if code >= 0:
        assert run.summary()['outcome'] == ('failed' if code else 'complete')


@both
def test_a_cage_node_goes_off_when_its_starter_ends(commander, spawn, bench):
    lab = bench({'command_timeout': 9})
    starter = spawn('sh', '-c', '"$@"; exit', 'sh', *node_command('cage', lab.config))
    send = commander(lab.topic)
    wait(lambda: send([30, 0, 0]) and lab.loop.is_driven())
    starter.process.kill()
    wait(lambda: send([30, 0, 0]) and lab.loop.is_off(), PROMISED)


@both
@pytest.mark.parametrize('trouble', ['mute', 'gone', 'runaway'])
def test_a_controller_that_fails_is_named_and_fails_the_run(start, bench, trouble):
    lab = bench({'axes': {name: {'max_current': 1} for name in 'xyz'}})
    run = sweep(start, lab)
    if trouble == 'gone':
        lab.line.unplug()
    elif trouble == 'mute':
        lab.device.mute = True
    else:
        lab.loop.gain = 10
    assert run.process.wait(60) == 1
    summary, page = run.summary(), (run.out / 'report.html').read_text('utf-8')
    assert summary['outcome'] == 'failed' and "the cage's controller" in summary['failure']
    assert (BY_HAND in summary['failure']) == (trouble != 'runaway')
    assert page.partition('<h1')[2].partition('>')[2].startswith('The run FAILED')
    assert lab.loop.is_off() == (trouble != 'gone')


@both
@pytest.mark.parametrize('limit', [np.inf, 15], ids=['sound', 'saturating'])
def test_the_field_is_proved_live_and_in_a_replay(adcs, start, bench, backend, limit):
    lab = bench({'speed': 10}, limit=limit, **{'drops': 0.03} if backend == 'controller' else {})
    asked = ['--set', 'requirements.field_ut=1', '--duration', '8']
    run = start('--config', 'table_cage', '--config', lab.config, *asked)
    is_sound = limit == np.inf
    assert run.process.wait(120) == (0 if is_sound else 1)
    summary = run.summary()
    cage = summary['cage']
    assert summary['outcome'] == 'complete' and cage['measured_by'] == "the controller's answer"
    assert summary['requirements']['field']['passed'] == is_sound
    assert {sensor['condition'] for sensor in summary['sensors'].values()} == {'ok'}
    assert ' is silent' not in run.output() and not summary['findings']
    assert "Field, by the controller's answer" in run.output()
    assert ('cage: the field is up to' in run.output()) != is_sound
    if is_sound:  # its own lag is 0.15 s, and a command takes up to a step to reach it
        assert 0.1 < cage['lag_s'] < 0.6 and cage['out_of_reach_s'] == 0
    else:  # the orbit's field is about 25 µT on z
        assert cage['rms_ut'] == pytest.approx(10, abs=2) and cage['out_of_reach_s'] > 3
    assert adcs('estimate', run.out / 'bag', '--out', run.out / 'again').returncode == 0
    assert json.loads((run.out / 'again/summary.json').read_text())['cage'] == cage


@pytest.mark.parametrize('backend', ['external'])
def test_a_controller_that_measures_nothing_proves_nothing(start, bench):
    lab = bench(answers=False)
    asked = ['--set', 'requirements.field_ut=1', '--duration', '4']
    run = start('--config', 'table_cage', '--config', lab.config, *asked)
    assert run.process.wait(120) == 1
    summary = run.summary()
    assert summary['outcome'] == 'complete' and summary['sensors']['mag']['fused'] > 10
    assert [summary['cage'][key] for key in ('rms_ut', 'max_ut', 'lag_s')] == [None] * 3
    assert 'Field FAILS: nothing measured the field' in run.output()


@pytest.mark.parametrize('backend', ['controller'])
def test_a_field_by_hand_is_followed_in_a_replay(adcs, probe, commander, start, bench, tmp_path):
    (tmp_path / 'fields.csv').write_text('t,x_uT,y_uT,z_uT\n0,10,0,20\n100,10,100,20\n')
    lab = bench({'program': 'fields.csv', 'speed': 2})
    run, by_hand = start('--config', lab.config), commander('cage/manual')
    wait(lambda: len(lab.loop.targets) > 30)
    assert lab.loop.targets[0][1] == pytest.approx([10, 0, 20], abs=0.5)  # it waited for the coils
    (early, first), (late, last) = lab.loop.targets[5], lab.loop.targets[-1]
    assert (last[1] - first[1]) / (late - early) == pytest.approx(2, rel=0.15)
    count = len(lab.loop.targets)
    # These travel slowly, so the first are stamped before the last that the program sent.
    probe.until(lambda: by_hand([-40, 0, 0], age=0.2) and len(lab.loop.targets) > count + 50)
    assert lab.loop.target == pytest.approx([-40, 0, 0])
    run.ctrl_c()
    assert run.summary()['cage']['max_ut'] < 2 and run.summary()['cage']['judged_s'] > 3


@both
def test_a_sweep_measures_the_room_with_the_controller_off(adcs, start, bench):
    lab = bench()
    wrong = ['--set', 'environment.lab.field=[5e-6, 1.5e-5, -4e-5]', '--duration', '13']
    run = sweep(start, lab, *wrong)
    assert run.process.wait(120) == 0
    done = adcs('calibrate', 'cage', run.out / 'bag', '--out', run.out / 'cage.yaml')
    assert done.returncode == 0, done.stderr
    found = yaml.safe_load((run.out / 'cage.yaml').read_text('utf-8'))
    assert np.array(found['environment']['lab']['field']) * 1e6 == pytest.approx(ROOM_UT, abs=0.1)
    assert list(found['cage']) == ['lag'] and 0.1 < found['cage']['lag'] < 0.4


def test_a_run_without_its_controller_fails(start):
    run = start('--config', 'table_cage', '--set', 'cage.backend=external')
    run.wait_for('Warning: cage: there is no cage controller')
    run.ctrl_c(1)
    summary = run.summary()
    assert summary['outcome'] == 'failed' and 'no cage controller' in summary['failure']
    assert summary['sensors']['cage/field']['received'] == 0 and not summary['findings']


@both
def test_a_check_finds_the_controller_or_fails_and_energises_nothing(spawn, bench):
    lab = bench()
    words = [sys.executable, '-m', 'adcs_ros', 'check', '--duration=1', '--config=table_cage']
    check = spawn(*words, '--config', lab.config)
    assert check.process.wait(60) == 0 and 'cage          ok' in check.output()
    measured = re.search(r'\((\S+), (\S+), (\S+)\) µT', check.output()).groups()
    assert list(map(float, measured)) == pytest.approx(ROOM_UT, abs=0.25)  # it has noise
    assert not lab.loop.targets
    lab.line.unplug()
    check = spawn(*words, '--config', lab.config)
    assert check.process.wait(60) == 1 and 'cage          PROBLEM' in check.output()


def test_a_refused_set_is_quoted_even_in_a_sweep(start, plug, overlay):
    line = plug(LineController())
    cage = {'backend': 'controller', 'controller': lines_for(line, set='PUT {x} {y} {z}')}
    run = start('--config', overlay(cage=cage), '--config', 'cage_sweep')
    run.wait_for("with 'ERR 1'. Check cage.controller.set")
    run.process.send_signal(signal.SIGINT)
    assert run.process.wait(60) == 0 and line.device.loop.is_off()
    assert sum("'ERR 1'" in text for text in run.summary()['warnings']) == 1
