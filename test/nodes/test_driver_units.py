"""A board that prints °/s and µT is SI on its topics, and every node still reads it right."""

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import Vector3Stamped
from sensor_msgs.msg import Imu, MagneticField

import unit_bags
from adcs_ros import estimate, load_config, read_log
from adcs_ros.geometry.quaternions import difference_body
from devices.chips import Microcontroller


def on_board(port, kind, unit, fields):
    device = {'port': port, 'time_field': 0, 'fields': fields}
    return {'type': kind, 'source': 'serial', 'unit': unit, 'device': device}


def live_estimates(run):
    return np.genfromtxt(run.out / 'estimate.csv', delimiter=',', skip_header=1)


def test_a_run_publishes_si_and_its_bag_replays_as_it_ran(probe, start, plug, tmp_path):
    port = plug(Microcontroller(), 'ttyACM0').resource
    sensors = {
        'gyro': on_board(port, 'gyro', 'deg/s', [1, 2, 3]),
        'mag': on_board(port, 'magnetometer', 'uT', [4, 5, 6]),
        'accel': on_board(port, 'accelerometer', 'm/s^2', [7, 8, 9]),
    }
    config = tmp_path / 'board.yaml'
    config.write_text(yaml.safe_dump({'sensors': sensors, 'estimator': {'max_delay': 2}}))
    run = start('--config', config)
    rates, fields = probe.listen(Imu, 'gyro'), probe.listen(MagneticField, 'mag')
    probe.until(lambda: len(rates) > 200 and fields)
    run.ctrl_c()
    assert rates[-1].angular_velocity.z == pytest.approx(np.radians(0.03))
    assert fields[-1].magnetic_field.z == pytest.approx(-44e-6)
    live = live_estimates(run)
    for given in (None, load_config(config)):
        again = estimate(read_log(run.out / 'bag', given))
        assert np.abs(difference_body(live[:, 1:5], again.q)).max() < 1e-9
        assert not [text for text in again.warnings if 'unit' in text]


@pytest.mark.parametrize(('converted', 'source'), [(False, 'serial'), (True, 'topic')])
def test_either_kind_of_bag_is_played_into_the_estimator(adcs, start, tmp_path, converted, source):
    bag = unit_bags.write(tmp_path / 'bag', unit_bags.board(), converted)
    (tmp_path / 'board.yaml').write_text(unit_bags.board(source=source).to_yaml())
    share = ['--without', 'driver'] * (source == 'serial')
    run = start(
        '--config', tmp_path / 'board.yaml', *share, '--ros-args', '-p', 'use_sim_time:=true'
    )
    run.wait_for('Waiting for')
    assert adcs('play', bag, '--rate', 2).returncode == 0
    run.ctrl_c()
    (t0, *q0), (t1, *q1) = live_estimates(run)[[-100, -1], :5]
    turned = np.degrees(np.linalg.norm(difference_body(q0, q1)))
    assert turned / (t1 - t0) == pytest.approx(unit_bags.DEGREES_A_SECOND, abs=0.5)


def test_a_cages_loop_closes_on_a_reference_in_microtesla(probe, start, plug, tmp_path):
    """The reference reads what is asked for, so the loop has nothing to correct."""
    port = plug(Microcontroller(), 'ttyACM0').resource
    config = {
        'sensors': {'fixed': on_board(port, 'magnetometer', 'uT', [4, 5, 6])},
        'cage': {'program': 'none', 'reference': 'fixed', 'loop_time': 1},
        'environment': {'lab': {'field': [0, 20e-6, -35.9e-6]}},
    }
    (tmp_path / 'cage.yaml').write_text(yaml.safe_dump(config))
    run = start('--config', tmp_path / 'cage.yaml')
    commands = probe.node.create_publisher(MagneticField, 'cage/command', 10)
    currents, felt = (
        probe.listen(Vector3Stamped, 'cage/current'),
        probe.listen(MagneticField, 'fixed'),
    )
    command = MagneticField()
    command.magnetic_field.y, command.magnetic_field.z = 20.05e-6, -44e-6

    def has_driven_a_while():
        commands.publish(command)
        probe.pause(0.05)
        if not felt:
            currents.clear()
        return sum(bool(current.vector.z) for current in currents) > 20

    probe.until(has_driven_a_while)
    assert currents[-1].vector.z == pytest.approx(-8.1e-6 / 8.1e-5, abs=2e-3)
    run.ctrl_c()
