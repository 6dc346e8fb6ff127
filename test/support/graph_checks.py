"""What a running `table_cage` graph must do. pytest and launch_testing both use these."""

import contextlib
import itertools
import os
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
import rclpy
import yaml
from adcs_ros.msg import AttitudeEstimate, Health, SensorHealth
from adcs_ros.srv import InjectFault
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile, ReliabilityPolicy
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu, MagneticField
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

BEST_EFFORT = QoSProfile(depth=5000, reliability=ReliabilityPolicy.BEST_EFFORT)
_domains = itertools.count()


def new_domain():
    """Each of pytest's workers has twenty of its own."""
    worker = int(os.environ.get('PYTEST_XDIST_WORKER', 'gw4')[2:]) % 5
    return str(1 + 20 * worker + (os.getpid() + next(_domains)) % 20)


def stamp(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def rotation(q):
    return Rotation.from_quat([q.x, q.y, q.z, q.w])


class Probe:
    """A user's node, which uses ordinary rclpy messages."""

    def __init__(self, context, namespace):
        self.node = rclpy.create_node('probe', context=context, namespace=namespace)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self.heard = defaultdict(list)

    def listen(self, message_type, topic, qos=BEST_EFFORT):
        self.node.create_subscription(message_type, topic, self.heard[topic].append, qos)
        return self.heard[topic]

    def until(self, condition, patience=90):
        deadline = time.monotonic() + patience
        while not (outcome := condition()):
            assert time.monotonic() < deadline, 'timed out'
            self._executor.spin_once(0.02)
        return outcome

    def pause(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() >= end)

    def call(self, service_type, name, **request):
        client = self.node.create_client(service_type, name)
        self.until(client.service_is_ready)
        return self.until(client.call_async(service_type.Request(**request)).result)


@contextlib.contextmanager
def probe(namespace=None):
    context = rclpy.Context()
    context.init(args=[])
    found = Probe(context, namespace)
    try:
        yield found
    finally:
        found.node.destroy_node()
        context.shutdown()


def estimate_follows_truth(probe):
    estimates, truths = probe.listen(AttitudeEstimate, 'estimate'), probe.listen(Odometry, 'truth')
    imus, gyros = probe.listen(Imu, 'imu/data'), probe.listen(Imu, 'gyro')

    def heard_on_all():  # one topic may be found later than another, or be read further behind
        probe.pause(0.2)
        tracking = [e for e in estimates if e.state == AttitudeEstimate.TRACKING]
        stamps = set.intersection(*(set(map(stamp, heard)) for heard in (truths, imus, gyros)))
        found = [e for e in tracking if stamp(e) in stamps]
        return len(found) > 150 and found

    last = probe.until(heard_on_all, 200)[-1]
    truth = next(t for t in truths if stamp(t) == stamp(last))
    error = rotation(last.orientation).inv() * rotation(truth.pose.pose.orientation)
    assert np.degrees(error.magnitude()) < 1
    assert last.header.frame_id == truth.header.frame_id == 'lab'
    assert next(i for i in imus if stamp(i) == stamp(last)).orientation == last.orientation
    recent = [stamp(g) for g in gyros if stamp(g) <= stamp(last)][-50:]
    assert set(recent) <= {stamp(i) for i in imus}


def cage_gives_the_commanded_field(probe):
    wanted, achieved = (
        probe.listen(MagneticField, f'cage/{name}') for name in ('command', 'field')
    )
    probe.until(lambda: wanted and achieved)
    a, b = (
        [m.magnetic_field.x, m.magnetic_field.y, m.magnetic_field.z]
        for m in (wanted[-1], achieved[-1])
    )
    assert 1.5e-5 < np.linalg.norm(a) < 6e-5
    assert np.linalg.norm(np.subtract(a, b)) < 3e-7


def a_fault_is_isolated_and_heals(probe):
    healths, diagnostics = (
        probe.listen(Health, 'health'),
        probe.listen(DiagnosticArray, '/diagnostics'),
    )

    def mag():
        return (
            next(s for s in healths[-1].sensors if s.name == 'mag') if healths else SensorHealth()
        )

    probe.until(lambda: mag().fused > 40)
    assert not probe.call(InjectFault, 'mag/inject_fault', kind='biased').success
    assert probe.call(InjectFault, 'mag/inject_fault', kind='noisy').success
    probe.until(lambda: mag().isolated and mag().condition == SensorHealth.NOISY)
    assert 'scatter' in mag().reason
    probe.until(
        lambda: any(
            s.hardware_id == 'mag' and s.level == DiagnosticStatus.ERROR
            for d in diagnostics
            for s in d.status
        )
    )
    assert probe.call(InjectFault, 'mag/inject_fault', kind='none').success
    probe.until(lambda: not mag().isolated)
    assert not any(s.isolated for health in healths for s in health.sensors if s.name != 'mag')


def reset_starts_again(probe):
    estimates = probe.listen(AttitudeEstimate, 'estimate')
    probe.until(lambda: estimates and estimates[-1].orientation_covariance[0] < 1e-5)
    estimates.clear()
    assert probe.call(Trigger, 'estimator/reset').success
    probe.until(lambda: any(e.orientation_covariance[0] > 2e-5 for e in estimates))
    probe.until(lambda: estimates[-1].state == AttitudeEstimate.TRACKING)


def rviz_is_given_what_it_listens_for(probe):
    settings = yaml.safe_load((Path(__file__).parents[2] / 'config/adcs.rviz').read_text())[
        'Visualization Manager'
    ]
    kinds = {'MarkerArray': MarkerArray, 'Odometry': Odometry}
    markers, truths = (
        probe.listen(kinds[display['Class'].split('/')[1]], display['Topic']['Value'])
        for display in settings['Displays']
        if 'Topic' in display
    )
    tips = {}

    def gather():
        tips.update(
            {
                (m.ns, m.id): [getattr(m.points[1], a) for a in 'xyz']
                for one in markers
                for m in one.markers
                if m.points
            }
        )
        return truths and len(tips) == 7

    probe.until(gather)
    assert {m.header.frame_id for m in [*markers[-1].markers, truths[-1]]} == {
        settings['Global Options']['Fixed Frame']
    }
    assert tips['estimate', 0] == pytest.approx(
        rotation(truths[-1].pose.pose.orientation).apply([1, 0, 0]), abs=0.1
    )
    assert tips['nadir', 0] == pytest.approx([0, 0, -1.4], abs=0.1)


CHECKS = [
    rviz_is_given_what_it_listens_for,
    estimate_follows_truth,
    cage_gives_the_commanded_field,
    a_fault_is_isolated_and_heals,
    reset_starts_again,
]
