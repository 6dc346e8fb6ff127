"""Live runs and checks against emulated supplies, a microcontroller and a motion capture."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, MagneticField
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

import graph_checks
from adcs_ros.recordings.reading import read_truth
from devices.chips import Microcontroller
from graph_checks import BEST_EFFORT, rotation
from waiting import wait

pytestmark = pytest.mark.usefixtures('own_domain')


def vector(message):
    return np.array([getattr(message.magnetic_field, axis) for axis in 'xyz'])


def test_the_table_runs_on_scpi_supplies_and_leaves_them_off(start, cage):
    run = start('--config', 'table_cage', '--config', cage.config, '--duration', '4')
    assert run.process.wait(120) == 0
    assert cage.is_off() and all(s.outputs[1].was_on and not s.errors for s in cage.supplies)
    assert run.summary()['rms_deg'] < 1 and run.summary()['sensors']['mag']['fused'] > 20
    assert "The room's field is unknown" in run.output()


@pytest.mark.parametrize(
    ('target', 'number', 'code'),
    [
        ('command', signal.SIGINT, 0),
        ('command', signal.SIGTERM, 0),
        ('command', signal.SIGHUP, 0),
        ('command', signal.SIGKILL, -9),
        ('cage', signal.SIGKILL, 1),
        ('cage', signal.SIGSTOP, 1),
    ],
    ids=lambda value: getattr(value, 'name', value),
)
def test_no_signal_leaves_a_current_flowing(sweeping, cage, target, number, code):
    os.kill(sweeping.nodes().get(target, sweeping.process.pid), number)
    assert sweeping.process.wait(60) == code
    wait(cage.is_off, 10 if code < 0 else 0)
    assert ('have been switched off' in sweeping.output()) == (target == 'cage')


def test_a_lost_link_ends_the_run_and_says_what_to_do(sweeping, cage):
    cage.lines['y'].unplug()
    assert sweeping.process.wait(60) == 1
    assert [supply.is_off() for supply in cage.supplies] == [True, False, True]
    assert 'in y could not be seen at zero: SWITCH IT OFF BY HAND' in sweeping.output()


def test_stale_commands_pause_it_and_the_emergency_stop_ends_it(probe, sweeping, cage):
    truth = sweeping.nodes()['truth']
    reports = probe.listen(DiagnosticArray, '/diagnostics')
    commands = probe.node.create_publisher(MagneticField, 'cage/command', 1)
    nonsense = MagneticField()
    nonsense.magnetic_field.x = np.nan
    os.kill(truth, signal.SIGSTOP)
    try:
        probe.until(
            lambda: (
                commands.publish(nonsense) or ('is ignored' in sweeping.output() and cage.is_off())
            )
        )
    finally:
        os.kill(truth, signal.SIGCONT)
    probe.until(cage.is_driven)
    assert probe.call(Trigger, 'cage/emergency_stop').success and cage.is_off()
    probe.until(lambda: reports and 'emergency stop' in reports[-1].status[0].message)
    probe.pause(1)
    assert cage.is_off()
    sweeping.ctrl_c()


def test_a_live_sweep_calibrates_the_cage(adcs, start, cage, overlay):
    # At the cage's own rate, every sample could fall on a step of the currents, on either side.
    alone = {'gyro': None, 'accel': None, 'sun': None, 'nadir': None, 'mag': {'rate': 37}}
    fixed = overlay(sensors=alone, cage={'reference': 'mag'})
    configs = [
        word
        for name in ('table_cage', cage.config, fixed, 'cage_sweep')
        for word in ('--config', name)
    ]
    run = start(*configs, '--duration', '9')
    assert run.process.wait(120) == 0
    done = adcs('calibrate', 'cage', run.out / 'bag', '--out', run.out / 'cage.yaml')
    assert done.returncode == 0, done.stderr
    matrix = yaml.safe_load((run.out / 'cage.yaml').read_text('utf-8'))['cage']['matrix']
    assert np.array(matrix) == pytest.approx(8.1e-5 * np.eye(3), abs=2e-6)


def test_the_example_controller_may_come_late_and_is_released(start):
    few = ['--set', 'cage.backend=external', '--set', 'sensors={sun: null, nadir: null}']
    run = start('--config', 'table_cage', *few)
    run.wait_for('there is no cage controller')
    example = [sys.executable, Path(__file__).parents[2] / 'examples/cage_controller.py']
    with graph_checks.probe() as probe, subprocess.Popen(example) as controller:
        try:
            probe.until(lambda: 'mag 10 Hz ok' in run.output())
            commands, fields = (
                probe.listen(MagneticField, f'cage/{name}') for name in ('command', 'field')
            )
            probe.until(lambda: commands and len(fields) > 9)
            assert not any(field.header.frame_id for field in fields)  # all are the example's
            assert 1.5e-5 < np.linalg.norm(vector(commands[-1])) < 6e-5
            assert vector(fields[-1]) == pytest.approx(vector(commands[-1]), abs=3e-7)
            run.ctrl_c()
            probe.until(lambda: not vector(fields[-1]).any())  # its own room has no field
            assert vector(commands[-1]).any()
        finally:
            controller.send_signal(signal.SIGINT)
    assert controller.returncode == 0


def test_a_microcontroller_and_a_motion_capture_make_a_scored_run(probe, start, plug, overlay):
    device = {'port': plug(Microcontroller(), 'ttyACM0').resource, 'time_field': 0}
    serial = {'source': 'serial', 'topic': 'imu/data_raw'}
    sensors = {
        'gyro': serial
        | {'type': 'gyro', 'unit': 'deg/s', 'device': device | {'fields': [1, 2, 3]}},
        'accel': serial | {'type': 'accelerometer', 'device': device | {'fields': [7, 8, 9]}},
        'mag': {
            'type': 'magnetometer',
            'source': 'serial',
            'unit': 'uT',
            'device': device | {'fields': [4, 5, 6]},
        },
    }
    mocap = {'topic': '/vrpn/table/pose', 'up': 'y', 'world': [0, 0, -(0.5**0.5), 0.5**0.5]}
    run = start('--config', overlay(sensors=sensors, truth={'mode': 'mocap', 'mocap': mocap}))
    poses = probe.node.create_publisher(PoseStamped, mocap['topic'], BEST_EFFORT)
    truths, imus, pose = (
        probe.listen(Odometry, 'truth'),
        probe.listen(Imu, 'imu/data_raw'),
        PoseStamped(),
    )

    def capture():
        probe.pause(0.02)
        pose.header.stamp = probe.node.get_clock().now().to_msg()
        pose.pose.orientation.y = pose.pose.orientation.w = np.random.choice([-1, 1]) * 0.5**0.5
        poses.publish(pose)
        return len(truths) > 100 and len(imus) > 200 and 'tracking' in run.output()

    probe.until(capture)
    run.wait_for('has lost the table')
    run.ctrl_c()
    assert imus[-1].angular_velocity.z == pytest.approx(np.radians(0.03))
    assert imus[-1].linear_acceleration.z == 9.8
    assert rotation(truths[-1].pose.pose.orientation).magnitude() < 1e-6
    assert len({np.sign(truth.pose.pose.orientation.w) for truth in truths}) == 1
    assert run.summary()['rms_deg'] < 1


def test_one_of_a_cameras_markers_is_the_truth_live_and_in_the_bag(probe, start, overlay):
    mocap = {'topic': '/camera/markers', 'marker': 7}
    lab = overlay(sensors={'gyro': {'type': 'gyro'}}, truth={'mode': 'mocap', 'mocap': mocap})
    run = start('--config', lab, '--only', 'truth', '--only', 'recorder')
    camera = probe.node.create_publisher(MarkerArray, mocap['topic'], BEST_EFFORT)
    truths, seen = (
        probe.listen(Odometry, 'truth'),
        MarkerArray(markers=[Marker(id=3), Marker(id=7)]),
    )
    table = seen.markers[1]
    table.pose.orientation.z, table.pose.orientation.w = np.sin(0.25), np.cos(0.25)

    def film():
        probe.pause(0.02)
        table.header.stamp = probe.node.get_clock().now().to_msg()
        camera.publish(seen)
        return len(truths) > 50

    probe.until(film)
    run.ctrl_c()
    assert rotation(truths[-1].pose.pose.orientation).as_rotvec() == pytest.approx([0, 0, 0.5])
    assert read_truth(run.out / 'bag', []).truth.values[-1, 2] == pytest.approx(np.sin(0.25))


def test_a_check_names_each_mistake_and_energises_nothing(cage, overlay):
    cage.lines['z'].unplug()
    sun = overlay(sensors={'sun': {'type': 'sun'}})
    command = [
        sys.executable,
        '-m',
        'adcs_ros',
        'check',
        '--duration=1',
        '--config=imu',
        f'--config={sun}',
        f'--config={cage.config}',
    ]
    with (
        graph_checks.probe() as probe,
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as check,
    ):
        imus = probe.node.create_publisher(Imu, 'imu/data_raw', BEST_EFFORT)
        fields = probe.node.create_publisher(MagneticField, 'imu/mag', 10)
        imu, field = Imu(), MagneticField()
        while check.poll() is None:
            imu.header.stamp = probe.node.get_clock().now().to_msg()
            imu.angular_velocity.x, imu.linear_acceleration.z = np.random.normal([0, 9.8], 0.01)
            field.magnetic_field.x = np.random.normal(45)
            imus.publish(imu)
            fields.publish(field)
            time.sleep(0.02)
        said = check.stdout.read()
    print(said)
    assert check.returncode == 1
    verdicts = {
        line[:14].strip(): line[14:23].strip() for line in said.splitlines() if line[0] != ' '
    }
    assert [name for name, verdict in verdicts.items() if verdict != 'ok'] == [
        'mag',
        'sun',
        'cage z',
    ]
    for text in (
        'best effort from probe',
        'reliable',
        ' Hz',
        'unit: uT',
        'stamps are zero',
        'nobody publishes /sun',
        'KEPCO',
    ):
        assert text in said
    assert {word for supply in cage.supplies for word in supply.heard} == {'*IDN?', 'MEAS:CURR?'}


def test_a_check_of_the_emulated_table_passes(adcs):
    done = adcs('check', '--config', 'table_cage')
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, 'Ready to run.')
