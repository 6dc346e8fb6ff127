"""Whether an I2C bus can carry its thermal arrays, whose sub-pages are long and cannot wait."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from adcs_ros.checks.verdicts import Verdict
from adcs_ros.hardware.drivers import by_port
from adcs_ros.hardware.drivers.mlx90640 import REFRESH_RATES, SUBPAGE_BYTES, chip_rate
from adcs_ros.sensors.infrared import arrays_among
from adcs_ros.sensors.sensor_base import Sensor

ADAPTERS = Path('/sys/class/i2c-dev')
# Hz: a Raspberry Pi's default, and the limit of the MLX90640's EEPROM
_STOCK_CLOCK, _FAST_CLOCK = 100e3, 400e3
_BITS = 9  # for a byte, with its acknowledgement
_SAMPLE_BYTES = 12  # roughly, for one sample of another chip: addresses, status and three words
_MOST_LOAD = 0.8  # of the time; the rest goes on polling, and on a read that has to wait its turn
_SPEED_UP = (
    'raise the clock to 400 kHz (on a Raspberry Pi, put dtparam=i2c_arm_baudrate=400000 in '
    '/boot/firmware/config.txt and restart)'
)


def judge_buses(sensors: Mapping[str, Sensor]) -> Iterator[Verdict]:
    for port, sharing in by_port(sensors).items():
        if any(sensor.source == 'mlx90640' for sensor in sharing.values()):
            yield _judge(port, sharing)


def _clock(port: str, sensors: Mapping[str, Sensor]) -> float | None:
    """The bus's clock in Hz, as the device tree has it, or else as configured."""
    try:
        setting = ADAPTERS / Path(port).resolve().name / 'device/of_node/clock-frequency'
        found = int.from_bytes(setting.read_bytes()[:4], 'big')
    except OSError:
        found = 0
    told = [one.device.bus_clock for one in sensors.values() if one.device and one.device.bus_clock]
    return found or min(told, default=None)


def _judge(port: str, sensors: Mapping[str, Sensor]) -> Verdict:
    arrays = arrays_among(sensors)
    rates = {name: chip_rate(array.refresh_rate) for name, array in arrays.items()}
    others = {name: sensor for name, sensor in sensors.items() if name not in arrays}
    other_bytes = _SAMPLE_BYTES * sum(
        one.rate * (one.channels if one.source == 'ads1115' else 1) for one in others.values()
    )

    def load(clock: float, at_most: float = REFRESH_RATES[-1]) -> float:
        subpages = sum(min(rate, at_most) for rate in rates.values())
        return _BITS * (SUBPAGE_BYTES * subpages + other_bytes) / clock

    def fixes(clock: float) -> str:
        def fastest(clock: float) -> float | None:
            return max((r for r in REFRESH_RATES if load(clock, r) <= _MOST_LOAD), default=None)

        found = []
        if rate := fastest(clock):
            found.append(f'give each array a refresh_rate of at most {rate:g}')
        if clock < _FAST_CLOCK and (rate := fastest(_FAST_CLOCK)):
            is_enough = load(_FAST_CLOCK) <= _MOST_LOAD
            found.append(_SPEED_UP + f', with a refresh_rate of {rate:g}' * (not is_enough))
        found += ['move some of the chips to another bus'] * (len(sensors) > 1)
        return '; or '.join(found) or _SPEED_UP

    verdict, known = Verdict(re.sub('^/dev/', '', port)), _clock(port, sensors)
    clock = known or _FAST_CLOCK
    speed = f'at {clock / 1e3:g} kHz' if known else f'if it runs at {clock / 1e3:g} kHz'
    verdict.facts.append(f'{", ".join(sensors)} would keep it {load(clock):.0%} busy {speed}')
    if load(clock) > _MOST_LOAD:
        verdict.problems.append(f'the bus can carry {_MOST_LOAD:.0%}, so frames would be lost')
        verdict.advice = fixes(clock)
    elif not known and load(_STOCK_CLOCK) > _MOST_LOAD:
        verdict.cautions.append(
            f'The clock of {port} is not known; give it in device.bus_clock. If it is the usual '
            f'{_STOCK_CLOCK / 1e3:g} kHz, frames will be lost: {fixes(_STOCK_CLOCK)}.'
        )
    verdict.cautions += [
        f'{name} has a rate of {array.rate:g} Hz, but a frame takes two sub-pages, so it gives at '
        f'most {rates[name] / 2:g} Hz.'
        for name, array in arrays.items()
        if array.rate > rates[name] / 2
    ]
    held = _BITS * SUBPAGE_BYTES / clock
    verdict.cautions += [
        f'{name} cannot be read for {held * 1e3:.0f} ms whenever an array is, so it will miss '
        'samples. Move it to another bus.'
        for name, sensor in others.items()
        if sensor.rate * held > 1
    ]
    return verdict
