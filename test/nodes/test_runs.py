"""`adcs demo`, `run` and `play`, as a user runs them."""

import contextlib
import json
import os
import pty
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import Vector3Stamped
from nav_msgs.msg import Odometry
from rosbags import rosbag1
from rosbags.highlevel import AnyReader
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image, Imu, MagneticField

import foreign_bags
import graph_checks
from adcs_ros import estimate, read_log
from adcs_ros.geometry.quaternions import difference_body
from graph_checks import BEST_EFFORT, rotation, stamp
from live_runs import is_running
from waiting import wait

pytestmark = pytest.mark.usefixtures('own_domain')


def assert_replay_equals_live(adcs, folder):
    assert adcs('estimate', folder / 'bag', '--out', folder / 'again').returncode == 0
    live, again = (
        np.loadtxt(f / 'estimate.csv', delimiter=',', skiprows=1)
        for f in (folder, folder / 'again')
    )
    assert np.array_equal(live[:, 0], again[:, 0])
    assert np.abs(difference_body(live[:, 1:5], again[:, 1:5])).max() < 1e-9


def test_the_demo_in_a_terminal(adcs, tmp_path):
    ours, theirs = pty.openpty()
    command = [
        sys.executable,
        '-m',
        'adcs_ros',
        'demo',
        '--duration',
        '5',
        '--set',
        'estimator.max_delay=2',
    ]
    with subprocess.Popen(
        command, cwd=tmp_path, stdout=theirs, env=os.environ | {'TERM': 'xterm'}
    ) as process:
        os.close(theirs)
        screen = b''
        with contextlib.suppress(OSError):
            while chunk := os.read(ours, 4096):
                screen += chunk
    os.close(ours)
    (folder,) = (tmp_path / 'runs').iterdir()
    assert process.returncode == 0
    assert b'\x1b[' in screen and b'50 Hz' in screen and b'tracking' in screen
    assert json.loads((folder / 'summary.json').read_text())['rms_deg'] < 1
    assert (folder / 'report.html').exists()
    assert_replay_equals_live(adcs, folder)
    again = adcs('demo', '--out', folder)
    assert (again.returncode, 'never overwritten' in again.stderr) == (2, True)


def test_a_slow_estimator_misses_nothing_though_a_bystander_listens(adcs, start):
    run = start('--config', 'table_cage', '--set', 'estimator.max_delay=2')
    slow = wait(lambda: run.nodes().get('estimator'))
    os.kill(slow, signal.SIGSTOP)
    with graph_checks.probe() as probe:
        heard = [
            probe.listen(MagneticField, 'cage/field'),
            probe.listen(Imu, 'gyro'),
            probe.listen(Odometry, 'truth'),
        ]
        currents = probe.listen(Vector3Stamped, 'cage/current')
        probe.until(lambda: len(currents) > 40)
        early = [len(messages) for messages in heard]
        os.kill(slow, signal.SIGCONT)
        run.wait_for('mag 10 Hz ok')
        probe.until(lambda: all(heard))
    run.ctrl_c()
    assert early == [0, 0, 0]
    assert_replay_equals_live(adcs, run.out)


def test_ctrl_c_leaves_a_whole_bag_and_no_process(adcs, start):
    settings = ['--set', 'estimator={filter: usque, process: dynamics, max_delay: 2}']
    settings += ['--set', 'truth.pointing={}', '--set', 'sensors.wheels={type: wheel_momentum}']
    run = start(
        '--config', 'orbit', *settings, '--ros-args', '-r', '__ns:=/sat', '-r', 'mag:=compass'
    )
    run.wait_for('mag 5 Hz ok')
    nodes = run.nodes()
    with graph_checks.probe() as probe:
        probe.until(probe.listen(MagneticField, '/sat/compass').__len__)
    run.ctrl_c()
    assert set(nodes) == {'truth', 'gyro', 'mag', 'sun', 'nadir', 'estimator', 'recorder'}
    assert not any(map(is_running, nodes.values()))
    assert '\x1b' not in run.output()
    with AnyReader([run.out / 'bag']) as bag:
        assert (
            len([bag.deserialize(data, c.msgtype) for c, _, data in bag.messages()])
            == bag.message_count
        )
        assert (
            bag.topics['/gyro'].msgcount
            == bag.topics['/truth'].msgcount
            == bag.topics['/wheels'].msgcount
            == bag.topics['/estimate/settled'].msgcount
        )
    assert run.summary()['rms_deg'] < 1
    assert_replay_equals_live(adcs, run.out)


def test_killing_the_command_still_ends_the_nodes_and_closes_the_bag(start):
    run = start('--config', 'imu')
    run.wait_for('Waiting for')
    nodes = run.nodes()
    run.process.kill()
    wait(lambda: not any(map(is_running, nodes.values())), 30)
    assert (run.out / 'bag/metadata.yaml').exists()


