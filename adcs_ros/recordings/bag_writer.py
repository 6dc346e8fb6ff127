"""Writing standard rosbag2 bags that carry their configuration, and that a crash leaves whole."""

import contextlib
import copy
import errno
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path

import yaml

from adcs_ros.configuration.schema import Config
from adcs_ros.configuration.testbed import FORMAT
from adcs_ros.host.files import replacing
from adcs_ros.middleware import topics
from adcs_ros.recordings.definitions import typestore
from adcs_ros.recordings.mcap_writer import McapWriter
from adcs_ros.validation.errors import InputError, RunError

_DUMPER = getattr(yaml, 'CSafeDumper', yaml.SafeDumper)


def refuse_to_overwrite(path: Path) -> None:
    if path.exists():
        raise InputError(
            f'{path} exists, and a recording is never overwritten; choose another folder'
        )


class BagWriter:
    def __init__(self, path: Path, config: Config, types: Mapping[str, str]) -> None:
        refuse_to_overwrite(path)
        path.mkdir(parents=True)
        self._folder, self._file = path, f'{path.name}.mcap'
        self._types = {**types, topics.CONFIG: 'std_msgs/msg/String'}
        self._channels = {topic: number for number, topic in enumerate(self._types, 1)}
        described = [_described(topic, kind) for topic, kind in self._types.items()]
        self._hashes = {kind: typestore().hash_rihs01(kind) for kind in self._types.values()}
        text = config.to_yaml().encode() + b'\0'
        self._config = b'\0\1\0\0' + struct.pack('<I', len(text)) + text
        with self._explaining():
            self._writer = McapWriter(path / self._file, described)
            self._write_metadata()

    def add_topic(self, topic: str, kind: str) -> None:
        """One whose type was not known at the start."""
        with self._explaining():
            self._writer.add_channel(*_described(topic, kind))
        self._types[topic], self._channels[topic] = kind, len(self._channels) + 1
        self._hashes[kind] = typestore().hash_rihs01(kind)

    def write(self, topic: str, time_ns: int, data: bytes) -> None:
        try:
            if self._config:  # with the first message's time, so that a player does not wait for it
                self._writer.write(self._channels[topics.CONFIG], time_ns, self._config)
                self._config = b''
            self._writer.write(self._channels[topic], time_ns, data)
        except OSError as error:
            raise self._explained(error) from None

    def save(self) -> None:
        """Once this returns, not even a power cut loses what has been written."""
        with self._explaining():
            self._writer.sync()
            self._write_metadata()

    def close(self) -> None:
        with self._explaining():
            try:
                self._writer.close()
            finally:
                with contextlib.suppress(OSError):  # the last one still names the file
                    self._write_metadata()

    def _write_metadata(self) -> None:
        counts, (first, last) = self._writer.counts, self._writer.span or (0, 0)
        totals = {
            'starting_time': {'nanoseconds_since_epoch': first},
            'duration': {'nanoseconds': last - first},
            'message_count': counts.total(),
        }
        listed = [
            {
                'topic_metadata': {
                    'name': _absolute(topic),
                    'type': kind,
                    'serialization_format': 'cdr',
                    'offered_qos_profiles': '',
                    'type_description_hash': self._hashes[kind],
                },
                'message_count': counts[self._channels[topic]],
            }
            for topic, kind in self._types.items()
        ]
        information = {
            'version': 8,
            'storage_identifier': 'mcap',
            **totals,
            'topics_with_message_count': listed,
            'compression_format': '',
            'compression_mode': '',
            'relative_file_paths': [self._file],
            'files': [{'path': self._file, **copy.deepcopy(totals)}],
            'custom_data': {'adcs_ros_format': str(FORMAT)},
            'ros_distro': 'jazzy',
        }
        with replacing(self._folder / 'metadata.yaml') as partial:
            text = yaml.dump(
                {'rosbag2_bagfile_information': information}, Dumper=_DUMPER, sort_keys=False
            )
            partial.write_text(text, 'utf-8')

    def _explained(self, error: OSError) -> RunError:
        cause = (
            'The disk is full'
            if error.errno == errno.ENOSPC
            else f'Writing failed ({error.strerror})'
        )
        return RunError(
            f'{cause}, so the recording has stopped. {self._folder} keeps what was written.'
        )

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._explained(error) from None


def _described(topic: str, kind: str) -> tuple[str, str, str]:
    return _absolute(topic), kind, typestore().generate_msgdef(kind, ros_version=2)[0]


def _absolute(topic: str) -> str:
    return f'/{topic.lstrip("/")}'
