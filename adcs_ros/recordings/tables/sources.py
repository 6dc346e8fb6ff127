"""Files, folders, archives and sheets, each as the text of one table."""

import contextlib
import functools
import os
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PurePosixPath

from adcs_ros.host.files import as_unicode, text_blocks
from adcs_ros.recordings.tables.workbook import Workbook
from adcs_ros.validation import limits
from adcs_ros.validation.errors import InputError

_TEXT_SUFFIXES = ('', '.csv', '.tsv', '.txt', '.dat', '.log')
_SUFFIXES = (*_TEXT_SUFFIXES, '.gz', '.xlsx', '.xlsm')
_ZIP_MAGIC, _OLD_OFFICE_MAGIC = b'PK\3\4', b'\xd0\xcf\x11\xe0'
_SAFE_PACKING = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # the rest unpack without a bound
_DEEPEST = 3  # levels of folders; EuRoC has mav0/imu0/data.csv


@dataclass(frozen=True)
class Source:
    file: Path | None
    name: str
    """Short, but enough to tell it from the others of its log."""
    place: str
    """The full path, with any sheet, for an error message."""
    blocks: Callable[[], Iterator[str]]
    """Its text, in whole lines."""
    is_sheet: bool = False
    first_row: int = 1
    """The number by which its user knows the first line."""


def levels(folder: Path) -> Iterator[list[Path]]:
    """What is in a folder, then what is in its folders, and so on. Hidden names are left out."""
    entries = [folder]
    for _ in range(_DEEPEST):
        inside = (entry for parent in entries if parent.is_dir() for entry in _entries(parent))
        entries = sorted(islice(inside, limits.FOLDER_ENTRIES + 1))
        if len(entries) > limits.FOLDER_ENTRIES:
            raise InputError(
                f'{folder}: holds more than {limits.FOLDER_ENTRIES:,} files; name those of the log'
            )
        yield entries


def may_be_table(entry: Path) -> bool:
    return entry.suffix.lower() in _SUFFIXES and entry.is_file()


def sources_in(file: Path, name: str, sheet: str | None) -> tuple[list[Source], list[str]]:
    """The tables that a file may hold, and the names of any other things in it."""
    name = as_unicode(name)
    try:
        with file.open('rb') as opened:
            magic = opened.read(4)
        if magic == _ZIP_MAGIC:
            return _in_archive(file, name, sheet)
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile) as error:
        raise InputError(f'{file}: {getattr(error, "strerror", None) or error}') from None
    if magic == _OLD_OFFICE_MAGIC:
        raise InputError(f'{file}: is an old .xls, or has a password; save it as .xlsx or CSV')
    return [Source(file, name, str(file), functools.partial(text_blocks, file))], []


def _entries(folder: Path) -> Iterator[Path]:
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        yield from (folder / entry.name for entry in entries if not _is_hidden(entry.name))


def _is_hidden(name: str) -> bool:
    return name.startswith(('.', '~$', '__MACOSX'))


def _in_archive(file: Path, name: str, sheet: str | None) -> tuple[list[Source], list[str]]:
    """A spreadsheet is an archive too."""
    archive = zipfile.ZipFile(file)
    members = [member for member in archive.infolist() if not member.is_dir()]
    most = limits.most_unpacked(file.stat().st_size, limits.TEXT_FLOOR)
    if sum(member.file_size for member in members) > most:  # zipfile reads no more than these
        raise InputError(
            f'{file}: unpacks to over {limits.EXPANSION} times its size, as no log does'
        )
    if len(members) > limits.FOLDER_ENTRIES:
        raise InputError(f'{file}: holds more than {limits.FOLDER_ENTRIES:,} files')
    if any(member.compress_type not in _SAFE_PACKING or member.flag_bits & 1 for member in members):
        raise InputError(f'{file}: has a password, or is packed in an unusual way; unpack it first')
    names = [member.filename for member in members]
    if 'content.xml' in names:
        raise InputError(f'{file}: is an OpenDocument file; save it as .xlsx or CSV')
    if '[Content_Types].xml' in names:
        return _sheets(file, name, sheet, most), []
    names = sorted(one for one in names if not any(map(_is_hidden, PurePosixPath(one).parts)))
    sources = [
        Source(
            file, one, f'{file}/{one}', functools.partial(text_blocks, zipfile.Path(archive, one))
        )
        for one in names
        if PurePosixPath(one).suffix.lower() in _TEXT_SUFFIXES
    ]
    return sources, sorted(set(names) - {source.name for source in sources})


def _sheets(file: Path, name: str, wanted: str | None, most_characters: int) -> list[Source]:
    workbook = Workbook(file, most_characters)
    titles = [title for title in workbook.titles if wanted in (None, title)]
    if not titles:
        raise InputError(f'{file}: has no sheet "{wanted}", only {", ".join(workbook.titles)}')
    return [
        Source(
            file,
            name + f'[{title}]' * (len(workbook.titles) > 1),
            f'{file}, sheet {title}',
            functools.partial(workbook.blocks, title),
            is_sheet=True,
        )
        for title in titles
    ]
