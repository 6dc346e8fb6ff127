"""The manual's lab.yaml, checked against emulated chips, supplies and a motion capture."""

import re
import threading
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped
from typer.testing import CliRunner

from adcs_ros.cli.main import app
from adcs_ros.validation.errors import RunError
from devices import chips
from devices.supplies import Rigol
from graph_checks import BEST_EFFORT

PAGE = (Path(__file__).parents[2] / 'docs/first_day.md').read_text('utf-8')


@pytest.fixture
def camera_is_on():
    switch = threading.Event()
    switch.set()
    return switch


@pytest.fixture
def check(probe, cage, i2c, camera_is_on, tmp_path):
    """Runs it in this process, where the chips are. Returns what it says, and its error."""
    imu, compass = chips.Lsm6dsox(), chips.Rm3100()
    imu.rate, imu.force, compass.field = (0.002, 0, 0), (0, 0, 9.81), (0, 1.9e-5, -4.6e-5)
    bus = i2c({0x6A: imu, 0x20: compass})
    text = re.search(r'```yaml\n(.*?)```', PAGE, re.S)[1]
    for port, line in enumerate(cage.lines.values(), 5025):
        text = text.replace(f'TCPIP::127.0.0.1::{port}::SOCKET', line.resource)
    (tmp_path / 'lab.yaml').write_text(text)
    wiring = [f'sensors.{name}.device.bus={bus}' for name in ('gyro', 'accel', 'mag')]
    poses = probe.node.create_publisher(PoseStamped, '/vrpn_mocap/table/pose', BEST_EFFORT)
    done, rng = threading.Event(), np.random.default_rng(0)

    def capture():
        pose = PoseStamped()
        while not done.wait(0.02):
            pose.header.stamp = probe.node.get_clock().now().to_msg()
            pose.pose.orientation.y, pose.pose.orientation.w = rng.normal([0.6, 0.8], 1e-4)
            if camera_is_on.is_set():
                poses.publish(pose)

    def run(*overrides):
        # `network` would change this process's environment, and has tests of its own.
        sets = [f'--set={text}' for text in ['network=null', *wiring, *overrides]]
        words = ['check', f'--config={tmp_path / "lab.yaml"}', '--duration=1.5', *sets]
        result = CliRunner().invoke(app, words)
        print(result.output)
        return result.output, result.exception

    camera = threading.Thread(target=capture)
    camera.start()
    yield run
    done.set()
    camera.join()
    assert not cage.was_on()


def test_the_manuals_configuration_passes(check):
    said, error = check()
    assert error is None and 'Ready to run.' in said and 'PROBLEM' not in said


def test_wrong_ports_and_topics_fail_with_the_keys_to_correct(check, plug):
    said, error = check(
        'sensors.mag.device.address=0x21',
        'sensors.accel.source=null',
        'truth.mocap.topic=/vrpn_mocap/Table/pose',
        f'cage.axes.y.resource={plug(Rigol()).resource}',
        'cage.axes.z.resource=127.0.0.1:5027',
        'cage.axes.x.max_current=1500',
    )
    assert isinstance(error, RunError)
    assert str(error).endswith('configuration, accel, mag, truth, cage y, cage z')
    for fix in (
        'bus and address',
        'give it a source',
        '/vrpn_mocap/table/pose has the right type',
        'the dialect and resource in cage.axes.y',
        'TCPIP::HOST::PORT::SOCKET',
        'write 1.5',
    ):
        assert fix in said


def test_a_forgotten_backend_and_a_wrong_vertical_fail(check):
    said, error = check('cage.backend=null', 'truth.mocap.up=null')
    assert str(error).endswith('configuration, axes')
    assert 'backend: scpi' in said and 'up: y' in said


def test_a_camera_that_is_heard_late_is_still_compared_with_the_chips(check, camera_is_on):
    camera_is_on.clear()
    threading.Timer(3.5, camera_is_on.set).start()
    said, error = check('truth.mocap.up=null')
    assert str(error).endswith('with axes') and 'up: y' in said
