"""Bags as other people's tools write them, made with rosbags' own serialiser."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

ROS2, ROS1 = get_typestore(Stores.ROS2_HUMBLE), get_typestore(Stores.ROS1_NOETIC)
START_NS = 1_700_000_000 * 10**9
RATE, FORCE, FIELD = (0.001, -0.002, 0.003), (0.1, 0.2, 9.8), (1e-6, 2e-5, -4e-5)


def header(store, stamp_ns, frame='imu_link'):
    stamp = store.types['builtin_interfaces/msg/Time'](*divmod(stamp_ns, 10**9))
    return store.types['std_msgs/msg/Header'](*([7] if store is ROS1 else []), stamp, frame)


def imu(store, stamp_ns, frame='imu_link', force_covariance=0.0):
    vector, zeros = store.types['geometry_msgs/msg/Vector3'], np.zeros(9)
    orientation = store.types['geometry_msgs/msg/Quaternion'](0, 0, 0, 0)
    return store.types['sensor_msgs/msg/Imu'](
        header(store, stamp_ns, frame),
        orientation,
        zeros,
        vector(*RATE),
        zeros,
        vector(*FORCE),
        zeros + force_covariance,
    )


def field(store, stamp_ns):
    vector = store.types['geometry_msgs/msg/Vector3'](*FIELD)
    return store.types['sensor_msgs/msg/MagneticField'](
        header(store, stamp_ns), vector, np.zeros(9)
    )


def transforms(links, store, stamp_ns):
    """A TFMessage. Each link is a parent, a child, and a SciPy rotation from child to parent."""
    types = store.types
    if 'tf2_msgs/msg/TFMessage' not in types:
        definition = 'geometry_msgs/TransformStamped[] transforms'
        store.register(get_types_from_msg(definition, 'tf2_msgs/msg/TFMessage'))
    place = types['geometry_msgs/msg/Vector3'](0.1, 0.2, 0.3)
    return types['tf2_msgs/msg/TFMessage']([
        types['geometry_msgs/msg/TransformStamped'](
            header(store, stamp_ns, parent),
            child,
            types['geometry_msgs/msg/Transform'](
                place, types['geometry_msgs/msg/Quaternion'](*turn.as_quat())
            ),
        )
        for parent, child, turn in links
    ])  # fmt: skip


def write(path, kind='mcap', compression=None, steps=range(50), topics=None):
    """`topics` gives, for each name, a function of the typestore and the stamp."""
    topics = topics or {'/rig/xsens': imu, '/rig/compass': field}
    store = ROS1 if kind == 'ros1' else ROS2
    if kind == 'ros1':
        writer = rosbag1.Writer(path)
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    else:
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
    serialise = store.serialize_ros1 if kind == 'ros1' else store.serialize_cdr
    with writer:
        connections = {
            name: writer.add_connection(name, make(store, 0).__msgtype__, typestore=store)
            for name, make in topics.items()
        }
        for step in steps:
            for name, make in topics.items():
                message, recorded = (
                    make(store, START_NS + step * 10**7),
                    START_NS + (step + 3) * 10**7,
                )
                writer.write(connections[name], recorded, serialise(message, message.__msgtype__))
    return path
