"""The exported folder: the library as it is, and the few files that the configuration gives."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from adcs_ros.configuration.schema import Config
from adcs_ros.export import uplink
from adcs_ros.export.header import header
from adcs_ros.export.roster import Roster, differences
from adcs_ros.flight.protocol import LineEncoder
from adcs_ros.host.files import replacing
from adcs_ros.validation.errors import InputError

LIBRARY = Path(__file__).with_name('library')
_RECORD = 'SHA256SUMS'  # of what the last export wrote, as sha256sum has it


@dataclass(frozen=True)
class Exported:
    roster: Roster
    differences: list[str]
    calibration: bytes


def export(config: Config, folder: Path) -> Exported:
    """Writes the folder. It replaces an earlier export, but no file that someone has changed."""
    roster = Roster(config)
    LineEncoder(config)  # refuses a sensor whose name is a word of the line protocol
    done = Exported(roster, differences(roster), uplink.calibration_bytes(roster))
    files = {
        path.relative_to(LIBRARY).as_posix(): path.read_bytes()
        for path in sorted(LIBRARY.rglob('*'))
        if path.is_file()
    }
    files['src/adcs_config.h'] = header(roster).encode()
    files['calibration.bin'] = done.calibration
    files['differences.txt'] = ''.join(f'{text}\n' for text in done.differences).encode()
    _refuse_to_lose_work(folder, files)
    files[_RECORD] = ''.join(f'{_entry(name, data)}\n' for name, data in files.items()).encode()
    for name, data in files.items():
        path = folder / name
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f'{path.parent}: cannot be made: {error.strerror}') from None
        with replacing(path) as partial:
            partial.write_bytes(data)
    return done


def _entry(name: str, data: bytes) -> str:
    return f'{hashlib.sha256(data).hexdigest()}  {name}'


def _refuse_to_lose_work(folder: Path, files: dict[str, bytes]) -> None:
    record = folder / _RECORD
    ours = record.read_text('utf-8', 'replace').splitlines() if record.is_file() else []
    if ours and not any(line.endswith('  src/adcs_config.h') for line in ours):
        raise InputError(f'{record} would be overwritten; choose another folder')
    for name, data in files.items():
        path = folder / name
        if path.exists() and (old := path.read_bytes()) != data and _entry(name, old) not in ours:
            raise InputError(
                f'{path} would be overwritten, and is not as adcs export left it; move it away, '
                'or choose another folder'
            )
