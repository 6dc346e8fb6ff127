"""Raw messages from any bag: ROS 1 or 2, folder or file, split or compressed.

A folder's storage files are opened one by one. They are the authority on what a bag holds, whereas
`metadata.yaml` may be missing, or describe topics in ways that make `rosbags` pass them over.
"""

import contextlib
import re
import struct
import tempfile
from collections.abc import Collection, Iterator
from heapq import merge
from operator import itemgetter
from pathlib import Path

from adcs_ros.middleware import topics
from adcs_ros.recordings.mcap_reader import McapFile
from adcs_ros.recordings.message_batches import MessageBatch, any_begins_with, by_topic, gathered
from adcs_ros.recordings.storage import LibraryFile, Storage, Topic, unpack, unpack_file
from adcs_ros.validation import limits
from adcs_ros.validation.errors import InputError

_ROS1_MAGIC, _ZSTD_MAGIC = b'#ROSBAG V', b'\x28\xb5\x2f\xfd'
_SUFFIXES = {
    _ROS1_MAGIC: '.bag',
    b'\x89MCAP': '.mcap',
    b'SQLite format': '.db3',
    _ZSTD_MAGIC: '.zstd',
}


def _format_of(path: Path) -> str | None:
    with path.open('rb') as file:
        head = file.read(16)
    return next((suffix for magic, suffix in _SUFFIXES.items() if head.startswith(magic)), None)


def is_bag(path: Path) -> bool:
    if not path.exists():
        raise InputError(f'{path}: no such file or folder')
    return (
        path.is_dir()
        or path.name == 'metadata.yaml'
        or path.suffix in _SUFFIXES.values()
        or bool(_format_of(path))
    )


def _storage_files(path: Path) -> list[Path]:
    if path.is_file() and path.name != 'metadata.yaml':
        return [path]
    folder = path if path.is_dir() else path.parent
    files = [
        file for file in folder.iterdir() if file.suffix in _SUFFIXES.values() and file.is_file()
    ]
    if not files and (folder / 'bag').is_dir():  # the folder of a run
        return _storage_files(folder / 'bag')
    if not files:
        raise InputError(f'{path}: holds no .mcap, .db3 or .bag file')
    if (folder / 'metadata.yaml').is_file():
        with (folder / 'metadata.yaml').open(encoding='utf-8', errors='replace') as metadata:
            words = re.findall(r'[^\s/"\']+', metadata.read(10 * limits.CONFIG_CHARACTERS))
        listed = [word for word in words if word.removesuffix('.zstd').endswith(('.mcap', '.db3'))]
        missing = [name for name in listed if not (folder / name).exists()]
        if missing and len(set(listed)) > len(files):
            raise InputError(
                f'{path}: {missing[0]} is listed in metadata.yaml but missing; name one of the '
                'other files to read it alone'
            )
        files = [file for file in files if file.name in listed] or files
    return sorted(files)


def _numbered(file: Path) -> str:
    """So that bag_2 comes before bag_10."""
    return re.sub(r'\d+', lambda digits: digits[0].zfill(20), file.name)


class Bag:
    """Use in a `with` block."""

    def __init__(self, path: Path) -> None:
        if not is_bag(path):
            raise InputError(f'{path}: is not a bag')
        self.path = path
        self.topics: dict[str, Topic] = {}
        self.ros1 = False
        self._files: dict[Path, Storage] = {}
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> 'Bag':
        with contextlib.ExitStack() as self._stack:
            for file in _storage_files(self.path):
                with _blaming(file):
                    self._open(file)
            self._stack = self._stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _open(self, file: Path) -> None:
        given, suffix = file, _format_of(file)
        if suffix is None:
            raise InputError(f'{file}: is {"not a bag" if file.stat().st_size else "empty"}')
        if suffix == '.zstd' or (suffix not in ('.bag', '.mcap', file.suffix)):
            stand_in = Path(self._stack.enter_context(tempfile.TemporaryDirectory())) / 'storage'
            if suffix == '.zstd':
                unpack_file(file, stand_in)
                suffix = _format_of(stand_in) or ''
            else:
                stand_in.symlink_to(file.resolve())
            file = stand_in.rename(stand_in.with_suffix(suffix))  # rosbags goes by the suffix
        if self._files and self.ros1 != (suffix == '.bag'):
            raise InputError(f'{self.path}: mixes ROS 1 and ROS 2 files; name one of them')
        self.ros1 = suffix == '.bag'
        storage = McapFile(file) if suffix == '.mcap' else LibraryFile(file, self.ros1)
        self._stack.callback(storage.close)
        self._files[given] = storage
        for topic in storage.topics().values():
            count, topic.count = topic.count, 0
            self.topics.setdefault(topic.name, topic).count += count

    def messages(self, names: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        """Topic, time of recording (ns) and bytes, in order of time."""
        streams = [self._messages_in(file, names) for file in self._files]
        return streams[0] if len(streams) == 1 else merge(*streams, key=itemgetter(1))

    def as_written(self, names: Collection[str]) -> Iterator[dict[str, MessageBatch]]:
        """Batches of each topic in the order of writing, whatever the clock did meanwhile."""
        files = sorted(self._files, key=_numbered)
        return gathered(piece for file in files for piece in self._batches_in(file, names))

    def _keys_in(self, file: Path, names: Collection[str]) -> dict[int, str]:
        return {
            key: topic.name
            for key, topic in self._files[file].topics().items()
            if topic.name in names and topic.message_type == self.topics[topic.name].message_type
        }

    def _batches_in(self, file: Path, names: Collection[str]) -> Iterator[dict[str, MessageBatch]]:
        wanted = self._keys_in(file, names)
        with _blaming(file):
            for batches in self._files[file].as_written(wanted) if wanted else ():
                if not any(any_begins_with(one.payloads, _ZSTD_MAGIC) for one in batches.values()):
                    yield batches
                    continue
                yield from by_topic(
                    (name, time, self._unpacked(data, file))
                    for name, batch in batches.items()
                    for time, data in zip(*batch, strict=True)
                )

    def _messages_in(self, file: Path, names: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        wanted = self._keys_in(file, names)
        with _blaming(file):
            for key, time, data in self._files[file].messages(wanted) if wanted else ():
                yield wanted[key], time, self._unpacked(data, file)

    def _unpacked(self, data: bytes, file: Path) -> bytes:
        return unpack(data, 'zstd', file) if data[:4] == _ZSTD_MAGIC and not self.ros1 else data

    def warnings(self) -> list[str]:
        return [
            f'{file.name} {" and ".join(sorted(storage.damage))}; all that is sound in it was read.'
            for file, storage in self._files.items()
            if storage.damage
        ]

    def carried_config(self) -> str | None:
        """The configuration that one of our bags was recorded with."""
        for _, _, data in self.messages([f'/{topics.CONFIG}']):
            start = 4 if self.ros1 else 8
            (length,) = struct.unpack_from('<I', data.ljust(start, b'\0'), start - 4)
            return bytes(data[start : start + length]).rstrip(b'\0').decode(errors='replace')
        return None

    def listing(self) -> str:
        lines = [f'  {t.name}  {t.message_type}  {t.count} messages' for t in self.topics.values()]
        return 'It has:\n' + '\n'.join(sorted(lines)) if lines else 'It has no topics.'


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """A damaged file makes the storage libraries raise almost anything."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f'{path}: cannot be read as a bag; it may be damaged or cut short ({error})'
        ) from error
