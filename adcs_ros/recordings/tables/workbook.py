"""The sheets of an .xlsx file, as lines with tabs between their cells."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from adcs_ros.validation import limits
from adcs_ros.validation.errors import InputError

_BLOCK_ROWS = 2000
_AS_SPACES = str.maketrans('\t\r\n', '   ')


class Workbook:
    def __init__(self, file: Path, most_characters: int) -> None:
        import openpyxl  # takes a tenth of a second, which a CSV need not wait for

        self._file, self._room = file, most_characters
        self._read: dict[str, tuple[list[str], Iterator[tuple[Any, ...]]]] = {}
        with self._naming_damage():
            self._book = openpyxl.load_workbook(
                io.BytesIO(file.read_bytes()), read_only=True, data_only=True, keep_links=False
            )
            self.titles: list[str] = [sheet.title for sheet in self._book.worksheets]

    def blocks(self, title: str) -> Iterator[str]:
        """Each row is converted once, and only when it is asked for."""
        if title not in self._read:
            sheet = self._book[title]
            sheet.reset_dimensions()  # some writers state a wrong size
            self._read[title] = [], sheet.iter_rows(values_only=True)
        blocks, rows = self._read[title]
        yield from blocks.copy()
        while True:
            with self._naming_damage():
                block = ''.join(map(self._line, islice(rows, _BLOCK_ROWS)))
            if not block:
                return
            blocks.append(block)
            yield block

    def _line(self, row: tuple[Any, ...]) -> str:
        """Empty cells and rows cost the file nothing, so its size does not bound them."""
        line = '\t'.join(map(_text, row)) + '\n'
        self._room -= len(line)
        if self._room < 0:
            raise InputError(
                f'{self._file}: unpacks to over {limits.EXPANSION} times its size, as no log does'
            )
        if len(line) > limits.LINE_CHARACTERS:
            raise InputError(
                f'{self._file}: has a row of over {limits.LINE_CHARACTERS:,} characters'
            )
        return line

    @contextlib.contextmanager
    def _naming_damage(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter('ignore')  # they are about styles and charts
                yield
        except InputError:
            raise
        except Exception as error:  # bad XML makes openpyxl raise almost anything
            cause = str(error).partition('\n')[0][:200]
            raise InputError(
                f'{self._file}: is damaged, or is not a spreadsheet: {cause}'
            ) from None


def _text(value: Any) -> str:
    if value is None:
        return ''
    if isinstance(value, str):
        return value.translate(_AS_SPACES)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    return repr(value + 0)  # True is 1