@pytest.mark.parametrize(
    ('share', 'code'), [([], 1), (['--only=estimator'], 1), (['--only=recorder'], 0)]
)
def test_a_run_has_failed_if_its_estimator_gives_no_estimate(adcs, share, code):
    done = adcs('run', '--config', 'imu', '--duration', '1', *share)
    assert (done.returncode, 'gave no estimate' in done.stderr) == (code, bool(code))


DEAF_COMMAND = """
from adcs_ros.cli.main import main
from adcs_ros.nodes.clients.monitor import Monitor
Monitor.has_heard_estimate = lambda self: False
main()
"""


def test_estimates_that_only_the_recorder_has_heard_count(spawn, tmp_path):
    words = ['run', '--config', 'orbit', '--duration', '1', '--out', tmp_path / 'out']
    run = spawn(sys.executable, '-c', DEAF_COMMAND, *words)
    assert run.process.wait(120) == 0
    summary = json.loads((tmp_path / 'out/summary.json').read_text())
    assert summary['outcome'] == 'complete' and summary['estimates'] > 0


def test_a_users_best_effort_node_gets_an_answer_to_every_sample(start):
    run = start('--config', 'imu')
    run.wait_for('Waiting for gyro: nobody publishes /imu/data_raw')
    assert 'ROS_AUTOMATIC_DISCOVERY_RANGE' in run.output()
    with graph_checks.probe() as probe:
        answers = probe.listen(Imu, 'imu/data')
        imus = probe.node.create_publisher(Imu, 'imu/data_raw', BEST_EFFORT)
        fields = probe.node.create_publisher(MagneticField, 'imu/mag', BEST_EFFORT)
        probe.until(lambda: imus.get_subscription_count() == fields.get_subscription_count() == 2)
        probe.pause(1.5)
        imu, field, sent, began = Imu(), MagneticField(), [], time.monotonic()
        imu.linear_acceleration.z, field.magnetic_field.x, field.magnetic_field.z = 9.8, 2e-5, -4e-5
        for step in range(1000):
            probe.pause(began + step / 200 - time.monotonic())
            imu.header.stamp = field.header.stamp = probe.node.get_clock().now().to_msg()
            imu.angular_velocity.x = np.nan if step == 500 else 0.0
            imus.publish(imu)
            fields.publish(field)
            sent.append(stamp(imu))
        probe.until(lambda: len(answers) >= len(sent), 20)
    run.ctrl_c()
    assert [stamp(answer) for answer in answers] == sent
    assert rotation(answers[-1].orientation).as_rotvec() == pytest.approx(
        [0, 0, np.pi / 2], abs=0.01
    )
    assert answers[-1].linear_acceleration.z == 9.8
    assert run.summary()['sensors']['gyro']['invalid'] == 1


def play_into_the_estimator(adcs, start, bag, rate):
    run = start('--config', 'imu', '--ros-args', '-p', 'use_sim_time:=true')
    run.wait_for('Waiting for')
    played = adcs('play', bag, '--rate', rate)
    run.ctrl_c()
    assert played.returncode == 0, played.stderr
    return run.summary(), played.stdout


@pytest.mark.parametrize('kind', ['ros1', 'sqlite3'])
def test_a_bag_with_other_names_is_played_into_the_estimator(adcs, start, tmp_path, kind):
    topics = {'/imu/data': foreign_bags.imu, '/rig/compass': foreign_bags.field}
    bag = foreign_bags.write(tmp_path / 'in', kind, steps=range(300), topics=topics)
    summary, said = play_into_the_estimator(adcs, start, bag, 2)
    assert '/rig/compass is also played as imu/mag' in said and 'recorded/imu/data' in said
    assert (summary['estimates'], summary['sensors']['mag']['received'], summary['status']) == (
        300,
        300,
        'tracking',
    )


def test_a_real_ros_1_bag_is_played_into_the_estimator(adcs, start, test_data, tmp_path):
    whole, part = (
        test_data / 'data/bags/phidgets_imu_upside_down.bag',
        tmp_path / 'first_seconds.bag',
    )
    with rosbag1.Reader(whole) as reader, rosbag1.Writer(part) as writer:
        copies = {
            c.id: writer.add_connection(c.topic, c.msgtype, msgdef=c.msgdef.data, md5sum=c.digest)
            for c in reader.connections
        }
        for connection, time_ns, data in reader.messages(stop=reader.start_time + 8 * 10**9):
            writer.write(copies[connection.id], time_ns, data)
    summary, _ = play_into_the_estimator(adcs, start, part, 1)
    replayed = estimate(read_log(part))
    assert summary['estimates'] > 0.99 * len(replayed) > 1900
    assert summary['sensors']['mag']['invalid'] > 900 and summary['status'] == 'tracking'


