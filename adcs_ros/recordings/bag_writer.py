"""Writing standard rosbag2 MCAP bags that carry their configuration."""

from collections.abc import Mapping
from pathlib import Path

from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from adcs_ros import topics
from adcs_ros.configuration.schema import FORMAT, Config
from adcs_ros.errors import InputError
from adcs_ros.files import shared_folder

_STRING = 'std_msgs/msg/String'


def typestore() -> Typestore:
    """Jazzy's message definitions and ours."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for path in sorted(shared_folder('msg').glob('*.msg')):
        store.register(get_types_from_msg(path.read_text('utf-8'), f'adcs_ros/msg/{path.stem}'))
    return store


def refuse_to_overwrite(path: Path) -> None:
    if path.exists():
        raise InputError(
            f'{path} exists, and a recording is never overwritten; choose another folder'
        )


class BagWriter:
    def __init__(self, path: Path, config: Config, types: Mapping[str, str]) -> None:
        refuse_to_overwrite(path)
        store = typestore()
        self._writer = Writer(path, version=8, storage_plugin=StoragePlugin.MCAP)
        self._writer.set_custom_data('adcs_ros_format', str(FORMAT))
        self._writer.open()
        self._connections = {
            topic: self._writer.add_connection(f'/{topic.lstrip("/")}', name, typestore=store)
            for topic, name in {**types, topics.CONFIG: _STRING}.items()
        }
        self._config = bytes(store.serialize_cdr(store.types[_STRING](config.to_yaml()), _STRING))

    def write(self, topic: str, time_ns: int, data: bytes) -> None:
        if self._config:  # with the first message's time, so that a player does not wait for it
            self._writer.write(self._connections[topics.CONFIG], time_ns, self._config)
            self._config = b''
        self._writer.write(self._connections[topic], time_ns, data)

    def close(self) -> None:
        self._writer.close()
