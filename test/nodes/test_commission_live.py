"""`adcs commission` on real drivers, against emulated supplies, a board and a late camera."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import first_day_lab as lab
from adcs_ros import load_config
from adcs_ros.numerics.samples import Samples
from adcs_ros.world.mocap import Mocap
from waiting import wait


@pytest.fixture
def table(probe, cage, plug):
    line = plug(lab.HandledTable(lambda: lab.ROOM_FIELD + cage.field()), 'ttyACM0')
    line.device.line, line.device.camera = line, lab.Camera(probe.node, line.device)
    line.device.camera.start()
    yield line.device
    line.device.camera.done.set()
    line.device.camera.join()


@pytest.fixture
def equipment(table, cage, overlay):
    """Its coils are 15 % stronger than it says, and its lamp is 35° from where it says."""
    axes = {name: axis | {'tesla_per_amp': 7e-5} for name, axis in cage.axes.items()}
    return overlay(
        sensors=lab.sensors_on(table.line.resource),
        truth={'mode': 'mocap'},
        cage={'backend': 'scpi', 'axes': axes, 'program': 'none'},
    )


@pytest.fixture
def commission(table, tmp_path):
    operators = []

    def begin(*words):
        log = tmp_path / f'terminal{len(operators)}.txt'
        operators.append(lab.Operator(table, log, '--out', tmp_path / 'lab', *words))
        return operators[-1]

    yield begin
    for operator in operators:
        operator.leave()


def steps(folder):
    return json.loads((folder / 'commission.json').read_text())['steps']


def test_a_first_day_with_an_interruption_and_then_a_broken_supply(
    commission, equipment, table, cage, tmp_path
):
    folder = tmp_path / 'lab'
    operator = commission('--config', equipment, '--skip=gyro', '--skip=mag', '--scale=0.05')
    operator.do('float level')
    operator.do('square to the coils')
    wait(cage.is_driven)
    operator.ctrl_c()
    assert operator.exit_code() == 1 and cage.is_off() and 'interrupted' in operator.said()
    assert [steps(folder)[name]['state'] for name in ('check', 'cage')] == ['done', 'to do']

    operator = commission('--scale=0.05')
    operator.do('square to the coils')
    operator.do('rock the table')
    assert operator.exit_code() == 0 and cage.is_off()
    config = load_config(folder)
    assert np.array(config.cage.matrix) == pytest.approx(8.1e-5 * np.eye(3), abs=1e-6)
    assert config.environment.lab.field == pytest.approx(lab.ROOM_FIELD, abs=7e-7)
    assert config.environment.lab.sun == pytest.approx(lab.LAMP, abs=0.01)
    mag = config.sensors['mag']
    assert mag.hard_iron == pytest.approx(lab.HARD_IRON, abs=7e-7)
    assert np.degrees((Rotation.from_quat(mag.mount) * lab.MAG_MOUNT.inv()).magnitude()) < 0.7
    assert config.truth.time_offset == pytest.approx(-lab.CAMERA_DELAY, abs=0.015)
    poses = table.camera.pose(attitudes := Rotation.from_euler('z', [[0], [2], [4]]))
    seen = Mocap(config.truth).attitudes(Samples(np.arange(3.0), poses.as_quat())).values
    assert np.degrees((Rotation.from_quat(seen).inv() * attitudes).magnitude()).max() < 0.7

    before = steps(folder)
    operator = commission('--redo=cage')
    operator.do('square to the coils')
    wait(cage.is_driven)
    cage.lines['y'].unplug()
    assert operator.exit_code() == 1 and 'SWITCH IT OFF BY HAND' in operator.said()
    assert [supply.is_off() for supply in cage.supplies] == [True, False, True]
    assert steps(folder) == before and len(list(folder.glob('recordings/*/bag/*.mcap'))) == 4