LATE_ESTIMATOR = """
import pathlib, sys, threading
from std_msgs.msg import Empty
from adcs_ros.nodes import player_node as player
with player.Bag(pathlib.Path(sys.argv[1])) as bag, player.ros():
    node = player.Player(print)
    node.create_subscription(Empty, 'estimate/settled', print, 1)
    threading.Timer(3.8, node.create_publisher, (Empty, 'estimate/settled', 1)).start()
    node.play(bag, 10, player.StopRequest())
"""


def test_the_player_waits_for_an_estimator_that_is_discovered_late(own_domain, tmp_path):
    topics = {'/imu/data': foreign_bags.imu}
    bag = foreign_bags.write(tmp_path / 'in', steps=range(10), topics=topics)
    said = subprocess.check_output([sys.executable, '-c', LATE_ESTIMATOR, bag], text=True)
    assert 'played as recorded/imu/data' in said


def test_the_player_publishes_the_clock(tmp_path):
    bag = foreign_bags.write(tmp_path / 'in', steps=range(100))
    with (
        graph_checks.probe() as probe,
        subprocess.Popen([sys.executable, '-m', 'adcs_ros', 'play', bag]) as player,
    ):
        ticks, imus = probe.listen(Clock, '/clock'), probe.listen(Imu, '/rig/xsens')
        probe.until(lambda: player.poll() is not None and len(imus) == 100)
    times = [tick.clock.sec - 1.7e9 + tick.clock.nanosec / 1e9 for tick in ticks]
    assert times == sorted(times)
    assert (times[0], times[-1]) == pytest.approx((0.03, 1.02), abs=0.03)


def test_the_truth_follows_simulated_time(start):
    run = start('--config', 'orbit', '--ros-args', '-p', 'use_sim_time:=true')
    run.wait_for('Waiting for')
    with graph_checks.probe() as probe:
        clock, answers, tick = (
            probe.node.create_publisher(Clock, '/clock', 10),
            probe.listen(Imu, 'imu/data'),
            Clock(),
        )
        tick.clock.sec = 1_774_020_000

        def advance():
            tick.clock.sec, tick.clock.nanosec = divmod(
                tick.clock.sec * 10**9 + tick.clock.nanosec + 5 * 10**7, 10**9
            )
            clock.publish(tick)
            return len(answers) > 100

        probe.until(advance)
    run.ctrl_c()
    assert 1_774_020_000 <= run.summary()['start'] <= tick.clock.sec
    assert run.summary()['rms_deg'] < 1.5


def test_six_arrays_run_live_and_equal_their_replay(adcs, start):
    run = start(
        '--config',
        'orbit_infrared',
        '--set',
        'estimator.max_delay=2',
        '--set',
        'sensors.ir_px.latency=0.2',
    )
    run.wait_for('ir_nadir 1 Hz ok')
    with graph_checks.probe() as probe:
        suns, nadirs = (probe.listen(Vector3Stamped, topic) for topic in ('ir_sun', 'ir_nadir'))
        frames = probe.listen(Image, 'ir_px')
        probe.until(lambda: suns and nadirs and len(frames) > 2)
    run.ctrl_c()
    assert (frames[0].encoding, frames[0].width, suns[0].header.frame_id) == (
        '32FC1',
        32,
        'base_link',
    )
    assert run.summary()['rms_deg'] < 1
    assert 'Thermal frames at' in (run.out / 'report.html').read_text('utf-8')
    assert_replay_equals_live(adcs, run.out)


def test_the_b_dot_example_slows_the_tumble(start):
    run = start(
        '--config',
        'orbit',
        '--set',
        'truth.angular_velocity=[0.3, 0.3, 0.3]',
        '--set',
        'spacecraft.inertia=[2e-3, 2e-3, 2e-3]',
    )
    run.wait_for('mag 5 Hz ok')
    command = [
        sys.executable,
        Path(__file__).parents[2] / 'examples/bdot.py',
        '--ros-args',
        '-p',
        'max_dipole:=2.0',
        '-p',
        'gain:=5e5',
    ]
    with graph_checks.probe() as probe, subprocess.Popen(command) as controller:
        truths = probe.listen(Odometry, 'truth')

        def speed(truth):
            rate = truth.twist.twist.angular
            return np.linalg.norm([rate.x, rate.y, rate.z])

        try:
            probe.until(lambda: truths and speed(truths[-1]) < 0.85 * np.linalg.norm([0.3] * 3))
        finally:
            controller.send_signal(signal.SIGINT)
    run.ctrl_c()
    assert controller.returncode == 0
