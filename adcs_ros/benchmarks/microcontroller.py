"""What the exported filter costs on a Cortex-M4F, which QEMU emulates."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from adcs_ros.benchmarks.stopwatch import Comparison
from adcs_ros.configuration.loading import load_config
from adcs_ros.configuration.schema import Config
from adcs_ros.export.library_folder import export as write_library
from adcs_ros.flight.playback import recorded_steps
from adcs_ros.simulation import simulate
from adcs_ros.validation.errors import RunError

FLASH, RAM, INSTRUCTIONS = 32_000, 4_000, 50_000
"""The budget: bytes, bytes with the stack, and instructions for a step with two vectors."""
_TOOLS = ('make', 'arm-none-eabi-gcc', 'arm-none-eabi-size', 'qemu-system-arm')
_TWO_VECTORS = ['sensors.nadir=null', 'sensors.mag.rate=10', 'sensors.sun.rate=10']
_ON_BOARD = ['sensors.gps={type: gps}', 'environment.orbit.gps=gps']
CASES = {
    'given': ('orbit', _TWO_VECTORS),
    'on board': ('orbit', [*_TWO_VECTORS, *_ON_BOARD]),
    'offset': ('orbit', [*_TWO_VECTORS, *_ON_BOARD, 'sensors.mag.bias_sigma=1e-5']),
}
"""Each step has a gyro's sample and two vectors. Their references are given, or are worked out on
board from GPS; and in the last case the magnetometer's offset is learnt too."""


@dataclass(frozen=True)
class Cost:
    flash: int
    """With the parts of the C library that it calls."""
    ram: int
    """The filter, a calibration that can be replaced, the C library's own, and the stack."""
    tracking_instructions: int
    most_instructions: int
    """Of the longest step while it tracks, and of the longest of all."""


def missing_tool() -> str | None:
    return next((tool for tool in _TOOLS if not shutil.which(tool)), None)


def export(full: bool) -> Iterator[Comparison]:
    for name, (preset, overrides) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            config = load_config(preset, overrides=overrides)
            cost = measure(config, 600 if full else 40, Path(folder))
        for work, unit, ours, budget in [
            ('flash', 'kB', cost.flash / 1000, FLASH / 1000),
            ('RAM and stack', 'kB', cost.ram / 1000, RAM / 1000),
            ('tracking step', 'k', cost.tracking_instructions / 1000, INSTRUCTIONS / 1000),
            ('longest step', 'k', cost.most_instructions / 1000, INSTRUCTIONS / 1000),
        ]:
            peer = 'budget, instructions' if unit == 'k' else 'budget'
            yield Comparison(
                f'M4F, {name}: {work}', unit, ours, peer, budget, ours / budget, (0, 1)
            )


def measure(config: Config, duration: float, folder: Path) -> Cost:
    """Over a simulated run from its first sample, so the search for the attitude is in it."""
    write_library(config, folder)
    sizes = _run(['make', '-s', '-C', str(folder), 'cost_m4', 'flash_m4'])
    code, data, zeroed = map(int, sizes.splitlines()[-1].split()[:3])
    lines = b''.join(text for _, text in recorded_steps(simulate(config, duration).log))
    report = _run([str(folder / 'cost_m4')], lines).splitlines()[-1]
    counts = {name: int(count) for name, count in re.findall(r'(\w+) (\d+)', report)}
    ram = counts['filter'] + counts['calibration'] + counts['stack'] + data + zeroed
    return Cost(code + data, ram, counts['tracking'], counts['longest'])


def _run(command: list[str], lines: bytes = b'') -> str:
    done = subprocess.run(command, input=lines, capture_output=True)
    if done.returncode:
        raise RunError(f'{command[0]} failed: {done.stderr.decode(errors="replace")[-1000:]}')
    return done.stdout.decode()
