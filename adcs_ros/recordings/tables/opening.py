"""The tables of a log that is one file, several, or a folder of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from adcs_ros.configuration.file_sections import CsvSettings
from adcs_ros.host.files import as_unicode
from adcs_ros.recordings.bag_reader import is_bag
from adcs_ros.recordings.tables.header_layout import find_layout
from adcs_ros.recordings.tables.sources import Source, levels, may_be_table, sources_in
from adcs_ros.recordings.tables.table import Table
from adcs_ros.validation import limits
from adcs_ros.validation.errors import InputError

_IN_A_BAG = ('*.mcap', '*.db3', '*.bag', '*.zstd', 'bag/*')  # the last is the folder of a run


@dataclass
class Contents:
    tables: list[Table] = field(default_factory=list)
    others: list[str] = field(default_factory=list)
    """The names of the files that are not tables."""
    failures: list[InputError] = field(default_factory=list)
    """Why some files could not be read. These are raised only if no table was found."""
    tried: int = 0


def holds_bag(path: Path) -> bool:
    """Whether the file or folder is a bag, and not tables."""
    if path.is_dir():
        return any(any(path.glob(pattern)) for pattern in _IN_A_BAG)
    return is_bag(path)


def open_tables(paths: Sequence[Path | Source], settings: CsvSettings) -> Contents:
    found = Contents()
    names = [path.name for path in paths if isinstance(path, Path)]
    for path in dict.fromkeys(paths):
        if isinstance(path, Source):
            _open_source(path, settings, found)
        elif path.is_dir():
            _open_folder(path, settings, found)
        else:
            _open_file(
                path, path.name if names.count(path.name) == 1 else str(path), settings, found
            )
    if found.failures and not found.tables:
        raise found.failures[0]
    return found


def _open_folder(folder: Path, settings: CsvSettings, found: Contents) -> None:
    """Subfolders are searched only if the folder has no table itself."""
    count = len(found.tables)
    for entries in levels(folder):
        for entry in entries:
            if may_be_table(entry):
                _open_file(entry, str(entry.relative_to(folder)), settings, found)
        is_last = len(found.tables) > count
        found.others += [
            as_unicode(str(entry.relative_to(folder)))
            for entry in entries
            if not may_be_table(entry) and (is_last or not entry.is_dir())
        ]
        if is_last:
            return


def _open_file(file: Path, name: str, settings: CsvSettings, found: Contents) -> None:
    try:
        sources, others = sources_in(file, name, settings.sheet)
    except InputError as failure:
        found.failures.append(failure)
        return
    found.others += others
    found.tried += len(sources)
    if found.tried > limits.TABLES:
        raise InputError(f'{file}: a log may have at most {limits.TABLES:,} files and sheets')
    for source in sources:
        _open_source(source, settings, found)


def _open_source(source: Source, settings: CsvSettings, found: Contents) -> None:
    try:
        layout = find_layout(source.place, next(source.blocks(), ''), settings.time)
    except InputError as failure:
        found.failures.append(failure)
        return
    if layout:
        found.tables.append(Table(source, layout))
    else:
        found.others.append(source.name)
