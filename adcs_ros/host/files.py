"""Text in and out, whatever the encoding, and where the package's own files are found."""

import codecs
import contextlib
import functools
import gzip
import io
import os
import sys
import tempfile
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from adcs_ros.validation import limits
from adcs_ros.validation.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: 'utf-32',
    codecs.BOM_UTF32_BE: 'utf-32',
    codecs.BOM_UTF16_LE: 'utf-16',
    codecs.BOM_UTF16_BE: 'utf-16',
}
_BLOCK = 2**21  # characters
_IN_ASCII = {
    '°': ' deg', 'σ': ' sigma', 'µ': 'u', 'μ': 'u', 'χ': 'chi', 'ω': 'omega', 'Ω': 'ohm',
    '²': '^2', '³': '^3', '√': 'sqrt ', '±': '+/-', '×': 'x', '·': '.', '−': '-', '–': '-',
    '—': '-', '≤': '<=', '≥': '>=', '→': '->', '′': "'", '″': '"', '█': '#',
}  # fmt: skip


def _as_code_page(error: Any) -> tuple[str, int]:
    """Keys and numbers are ASCII, so a code page can only differ in comments and unit signs."""
    return error.object[error.start : error.end].decode('cp1252', 'replace'), error.end


def _spelt_out(error: Any) -> tuple[str | bytes, int]:
    character, end = error.object[error.start], error.start + 1
    if '\udc80' <= character <= '\udcff':  # a byte of a file's name that the locale cannot read
        return character.encode('ascii', 'surrogateescape'), end
    plain = _IN_ASCII.get(character) or unicodedata.normalize('NFKD', character)
    if not error.object[: error.start][-1:].isdigit():
        plain = plain.lstrip()
    return plain.encode('ascii', 'ignore') or '?', end


codecs.register_error('adcs_code_page', _as_code_page)
codecs.register_error('adcs_spelt_out', _spelt_out)


def spell_out_what_cannot_be_printed() -> None:
    """From now on, 3° prints as "3 deg" where the terminal's encoding has no degree sign."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors='adcs_spelt_out')


def as_unicode(text: str) -> str:
    """A file name or an argument, with any bytes that the locale could not decode read as UTF-8."""
    try:
        return text.encode('utf-8', 'surrogateescape').decode('utf-8', 'replace')
    except UnicodeEncodeError:
        return text.encode('utf-8', 'replace').decode('utf-8')


def _encoding(head: bytes) -> str:
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return marked
    if len(head) > 3 and all(head[::2]) and not any(head[1::2]):
        return 'utf-16-le'
    return 'utf-16-be' if len(head) > 3 and all(head[1::2]) and not any(head[::2]) else 'utf-8-sig'


def text_blocks(
    path: Path | zipfile.Path, longest_line: int = limits.LINE_CHARACTERS
) -> Iterator[str]:
    """A file of any size and encoding, gzipped or not, in whole lines that end in a newline."""
    try:
        with contextlib.ExitStack() as stack:
            file: Any = stack.enter_context(path.open('rb'))
            raw, length = file, 0
            if isinstance(path, Path) and file.peek(2).startswith(b'\x1f\x8b'):
                file = stack.enter_context(gzip.open(file))
            text = io.TextIOWrapper(file, _encoding(file.peek(16)[:16]), 'adcs_code_page')
            block = text.read(_BLOCK)
            if '\0' in block[:4096]:
                raise InputError(f'{path}: is not text')
            while block:
                rest = text.readline(longest_line)
                length += len(block) + len(rest)
                if len(rest) == longest_line:
                    raise InputError(f'{path}: has a line of over {len(rest):,} characters')
                if raw is not file and length > limits.most_unpacked(raw.tell(), limits.TEXT_FLOOR):
                    raise InputError(
                        f'{path}: unpacks to over {limits.EXPANSION} times its size, as no log does'
                    )
                yield block + rest
                block = text.read(_BLOCK)
    except (
        OSError,
        EOFError,
        zlib.error,
        zipfile.BadZipFile,
        NotImplementedError,
        UnicodeError,
    ) as error:
        raise InputError(f'{path}: {getattr(error, "strerror", None) or error}') from None


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a temporary path to write, which replaces `path` only once the file is complete."""
    partial = path.with_name(f'.{path.name}.partial')
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@functools.cache
def cache_folder() -> Path:
    """The user's cache folder, or one in the temporary folder if the home is read-only."""
    usual = Path(os.environ.get('XDG_CACHE_HOME') or Path('~/.cache').expanduser(), 'adcs_ros')
    for folder in (usual, Path(tempfile.gettempdir(), f'adcs_ros_{os.getuid()}')):
        with contextlib.suppress(OSError):
            folder.mkdir(0o700, parents=True, exist_ok=True)
            # The cache holds machine code, so it must not be a folder that another user made.
            ours = folder == usual or folder.lstat().st_uid == os.getuid()
            if ours and os.access(folder, os.W_OK):
                return folder
    raise InputError(f'{usual} cannot be written; set XDG_CACHE_HOME to a folder that can')


def shared_folder(name: str) -> Path:
    """A data folder such as `config`: in the installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / 'share' / name
    return installed if installed.is_dir() else package.parent / name
