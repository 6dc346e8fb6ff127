"""The testbed's records as messages, the same whether they are published or written to a bag."""

import struct
from collections.abc import Mapping

import numpy as np

from adcs_ros.configuration.names import part_topic
from adcs_ros.configuration.schema import Config
from adcs_ros.estimation.results import Estimates, row_bytes
from adcs_ros.geometry.time import to_stamp
from adcs_ros.middleware import topics
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings import irregular, wire
from adcs_ros.recordings.markers import MARKER_PART, Marker
from adcs_ros.recordings.phase_marks import LAMP, PHASE
from adcs_ros.recordings.topic_units import fields_in_si
from adcs_ros.sensors.infrared import observers
from adcs_ros.sensors.model import Payload
from adcs_ros.world.scene import Scene
from adcs_ros.world.surroundings import Space

BOOL, TF = 'std_msgs/msg/Bool', 'tf2_msgs/msg/TFMessage'
_IN_IMU, _IN_FULL = row_bytes('q', 'rate'), row_bytes('q', 'bias')  # the status comes last
_UNKNOWN = bytes(8 * 9)  # covariance
_NO_FORCE = struct.pack('<12d', 0, 0, 0, -1, *[0] * 8)


def reference_frame(config: Config) -> str:
    return config.frames.reference or ('gcrs' if isinstance(config.world(), Space) else 'lab')


def mocap_marker(config: Config) -> Marker | None:
    is_measured = config.truth and not config.is_simulated()
    marker = config.truth.mocap.marker if config.truth and is_measured else None
    return None if marker is None else Marker(marker)


def mocap_topic(config: Config) -> str:
    """Where a recording has the raw poses. One marker's are picked out, and so named apart."""
    assert config.truth
    topic = config.truth.mocap.topic
    return part_topic(topic, MARKER_PART) if mocap_marker(config) else topic


def mocap_type(config: Config) -> str:
    name = config.truth.mocap.message if config.truth and not mocap_marker(config) else ''
    return next((kind for kind in wire.POSES if kind.endswith(f'/{name}')), wire.POSE)


def sensor_topics(config: Config) -> dict[str, list[str]]:
    """The sensors on each topic; a gyro and an accelerometer may share one."""
    found: dict[str, list[str]] = {}
    for name in config.sensors:
        found.setdefault(config.topic(name), []).append(name)
    return found


def inner_parts(config: Config) -> dict[str, str | None]:
    """By topic: the part of its messages that is wanted, or None for all of them."""
    parts = {config.topic(name): sensor.field for name, sensor in config.sensors.items()}
    if marker := mocap_marker(config):
        parts[mocap_topic(config)] = marker
    return parts


def recorded_topics(config: Config) -> dict[str, str]:
    """The type of each topic that a recording of this testbed holds."""
    found = {config.topic(name): s.payload.message_type for name, s in config.sensors.items()}
    found |= dict.fromkeys(map(topics.command, config.actuators), Payload.CHANNELS.message_type)
    if config.cage:
        found |= dict.fromkeys([topics.CAGE_COMMAND, topics.CAGE_FIELD], wire.MAGNETIC_FIELD)
        found[topics.CAGE_CURRENT] = wire.VECTOR
    if config.cage and config.guards_cage():
        found |= {topics.CAGE_WANTED: wire.MAGNETIC_FIELD, topics.CAGE_ENABLED: BOOL}
        if config.cage.has_controller:
            found[topics.CAGE_ANSWER] = wire.MAGNETIC_FIELD
    if config.procedure:
        found[topics.PHASE] = PHASE
    if config.switches_lamp():
        found[topics.LAMP_STATE] = LAMP
    if config.truth and not config.is_simulated():
        found[mocap_topic(config)] = mocap_type(config)
    return found | {
        topics.TRUTH: wire.ODOMETRY,
        topics.SETTLED: wire.ESTIMATE,
        topics.HEALTH: wire.HEALTH,
    }


class Messenger:
    def __init__(self, config: Config) -> None:
        reference, body = reference_frame(config), config.frames.body
        # The directions found in thermal frames are in body axes, and have no frame of their own.
        sensors = observers(config.fused().sensors, config.world()) | config.sensors
        self._configured = config.sensors
        self._payloads = {name: sensor.payload for name, sensor in sensors.items()}
        self._sensors = {
            name: wire.CdrEncoder(payload.message_type, name if name in config.sensors else body)
            for name, payload in self._payloads.items()
            if payload.message_type in wire.SHAPES
        }
        self._truth = wire.CdrEncoder(wire.ODOMETRY, reference, body)
        self._field = wire.CdrEncoder(wire.MAGNETIC_FIELD, reference)
        self._current = wire.CdrEncoder(wire.VECTOR, reference)
        self._estimate = wire.CdrEncoder(wire.ESTIMATE, reference)
        self._imu = wire.CdrEncoder(wire.IMU, body)
        self._rate_covariance = self._force_covariance = _UNKNOWN

    def sensor(self, name: str, samples: Samples) -> list[bytes]:
        if name not in self._sensors:
            message_type = self._payloads[name].message_type
            return [
                irregular.encode(message_type, t, name, values)
                for t, values in zip(samples.t, samples.values, strict=True)
            ]
        return self._sensors[name].encode(samples.t, {self._payloads[name].field: samples.values})

    def from_driver(self, t: float, values: Mapping[str, Array]) -> bytes:
        """One message in SI, for the sensors that share a topic."""
        first = next(iter(values))
        if first not in self._sensors:
            return self.sensor(first, Samples(np.array([t]), values[first][None]))[0]
        fields: dict[str, Array] = {}
        for name, value in values.items():
            fields |= fields_in_si(self._configured[name], value)
        return self._sensors[first].encode(np.array([t]), fields)[0]

    def currents(self, currents: Samples) -> list[bytes]:
        return self._current.encode(currents.t, {'vector': currents.values})

    def truth(self, scene: Scene) -> list[bytes]:
        fields = {'orientation': scene.q_body_to_ref, 'angular': scene.rate_body}
        return self._truth.encode(scene.t, fields)

    def cage(self, field: Samples) -> list[bytes]:
        return self._field.encode(field.t, {'magnetic_field': field.values})

    def estimate(self, estimates: Estimates) -> list[bytes]:
        fields = {
            'orientation': estimates.q,
            'orientation_covariance': estimates.covariance.reshape(-1, 9),
            'angular_velocity': estimates.rate,
            'gyro_bias': estimates.bias,
            'state': estimates.status,
        }
        return self._estimate.encode(estimates.t, fields)

    def set_covariances(self, rate_body: Array, force_body: Array) -> None:
        """For the `Imu` of each later `prompt`. They change slowly."""
        self._rate_covariance, self._force_covariance = rate_body.tobytes(), force_body.tobytes()

    def prompt(
        self, row: Array, acceleration_body: Array | None, stamp: bytes | None
    ) -> tuple[bytes, bytes]:
        """One estimate as an Imu and in full. Both begin with its row, so this is quick."""
        stamp = stamp or struct.pack('<iI', *map(int, to_stamp(row[0])))
        numbers = row.tobytes()
        force = _NO_FORCE
        if acceleration_body is not None:
            force = acceleration_body.tobytes() + self._force_covariance
        return (
            self._imu.wrap(stamp, numbers[_IN_IMU] + self._rate_covariance + force),
            self._estimate.wrap(stamp, numbers[_IN_FULL] + struct.pack('<I', int(row[-1]))),
        )
