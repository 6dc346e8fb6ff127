"""The records in a file of Orbit Mean-Elements Messages: JSON, CSV, XML or KVN."""

import csv
import json
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from adcs_ros.host.files import text_blocks
from adcs_ros.validation import limits
from adcs_ros.validation.errors import InputError

Record = dict[str, Any]
_KVN_LINE = re.compile(r'^[ \t]*(\w+)[ \t]*=(.*)$', re.M)
_KVN_UNIT = re.compile(r'(?<=[\d.])\s*\[[^\[\]]*\]$')  # as in 97.4 [deg]
_CSV_HEADER = re.compile(r'(?i)\bMEAN_MOTION"? *([,;\t|])|([,;\t|]) *"?MEAN_MOTION\b')
_TLE = re.compile(r'^1 .{67}\s*^2 ', re.M)


def read_records(path: Path) -> list[Record]:
    """The content shows the form, whatever the file is called. Raises ValueError."""
    text = _text_of(path)
    try:
        if text.startswith(('[', '{')):
            records = _from_json(text)
        elif text.startswith('<'):
            records = _from_xml(text)
        else:
            records = _from_csv(text) or _from_kvn(text)
    except (ValueError, RecursionError, csv.Error, ElementTree.ParseError) as error:
        raise ValueError(f'{path} cannot be read as an OMM: {error}') from None
    if records := [*filter(_has_epoch, records)]:
        return records
    if _TLE.search(text):
        raise ValueError(f'{path} holds a TLE; give its two lines in environment.orbit.tle')
    raise ValueError(
        f'{path} holds no OMM with an EPOCH and a MEAN_MOTION, in JSON, CSV, XML or KVN; it '
        f'begins {text[:40]!r}'
    )


def _has_epoch(record: Record) -> bool:
    """True for a real record, and false for a row of units or a remark."""
    epochs = (str(value) for key, value in record.items() if key.upper() == 'EPOCH')
    return any(re.search(r'\d', epoch) for epoch in epochs)


def _text_of(path: Path) -> str:
    text = ''
    try:
        for block in text_blocks(path, longest_line=limits.OMM_CHARACTERS):
            if len(text := text + block) > limits.OMM_CHARACTERS:
                raise ValueError(f'{path} has over {limits.OMM_CHARACTERS:,} characters')
    except InputError as error:
        raise ValueError(str(error)) from None
    return text.strip().rstrip('\x1a')


def _from_json(text: str) -> list[Record]:
    data = json.loads(text)
    return [one for one in (data if isinstance(data, list) else [data]) if isinstance(one, dict)]


def _from_xml(text: str) -> list[Record]:
    """`sgp4.omm.parse_xml` finds nothing in a file that has a namespace."""
    if '<!ENTITY' in text:
        raise ValueError('it defines XML entities, which an OMM never has')

    def name(element: ElementTree.Element) -> str:
        return element.tag.rpartition('}')[2]

    segments = [one for one in ElementTree.fromstring(text).iter() if name(one) == 'segment']
    return [{name(leaf): leaf.text for leaf in one.iter() if not len(leaf)} for one in segments]


def _from_csv(text: str) -> list[Record]:
    if not (found := _CSV_HEADER.search(text)):
        return []
    delimiter, lines = found[1] or found[2], text[text.rfind('\n', 0, found.start()) + 1 :]
    header, *rows = (
        [cell.strip() for cell in row]
        for row in csv.reader(lines.splitlines(), delimiter=delimiter, skipinitialspace=True)
    )
    for row in rows:
        if any(row[len(header) :]):
            raise ValueError(f'the row of {row[0]} has more cells than the header')
    return [
        {key: re.sub(r'^([-+]?\d*),(?=\d)', r'\1.', cell) for key, cell in pairs}  # decimal commas
        for pairs in (zip(header, row, strict=False) for row in rows)
    ]


def _from_kvn(text: str) -> list[Record]:
    """A key that comes again begins the next record."""
    records: list[Record] = [{}]
    for key, value in _KVN_LINE.findall(text):
        if key in records[-1] and key != 'COMMENT':
            records.append({})
        records[-1][key] = _KVN_UNIT.sub('', value.strip())
    return records
