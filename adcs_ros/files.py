"""The one place where text files are opened, and where the package's own files are found."""

import codecs
import gzip
import zlib
from pathlib import Path

from adcs_ros.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: 'utf-32',
    codecs.BOM_UTF32_BE: 'utf-32',
    codecs.BOM_UTF16_LE: 'utf-16',
    codecs.BOM_UTF16_BE: 'utf-16',
}


def read_text(path: Path) -> str:
    """Decode a file, gzipped or not, as its byte-order mark says. Lines end in a newline."""
    try:
        data = path.read_bytes()
        if data.startswith(b'\x1f\x8b'):
            data = gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f'{path}: {getattr(error, "strerror", None) or error}') from None
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), 'utf-8-sig')
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a code page can only differ in comments and unit signs.
        text = data.decode('cp1252', errors='replace')
    if '\0' in text[:4096]:
        raise InputError(f'{path}: is not text in UTF-8, or in UTF-16 with a byte-order mark')
    return text.replace('\r\n', '\n').replace('\r', '\n') if '\r' in text else text


def shared_folder(name: str) -> Path:
    """`config` or `msg`: inside the package once installed, and beside it in a checkout."""
    package = Path(__file__).resolve().parent
    installed = package / 'share' / name
    return installed if installed.is_dir() else package.parent / name
