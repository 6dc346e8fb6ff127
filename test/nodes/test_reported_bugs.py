"""What users of other estimators report, where it is a live problem, against one running node.

The rest are in test/estimation: a wrong bias in test_room, a Cholesky step in test_filters.
"""

import time

import numpy as np
from adcs_ros.msg import Health
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, MagneticField
from std_srvs.srv import Trigger

import graph_checks
from adcs_ros import load_config
from adcs_ros.nodes.starting.graph import plan
from adcs_ros.nodes.starting.supervisor import Supervisor
from graph_checks import BEST_EFFORT, rotation, stamp

RATE, SPIN, START = 50, np.array([0.3, -0.2, 0.5]), 1_700_000_000
TILT = Rotation.from_euler('xyz', [20, -10, 70], degrees=True)


class Rig:
    """A user's driver. Its stamps run much faster than the clock, as the estimator allows."""

    def __init__(self, probe):
        self.probe, self.rng = probe, np.random.default_rng(0)
        self.imus = probe.node.create_publisher(Imu, 'imu/data_raw', BEST_EFFORT)
        self.fields = probe.node.create_publisher(MagneticField, 'imu/mag', BEST_EFFORT)
        self.answers, self.healths = probe.listen(Imu, 'imu/data'), probe.listen(Health, 'health')

    def reset(self):
        assert self.probe.call(Trigger, 'estimator/reset').success
        self.answers.clear()
        self.healths.clear()

    def attitude(self, step):
        return TILT * Rotation.from_rotvec(SPIN * step / RATE)

    def messages(self, step):
        imu, field, to_body = Imu(), MagneticField(), self.attitude(step).inv()
        for message in (imu, field):
            message.header.stamp.sec, message.header.stamp.nanosec = (
                START + step // RATE,
                step % RATE * 10**9 // RATE,
            )
        for target, value, noise in [
            (imu.angular_velocity, SPIN, 1e-3),
            (imu.linear_acceleration, to_body.apply([0, 0, 9.81]), 0.02),
            (field.magnetic_field, to_body.apply([0, 2e-5, -4e-5]), 2e-7),
        ]:
            target.x, target.y, target.z = self.rng.normal(value, noise)
        return imu, field

    def send(self, steps, spoil=lambda step, imu, field: None):
        """Returns each answer's error in degrees."""
        self.answers.clear()
        for count, step in enumerate(steps, 1):
            imu, field = self.messages(step)
            spoil(step, imu, field)
            self.fields.publish(field)
            self.imus.publish(imu)
            self.probe.until(lambda: len(self.answers) >= count - 10, 20)  # noqa: B023
        self.probe.until(lambda: len(self.answers) == len(steps), 20)
        return np.degrees(
            [
                (rotation(a.orientation).inv() * self.attitude(s)).magnitude()
                for a, s in zip(self.answers, steps, strict=True)
            ]
        )

    def warns(self, text):
        return self.probe.until(
            lambda: self.healths and text in ' '.join(self.healths[-1].warnings), 30
        )


def scaled(vector, factors):
    vector.x, vector.y, vector.z = np.multiply([vector.x, vector.y, vector.z], factors)


def a_qos_mismatch_or_a_missing_sensor_is_no_silence(rig):
    rig.probe.until(
        lambda: (
            rig.imus.publish(rig.messages(int(time.monotonic() * RATE))[0])
            or (rig.answers and rig.healths)
        )
    )
    reasons = {sensor.name: sensor.reason for sensor in rig.healths[-1].sensors}
    assert '/imu/mag has a publisher, but no sample has come' in reasons['mag']
    rig.probe.until(rig.fields.get_subscription_count)
    rig.probe.pause(1.5)


def the_quaternion_turns_body_axes_into_east_north_up(rig):
    assert rig.send(range(200))[-50:].max() < 1


def one_nan_does_not_ruin_the_state(rig):
    def spoil(step, imu, field):
        if step == 100:
            imu.angular_velocity.x = imu.linear_acceleration.y = field.magnetic_field.z = np.nan

    assert rig.send(range(200), spoil)[100:].max() < 1


def a_zero_or_huge_covariance_is_not_taken_literally(rig):
    def spoil(step, imu, field):
        imu.angular_velocity_covariance[::4] = field.magnetic_field_covariance[::4] = 1e300 * (
            step % 2
        )

    assert rig.send(range(200), spoil)[-50:].max() < 1
    assert 1e-7 < rig.answers[-1].orientation_covariance[0] < 1e-2


def a_looping_bag_or_a_clock_jump_does_not_freeze_it(rig):
    for first in (0, 0, 3600 * RATE):
        assert rig.send(range(first, first + 250))[-20:].max() < 2


def zero_stamps_give_way_to_the_time_of_arrival(rig):
    def spoil(step, imu, field):
        imu.header.stamp = field.header.stamp = type(imu.header.stamp)()

    rig.send(range(20), spoil)
    assert abs(stamp(rig.answers[-1]) / 1e9 - time.time()) < 20


def late_data_and_dropouts_cause_no_jump(rig):
    def spoil(step, imu, field):
        field.header.stamp = (old := rig.messages(max(step - 10, 0))[1]).header.stamp
        field.magnetic_field = old.magnetic_field

    assert (
        rig.send([step for step in range(400) if step % 7 and not 200 < step < 210], spoil)[
            120:
        ].max()
        < 1
    )


def a_field_that_is_not_in_tesla_is_named_and_still_used(rig):
    assert (
        rig.send(range(200), lambda step, imu, field: scaled(field.magnetic_field, 1e6))[-50:].max()
        < 1
    )
    rig.warns('unit: uT')


def a_gyro_in_degrees_is_named(rig):
    rig.send(range(100), lambda step, imu, field: scaled(imu.angular_velocity, 180 / np.pi))
    rig.warns('unit: deg/s')


def flipped_axes_are_named(rig):
    rig.send(range(400), lambda step, imu, field: scaled(field.magnetic_field, (1, -1, -1)))
    rig.warns('disagree about the axes')


def test_each_reported_bug(own_domain, tmp_path):
    nodes = plan(load_config('imu'), tmp_path, record=False)
    with Supervisor(nodes, [], print), graph_checks.probe() as probe:
        rig = Rig(probe)
        for check in CHECKS:
            print(check.__name__)
            check(rig)
            rig.reset()


def test_simulated_time_with_no_clock_does_not_deadlock(own_domain, tmp_path):
    nodes = plan(load_config('imu'), tmp_path, record=False, sim_time=True)
    with (
        Supervisor(nodes, ['--ros-args', '-p', 'use_sim_time:=true'], print),
        graph_checks.probe() as probe,
    ):
        rig = Rig(probe)
        for check in CHECKS[:2]:
            check(rig)
            rig.reset()


CHECKS = [
    a_qos_mismatch_or_a_missing_sensor_is_no_silence,
    the_quaternion_turns_body_axes_into_east_north_up,
    one_nan_does_not_ruin_the_state,
    a_zero_or_huge_covariance_is_not_taken_literally,
    a_looping_bag_or_a_clock_jump_does_not_freeze_it,
    zero_stamps_give_way_to_the_time_of_arrival,
    late_data_and_dropouts_cause_no_jump,
    a_field_that_is_not_in_tesla_is_named_and_still_used,
    a_gyro_in_degrees_is_named,
    flipped_axes_are_named,
]
