"""One marker's pose, out of a message that has many: TF, or a detector's or motion capture's.

Messages are known by the names of their fields, so forks and both versions of ROS are read alike:

    tf2_msgs/TFMessage                      transforms[]   child_frame_id, transform
    aruco_opencv_msgs/ArucoDetection        markers[]      marker_id, pose
                                            boards[]       board_name, pose
    ros2_aruco_interfaces/ArucoMarkers      marker_ids[]   beside poses[]
    aruco_msgs/MarkerArray                  markers[]      id, pose.pose
    apriltag_ros/AprilTagDetectionArray     detections[]   id[], pose.pose.pose
    fiducial_msgs/FiducialTransformArray    transforms[]   fiducial_id, transform
    mocap4r2_msgs/RigidBodies               rigidbodies[]  rigid_body_name, pose
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from adcs_ros.geometry.time import from_stamp
from adcs_ros.recordings import wire

MARKER_PART = 'marker'
"""A marker's poses are recorded under the name of their topic, with this after it."""
_LISTS = ('transforms', 'markers', 'boards', 'detections', 'rigidbodies')
_NAMES = ('child_frame_id', 'marker_id', 'board_name', 'fiducial_id', 'rigid_body_name', 'id')


class Marker(str):
    """A marker's number or name, where the field of a vendor's message might stand."""


def sightings(message: Any) -> Iterator[tuple[list[str], Any, Any]]:
    """The names, the header and the pose of each. A bundle of tags has several names.

    Raises ValueError for a message that has no poses of markers.
    """
    header = getattr(message, 'header', None)
    if hasattr(message, 'marker_ids') and hasattr(message, 'poses'):
        for number, pose in zip(message.marker_ids, message.poses, strict=False):
            yield [str(number)], header, pose
        return
    if not (lists := [getattr(message, key) for key in _LISTS if hasattr(message, key)]):
        raise ValueError('holds no list of markers or of transforms')
    for one in (one for group in lists for one in group):
        name = next((getattr(one, key) for key in _NAMES if hasattr(one, key)), None)
        if name is None:  # such as the single reflectors of a motion capture
            continue
        pose, own_header = one, header
        while not (hasattr(pose, 'orientation') or hasattr(pose, 'rotation')):
            if hasattr(pose, 'header') and (not own_header or _stamp(pose.header)):
                own_header = pose.header
            if (pose := getattr(pose, 'pose', None) or getattr(pose, 'transform', None)) is None:
                raise ValueError('has markers without poses; take the pose from /tf instead')
        yield [str(part).lstrip('/') for part in np.atleast_1d(name)], own_header, pose


def pose_of(message: Any, marker: str) -> bytes | None:
    """As a PoseStamped in CDR, if the message has that marker."""
    for names, header, pose in sightings(message):
        if marker.lstrip('/') in names:
            q = getattr(pose, 'orientation', None) or pose.rotation
            place = getattr(pose, 'position', None) or pose.translation
            fields = {
                'position': np.array([place.x, place.y, place.z]),
                'orientation': np.array([q.x, q.y, q.z, q.w]),
            }
            encoder = wire.CdrEncoder(wire.POSE, header.frame_id if header else '')
            return encoder.encode(np.array([_stamp(header) if header else 0.0]), fields)[0]
    return None


def _stamp(header: Any) -> float:
    return float(from_stamp(header.stamp.sec, header.stamp.nanosec))
