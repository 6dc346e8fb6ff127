"""A marker's pose as the truth, from TF or a detector's own message, and its alignment."""

import dataclasses
import functools

import numpy as np
import pytest
from rosbags.typesys import get_types_from_msg
from scipy.spatial.transform import Rotation

import foreign_bags
from adcs_ros import InputError, load_config, read_log
from adcs_ros.calibration import FITS
from adcs_ros.numerics.samples import Samples
from adcs_ros.simulation import simulate
from adcs_ros.world.mocap import Mocap
from foreign_bags import START_NS, header, imu, transforms
from scenarios import changed

OTHER = Rotation.from_euler('x', 1.0)


def turn_at(stamp_ns):
    return Rotation.from_rotvec(np.array([0.1, 0.2, 1.0]) * (0.5 + (stamp_ns - START_NS) / 1e9))


def seen(stamp_ns):
    """By number. The table's marker, 7, is hidden in one frame of five."""
    return {3: OTHER} | ({7: turn_at(stamp_ns)} if stamp_ns // 10**7 % 5 else {})


def on_tf(store, stamp_ns):
    links = [('camera', f'tag36h11:{number}', turn) for number, turn in seen(stamp_ns).items()]
    return transforms(links, store, stamp_ns)


def defined(store, name, definition):
    if name not in store.types:
        store.register(get_types_from_msg(definition, name))
    return store.types[name]


def geometry(store, name, *fields):
    return store.types[f'geometry_msgs/msg/{name}'](*fields)


def pose(store, turn):
    place = geometry(store, 'Point', 0.0, 0.0, 1.0)
    return geometry(store, 'Pose', place, geometry(store, 'Quaternion', *turn.as_quat()))


def aruco_opencv(store, stamp_ns):
    one = 'uint16 marker_id\ngeometry_msgs/Pose pose'
    marker = defined(store, 'aruco_opencv_msgs/msg/MarkerPose', one)
    whole = 'std_msgs/Header header\naruco_opencv_msgs/MarkerPose[] markers'
    markers = [marker(number, pose(store, turn)) for number, turn in seen(stamp_ns).items()]
    message = defined(store, 'aruco_opencv_msgs/msg/ArucoDetection', whole)
    return message(header(store, stamp_ns), markers)


def ros2_aruco(store, stamp_ns):
    whole = 'std_msgs/Header header\nint64[] marker_ids\ngeometry_msgs/Pose[] poses'
    message, turns = defined(store, 'ros2_aruco_interfaces/msg/ArucoMarkers', whole), seen(stamp_ns)
    poses = [pose(store, turn) for turn in turns.values()]
    return message(header(store, stamp_ns), np.array(list(turns), np.int64), poses)


def apriltag_ros1(store, stamp_ns):
    one = 'int32[] id\nfloat64[] size\ngeometry_msgs/PoseWithCovarianceStamped pose'
    tag, tags = defined(store, 'apriltag_ros/msg/AprilTagDetection', one), []
    for number, turn in seen(stamp_ns).items():
        inner = geometry(store, 'PoseWithCovariance', pose(store, turn), np.zeros(36))
        stamped = geometry(store, 'PoseWithCovarianceStamped', header(store, stamp_ns), inner)
        tags.append(tag(np.array([number], np.int32), np.array([0.1]), stamped))
    whole = 'std_msgs/Header header\napriltag_ros/AprilTagDetection[] detections'
    message = defined(store, 'apriltag_ros/msg/AprilTagDetectionArray', whole)
    return message(header(store, stamp_ns), tags)


def read(folder, make, marker, kind='mcap'):
    path = folder / ('run.bag' if kind == 'ros1' else 'run')
    foreign_bags.write(path, kind, topics={'/imu': imu, '/seen': make})
    told = f'truth={{mode: mocap, mocap: {{topic: /seen, marker: {marker}}}}}'
    return read_log(path, load_config(overrides=[told]))


@pytest.mark.parametrize(
    ('make', 'marker', 'kind'),
    [
        (on_tf, '"tag36h11:7"', 'sqlite3'),
        (on_tf, '"/tag36h11:7"', 'ros1'),
        (aruco_opencv, 7, 'mcap'),
        (ros2_aruco, 7, 'mcap'),
        (apriltag_ros1, 7, 'ros1'),
    ],
)
def test_one_marker_is_picked_out(tmp_path, make, marker, kind):
    truth = read(tmp_path, make, marker, kind).truth
    stamps = [START_NS + step * 10**7 for step in range(50) if step % 5]
    assert truth.t == pytest.approx(np.array(stamps) / 1e9, abs=1e-6, rel=0)
    assert truth.values == pytest.approx(np.array([turn_at(ns).as_quat() for ns in stamps]))


def test_a_wrong_marker_gets_a_list_of_the_right_ones(tmp_path):
    log = read(tmp_path, on_tf, 7)
    assert not log.truth and any('tag36h11:3, tag36h11:7' in text for text in log.warnings)


def test_a_topic_without_markers_is_named(tmp_path):
    with pytest.raises(InputError, match='/seen holds no list of markers'):
        read(tmp_path, foreign_bags.field, 7)


@functools.cache
def rocking():
    motion = {'truth': {'angular_velocity': [0.6, -0.5, 0.3]}, 'table': {'offset': [0, 0, -5e-3]}}
    return simulate(changed(load_config('table_cage'), **motion), 120).log


def filmed(seed):
    """At 10 Hz by a camera that looks down at a slant, with 0.5° of jitter and some flips."""
    rng, truth = np.random.default_rng(seed), rocking().truth[::5]
    camera, marker = Rotation.from_euler('zx', [40, 150], degrees=True), Rotation.random(None, rng)
    errors = 0.5 * rng.normal(size=(len(truth), 3))
    errors[rng.random(len(truth)) < 0.03, 0] += 30
    poses = camera * Rotation.from_quat(truth.values) * marker
    return truth, poses * Rotation.from_rotvec(errors, degrees=True), poses


def aligned(truth, poses, **mocap):
    told = changed(rocking().config, truth={'mode': 'mocap', 'mocap': mocap})
    attitudes = Mocap(told.truth).attitudes(Samples(truth.t, poses.as_quat()))
    outcome = FITS['mocap'](dataclasses.replace(rocking(), config=told, truth=attitudes))
    return outcome, Mocap(changed(told, **outcome.overlay).truth)


def worst_miss_deg(mocap, truth, poses):
    attitudes = Rotation.from_quat(mocap.attitudes(Samples(truth.t, poses.as_quat())).values)
    return np.degrees((attitudes.inv() * Rotation.from_quat(truth.values)).magnitude()).max()


def test_a_marker_that_jitters_and_flips_is_aligned():
    truth, noisy, exact = filmed(0)
    outcome, mocap = aligned(truth, noisy)
    assert worst_miss_deg(mocap, truth, exact) < 0.3
    assert 'of the poses are far off' in outcome.advice[0]
    assert 'time_offset' not in outcome.overlay['truth']


def test_a_camera_that_rides_on_the_table_is_named_and_then_aligned():
    truth, noisy, exact = filmed(1)
    with pytest.raises(InputError, match='"inverse: true"'):
        aligned(truth, noisy.inv())
    _, mocap = aligned(truth, noisy.inv(), inverse=True)
    assert worst_miss_deg(mocap, truth, exact.inv()) < 0.3


@pytest.mark.parametrize('late', [0.08, -0.6])
def test_a_camera_whose_clock_is_off_is_timed_and_aligned(late):
    truth, noisy, exact = filmed(2)
    stamped = Samples(truth.t + late, truth.values)
    outcome, mocap = aligned(stamped, noisy)
    assert outcome.overlay['truth']['time_offset'] == pytest.approx(-late, abs=0.002)
    assert worst_miss_deg(mocap, stamped, exact) < 0.3
