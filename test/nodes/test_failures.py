"""Nodes that die, a disk that fills, and a link that loses packets."""

import os
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from adcs_ros.msg import AttitudeEstimate
from rosbags.highlevel import AnyReader

import graph_checks
from adcs_ros import read_log
from adcs_ros.analysis.accuracy import attitude_at
from adcs_ros.geometry.quaternions import difference_body
from waiting import wait

FEW = ['--config', 'orbit', '--set', 'sensors={sun: null, gyro: {rate: 50}}']
SKEWED_CLOCK = """
import time, rclpy, rclpy.time
from rosgraph_msgs.msg import Clock
rclpy.init()
node = rclpy.create_node('table_clock')
ticks = node.create_publisher(Clock, '/clock', 1)
while True:
    ticks.publish(Clock(clock=rclpy.time.Time(seconds=time.time() + 7).to_msg()))
    time.sleep(0.02)
"""


def test_sensors_and_the_estimator_restart_and_a_killed_recorder_leaves_its_bag(start):
    run = start(*FEW)
    with graph_checks.probe() as probe:
        estimates = probe.listen(AttitudeEstimate, 'estimate')

        def tracks_afresh():
            probe.pause(0.5)
            estimates.clear()
            probe.until(lambda: sum(e.state == e.TRACKING for e in estimates) > 100)

        tracks_afresh()
        for name in ('gyro', 'estimator'):
            os.kill(run.nodes()[name], signal.SIGKILL)
            run.wait_for(f'The {name} node was killed by signal 9, and was restarted')
            tracks_afresh()
    killed = time.time()
    os.kill(run.nodes()['recorder'], signal.SIGKILL)
    assert run.process.wait(60) == 1
    assert 'the recorder node was killed by signal 9' in run.output()
    assert read_log(run.out / 'bag').sensors['gyro'].t[-1] > killed - 1
    with AnyReader([run.out / 'bag']) as bag:
        assert sum(1 for _ in bag.messages()) >= bag.message_count > 1000
    last = np.loadtxt(run.out / 'estimate.csv', delimiter=',', skiprows=1)[-1]
    assert last[0] > killed - 3 and np.degrees(last[5:8]).max() < 1
    restarted = [text.split()[1] for text in run.summary()['warnings'] if 'was restarted' in text]
    assert sorted(restarted) == ['estimator', 'gyro', 'mag', 'nadir']  # the sensors share a process


def test_a_node_that_keeps_dying_ends_the_run(start):
    run = start('--config', 'imu', '--only', 'estimator')
    for count in range(4):
        wait(lambda: run.output().count('was restarted') == count and 'estimator' in run.nodes())  # noqa: B023
        os.kill(run.nodes()['estimator'], signal.SIGKILL)
    assert run.process.wait(60) == 1
    assert 'the estimator node was killed by signal 9, so the run was stopped' in run.output()


def test_a_full_disk_stops_the_run_and_keeps_the_bag(own_domain, tmp_path):
    script = """mount -t tmpfs -o size=200k none disk || exit 99
        "$@" --out disk/out; code=$?; cp -r disk/out kept; exit $code"""
    (tmp_path / 'disk').mkdir()
    command = [
        'unshare',
        '-rm',
        'sh',
        '-c',
        script,
        'sh',
        sys.executable,
        '-m',
        'adcs_ros',
        'run',
        *FEW,
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    if done.returncode == 99 or 'unshare' in done.stderr:
        pytest.skip('a small disk cannot be mounted here')
    assert done.returncode == 1 and 'The disk is full, so the recording has stopped' in done.stdout
    assert 'Traceback' not in done.stdout + done.stderr
    with AnyReader([tmp_path / 'kept/bag']) as bag:
        assert sum(len(data) for _, _, data in bag.messages()) > 80_000


def test_two_hosts_with_loss_an_outage_and_skewed_clocks(hosts, start, request):
    if not shutil.which('nft'):
        pytest.skip('nftables is not installed')
    testbed = [
        '--config',
        'table_cage',
        '--set',
        'cage=null',
        '--set',
        'sensors={mag: null, nadir: null}',
    ]
    hosts.lose(10)
    on_the_table = ['--only=truth', '--only=sensor', '--ros-args', '-p', 'use_sim_time:=true']
    clock = subprocess.Popen([*hosts.prefix(0), sys.executable, '-c', SKEWED_CLOCK])
    request.addfinalizer(lambda: clock.kill() or clock.wait())
    table = start(*testbed, *on_the_table, prefix=hosts.prefix(0))
    desk = start(*testbed, '--without', 'truth', '--without', 'sensor', prefix=hosts.prefix(1))

    def tracked_lines():
        return [
            line
            for line in desk.output().splitlines()
            if 'tracking' in line and line.count('Hz ok') == 3
        ]

    wait(lambda: len(tracked_lines()) >= 2)
    hosts.lose(100)
    time.sleep(3)
    hosts.lose(10)
    back, before = time.time() + 7, len(tracked_lines())
    wait(lambda: len(tracked_lines()) >= before + 3)

    def has_recorded_the_truth():  # it comes in order, so each lost packet holds up all the rest
        time.sleep(0.5)
        truth = read_log(desk.out / 'bag').truth
        return truth is not None and truth.t[-1] > back + 4

    wait(has_recorded_the_truth)
    desk.ctrl_c()
    table.ctrl_c()

    assert any("7 s ahead of this host's clock" in text for text in desk.summary()['warnings'])
    rows, truth = (
        np.loadtxt(desk.out / 'estimate.csv', delimiter=',', skiprows=1),
        read_log(desk.out / 'bag').truth,
    )
    steps = np.diff(rows[:, 0])
    assert steps.max() > 2.9 and 0.03 < np.mean(steps > 0.03) < 0.25
    late = rows[rows[:, 0] > back + 2]
    known, q = attitude_at(late[:, 0], truth)
    assert (
        known.sum() > 20
        and np.degrees(np.linalg.norm(difference_body(late[known, 1:5], q), axis=1)).max() < 1
    )
