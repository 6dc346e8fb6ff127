"""A flight computer on the link, and a candidate on a topic, in real time."""

import os
import subprocess
import time
import tty
from pathlib import Path

import numpy as np
import pytest
from adcs_ros.msg import Channels, LinkStatus, Scores
from geometry_msgs.msg import QuaternionStamped
from scipy.spatial.transform import Rotation

from adcs_ros import load_config, read_log
from adcs_ros.export.library_folder import export
from devices.boards import Board
from exported import compile_with
from live_runs import node_command

EXAMPLES = Path(__file__).parents[2] / 'examples'


@pytest.fixture
def c_example(tmp_path):
    """The serial port behind which the example runs, just as it is."""
    export(load_config('orbit'), tmp_path / 'filter')
    compile_with(tmp_path / 'filter', EXAMPLES / 'flight.c', tmp_path / 'flight')
    board, port = os.openpty()
    tty.setraw(port)
    program = subprocess.Popen([tmp_path / 'flight'], stdin=board, stdout=board)
    yield os.ttyname(port)
    program.kill()
    program.wait()
    os.close(board), os.close(port)


def test_the_c_example_is_scored_through_a_serial_port(start, overlay, c_example):
    given = overlay(
        link={'port': c_example, 'baud': 9600},
        actuators={'rods': {'type': 'magnetorquers', 'max_dipole': 0.2}},
        sensors={'nadir': None, 'sun': {'rate': 10}},
        truth={'angular_velocity': [0.06, -0.04, 0.05]},
        requirements={'knowledge_deg': 5, 'rate_deg_s': 1},
    )
    run = start('--config', 'orbit', '--config', given, '--duration', '6')
    assert run.process.wait(120) == 1  # six seconds are too few to detumble
    summary, output = run.summary(), run.output()
    software, link = summary['candidates']['software'], summary['link']
    assert software['against'] == 'truth' and software['rms_deg'] < 5  # it turns by 30°
    assert software['estimates'] > 30 and 0 < software['delay_s'] < 0.5
    assert link['steps'] > 30 and link['missed_steps'] == link['bad_lines'] == 0
    assert 0 < link['round_trip_s'] <= link['max_round_trip_s']
    knowledge, rate = summary['requirements'].values()
    assert knowledge['passed'] and knowledge['value'] == pytest.approx(software['rms_deg'], rel=0.3)
    assert not rate['passed'] and rate['value'] == pytest.approx(5, abs=0.5)
    assert 'Rate FAILS' in output and output.endswith('requirements are not met: rate\n')
    assert output.index('and has 9,600') < output.index('Starting')
    assert '| software ' in output and 'Link: round trip' in output

    log = read_log(run.out / 'bag')  # B-dot has reached the rods: m is against Ḃ = −ω × B
    field, spin, dipole = (
        log.sensors[n].values[-10:].mean(axis=0) for n in ('mag', 'gyro', 'rods')
    )
    assert np.cross(dipole, field) @ spin < 0


def test_a_table_whose_board_has_the_sensors_and_is_reset(probe, start, overlay, plug):
    """It stands still, turned by 40° about the vertical, and there is no truth."""
    attitude, field = Rotation.from_euler('z', 40, degrees=True), [0, 2e-5, -4e-5]
    rng = np.random.default_rng(0)

    def answer(t):
        lines = {
            'gyro': rng.normal(0, 3e-4, 3),
            'accel': rng.normal([0, 0, 9.807], 0.06),
            'mag': rng.normal(attitude.inv().apply(field), 7e-7) * 1e6,
            'wheels_momentum': [1e-3, 0, 0],
            'wheels': [1e-4, 0, 0],
            'attitude': attitude.as_quat(),
        }
        text = ''.join(f'{n},{t},{",".join(map(str, v))}\n' for n, v in lines.items())
        return f'{text}# all is well\ndone\n'

    line = plug(Board(answer), 'ttyACM0')
    given = overlay(
        environment={'lab': {'field': field}},
        link={'port': line.resource, 'rate': 20},
        actuators={
            'wheels': {'type': 'wheels', 'max_torque': 1e-3, 'max_momentum': 0.01, 'timeout': 0.5}
        },
        candidates={'mine': {'topic': 'my/attitude'}},
        sensors={
            'gyro': {'type': 'gyro', 'source': 'link'},
            'accel': {'type': 'accelerometer', 'source': 'link', 'at_pivot': True},
            'mag': {'type': 'magnetometer', 'source': 'link', 'unit': 'uT'},
        },
    )
    mine = probe.node.create_publisher(QuaternionStamped, 'my/attitude', 10)
    message = QuaternionStamped()
    message.quaternion.z, message.quaternion.w = np.sin(np.radians(25)), np.cos(np.radians(25))

    def publish():
        stamp = message.header.stamp
        stamp.sec, stamp.nanosec = divmod(time.time_ns() - 200_000_000, 10**9)
        mine.publish(message)

    probe.node.create_timer(0.1, publish)
    status = probe.listen(LinkStatus, 'link/status')
    scores = probe.listen(Scores, 'candidates/scores')
    commands = probe.listen(Channels, 'wheels/command')
    run = start('--config', given)
    probe.until(lambda: scores and all(one.rms_deg >= 0 for one in scores[-1].candidates))
    assert scores[-1].against == 'estimate'
    assert scores[-1].candidates[0].rms_deg == pytest.approx(10, abs=2)
    probe.until(lambda: commands and commands[-1].values[0] == 1e-4)
    line.unplug()
    probe.until(lambda: not any(commands[-1].values) and not status[-1].connected)
    plug(board := Board(answer), 'ttyACM0')
    probe.until(lambda: status[-1].connected and len(board.lines('step')) > 20)
    run.ctrl_c()

    summary = run.summary()
    assert board.lines('ref_mag')[0][1:] == field
    assert all(summary['sensors'][name]['fused'] > 30 for name in ('gyro', 'accel', 'mag'))
    assert summary['sensors']['wheels_momentum']['received'] > 30
    assert summary['link']['reconnections'] == 1 and summary['link']['missed_steps'] >= 8
    software, theirs = summary['candidates']['software'], summary['candidates']['mine']
    assert software['against'] == 'smoothed' and software['rms_deg'] < 1 <= software['dropouts']
    assert theirs['rms_deg'] == pytest.approx(10, abs=1) and 0.2 <= theirs['delay_s'] < 0.5
    assert 'from our smoothed estimate (there is no truth)' in run.output()
    assert '# all is well' in run.output()


def test_no_remapping_lets_the_board_command_a_cage(overlay, spawn, tmp_path):
    sensors = {'mag': {'type': 'magnetometer', 'source': 'link'}}
    given = overlay(link={'port': str(tmp_path / 'ttyACM0')}, sensors=sensors)
    node = spawn(*node_command('link', given), '-r', 'mag:=/lab/cage/command')
    assert node.process.wait(60) == 2 and 'may not drive a cage' in node.output()


def test_a_board_that_prints_a_hundred_lines_a_step_is_not_starved(start, overlay, plug):
    line = plug(Board(lambda t: '# debugging\n' * 100 + f'attitude,{t},0,0,0,1\ndone\n'))
    given = overlay(link={'port': f'tcp://127.0.0.1:{line.resource.split("::")[2]}'})
    run = start('--config', 'table_cage', '--config', given, '--duration', '8')
    assert run.process.wait(120) == 0
    link, gyro = run.summary()['link'], run.summary()['sensors']['gyro']
    assert link['steps'] > 0.8 * gyro['received'] and link['missed_steps'] < 0.2 * link['steps']
    assert 'no usable line' not in run.output()
