"""What the flight software said, as messages and as a candidate."""

import struct
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from adcs_ros.configuration.schema import Config
from adcs_ros.estimation.results import Status
from adcs_ros.flight.protocol import Attitude
from adcs_ros.middleware import topics
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings import wire
from adcs_ros.recordings.attitudes import diagonal_covariance
from adcs_ros.recordings.candidate_topics import Track
from adcs_ros.recordings.messages import reference_frame

SOFTWARE_TYPES = {topics.SOFTWARE: wire.ESTIMATE, topics.SOFTWARE_LOG: 'std_msgs/msg/String'}
LINK_STATUS = 'adcs_ros/msg/LinkStatus'
_UNSTATED = (0.0, 0.0, 0.0)  # as ROS writes an unknown covariance


def as_samples(attitudes: Sequence[Attitude]) -> Samples:
    sigma = np.array([one.sigma or _UNSTATED for one in attitudes]).reshape(-1, 3)
    return Samples(
        np.array([one.t for one in attitudes]),
        np.array([one.q for one in attitudes]).reshape(-1, 4),
        diagonal_covariance(sigma, 'sigma'),
    )


def as_track(attitudes: Sequence[Attitude], arrived: ArrayLike) -> Track:
    """`arrived` has the time at which each attitude came."""
    samples = as_samples(attitudes)
    return Track(samples, np.subtract(arrived, samples.t))


def attitude_messages(config: Config, attitudes: Sequence[Attitude]) -> list[bytes]:
    samples = as_samples(attitudes)
    assert samples.covariance is not None
    fields = {
        'orientation': samples.values,
        'orientation_covariance': samples.covariance.reshape(-1, 9),
        'state': np.full(len(samples), Status.TRACKING),
    }
    return wire.CdrEncoder(wire.ESTIMATE, reference_frame(config)).encode(samples.t, fields)


def comment_message(text: str) -> bytes:
    data = text.encode() + b'\0'
    return b'\0\1\0\0' + struct.pack('<I', len(data)) + data
