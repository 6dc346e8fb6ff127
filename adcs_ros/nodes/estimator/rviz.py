"""The estimate for RViz: markers, and TF where it is installed."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, TransformStamped
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from adcs_ros.configuration.schema import Config
from adcs_ros.estimation.results import Estimates, Status
from adcs_ros.geometry.quaternions import rotate, to_matrix, unit
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.runtime import RARE, TestbedNode, has_tf
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.messages import TF, reference_frame
from adcs_ros.sensors.model import Kind

_AXIS_COLOURS = ((0.9, 0.2, 0.2), (0.2, 0.8, 0.2), (0.3, 0.4, 1.0))
_VECTOR_COLOURS = (
    (0.9, 0.6, 0.0),
    (0.8, 0.5, 0.7),
    (0.3, 0.7, 0.9),
    (0.9, 0.9, 0.3),
    (0.8, 0.8, 0.8),
)
_LIFETIME = 2  # s, so that a silent sensor's arrow disappears


class RvizPublisher:
    def __init__(self, node: TestbedNode, config: Config) -> None:
        self.config = config
        self._frame = reference_frame(config)
        self._world = config.world()
        self._shown = [
            n for n, s in config.sensors.items() if s.model(self._world).kind > Kind.ATTITUDE
        ]
        self._markers = node.create_publisher(MarkerArray, topics.MARKERS, 1)
        has_transform = config.frames.publish_tf and has_tf()
        self._tf = node.advertise(TF, topics.TF, RARE) if has_transform else None
        self._stamp = b''

    def show(
        self,
        estimate: Estimates,
        stamp: bytes,
        samples: dict[str, tuple[float, Sequence[float]]],
        detections: dict[str, Samples],
    ) -> None:
        """`stamp` is the estimate's own. The raw samples are those since the last call."""
        q, before, self._stamp = estimate.q[0], self._stamp, stamp
        # tf2 complains of a stamp that repeats, and has no way to say that an attitude is unknown.
        is_news = stamp != before and estimate.status[0] != Status.WAITING
        if self._tf and is_news and self._tf.get_subscription_count():
            transform = self._headed(TransformStamped(child_frame_id=self.config.frames.body))
            turn = transform.transform.rotation
            turn.x, turn.y, turn.z, turn.w = q.tolist()
            self._tf.publish(self._tf.msg_type(transforms=[transform]))
        if not self._markers.get_subscription_count():
            return
        markers = [
            self._arrow('estimate', i, axis, _AXIS_COLOURS[i])
            for i, axis in enumerate(to_matrix(q).T)
        ]
        seen = dict(detections)
        for name in set(self._shown) & set(samples):
            t, value = samples[name]
            seen[name] = self.config.sensors[name].in_body_si(
                Samples(np.array([t]), np.array([value])), self._world
            )
        for name, directions in seen.items():
            if (
                directions
                and np.isfinite(tip := 1.4 * rotate(q, unit(directions.values[-1]))).all()
            ):
                number = self._shown.index(name) if name in self._shown else len(name)
                colour = _VECTOR_COLOURS[number % len(_VECTOR_COLOURS)]
                label = self._marker(name, 1, Marker.TEXT_VIEW_FACING, colour)
                label.text = name
                label.scale.z = 0.12
                label.pose.position = _point(1.08 * tip)
                markers += [self._arrow(name, 0, tip, colour), label]
        self._markers.publish(MarkerArray(markers=markers))

    def _arrow(self, name: str, number: int, tip: Array, colour: tuple[float, ...]) -> Marker:
        arrow = self._marker(name, number, Marker.ARROW, colour)
        arrow.points = [Point(), _point(tip)]
        arrow.scale.x = 0.02
        arrow.scale.y = 0.05
        return arrow

    def _marker(self, name: str, number: int, shape: int, colour: tuple[float, ...]) -> Marker:
        paint = ColorRGBA(**dict(zip('rgb', colour, strict=True)), a=1.0)
        marker = self._headed(Marker(ns=name, id=number, type=shape, color=paint))
        marker.lifetime.sec = _LIFETIME
        return marker

    def _headed(self, message: Any) -> Any:
        message.header.frame_id = self._frame
        message.header.stamp.sec, message.header.stamp.nanosec = struct.unpack('<iI', self._stamp)
        return message


def _point(vector: Array) -> Point:
    return Point(**dict(zip('xyz', vector.tolist(), strict=True)))
