"""The cage's section of the configuration."""

import re
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from adcs_ros.hardware.cage.dialects import DIALECTS, Dialect
from adcs_ros.hardware.ports import is_port
from adcs_ros.numerics.samples import Array
from adcs_ros.validation.section import Settings, Vector

TESLA_IN = {'T': 1.0, 'mT': 1e-3, 'uT': 1e-6, 'nT': 1e-9, 'G': 1e-4, 'mG': 1e-7}
LARGEST_FIELD = 0.01
"""T. A cage makes about a fiftieth of this, so more is a mistaken unit."""
_USUAL_VOLTAGE = 20.0
_PROGRAMS = ('orbit', 'sweep', 'none')
_FINEST = 1e-9  # T, to which a controller's commands are rounded
_AXIS_BLANK = re.compile(r'\{([xyz])\}')


def is_table(program: object) -> bool:
    return isinstance(program, str) and program.lower().endswith(('.csv', '.csv.gz'))


def _one_line(text: str) -> str:
    if not (text.strip() and text.isascii() and text.isprintable()):
        raise ValueError('must be one line of ASCII')
    return text


_Line = Annotated[str, AfterValidator(_one_line)]


class ControllerSettings(Settings):
    port: str
    """A serial port such as `/dev/ttyACM0`, or `tcp://HOST:PORT`."""
    baud: PositiveInt = Field(default=115200, le=100_000_000)
    """Bits a second, on a serial port."""
    unit: Literal['T', 'mT', 'uT', 'nT', 'G', 'mG'] = 'uT'
    """The unit of the fields that are sent to the controller, and of those in its answers."""
    set: _Line
    """Sets the whole field, in laboratory axes. `{x}`, `{y}` and `{z}` are filled in."""
    switch_off: _Line
    """Switches the coils off, so that no current flows."""
    read: _Line | None = None
    """Asks for the field that the controller measures. The answer is a line with three numbers."""
    line_end: Literal['lf', 'crlf', 'cr'] = 'lf'
    """What ends each line that is sent: a line feed, a carriage return, or both."""

    @property
    def terminator(self) -> str:
        return self.line_end.replace('cr', '\r').replace('lf', '\n')

    @property
    def tesla(self) -> float:
        return TESLA_IN[self.unit]

    def command_for(self, field: Array) -> str:
        """The numbers have no exponent, which a microcontroller's parser may not know."""
        decimals = round(np.log10(self.tesla / _FINEST))
        values = dict(zip('xyz', np.round(field / self.tesla, decimals) + 0.0, strict=True))
        return _AXIS_BLANK.sub(lambda blank: f'{values[blank[1]]:.{decimals}f}', self.set)

    @field_validator('port')
    @classmethod
    def _is_a_port(cls, port: str) -> str:
        if not is_port(port) or port.startswith('udp:'):
            raise ValueError("must be a serial port's path, or tcp://HOST:PORT")
        return port

    @field_validator('set')
    @classmethod
    def _has_each_axis(cls, line: str) -> str:
        if {*_AXIS_BLANK.findall(line)} != {*'xyz'} or _has_blank(_AXIS_BLANK.sub('', line)):
            raise ValueError('must have {x}, {y} and {z}, and no other blank: "SET {x} {y} {z}"')
        return line

    @field_validator('switch_off', 'read', mode='before')
    @classmethod
    def _is_fixed_text(cls, line: object) -> object:
        if isinstance(line, bool):
            raise ValueError('must be in quotes, since YAML reads OFF and ON as false and true')
        if isinstance(line, str) and _has_blank(line):
            raise ValueError('is sent as it is, so it can have no blank')
        return line


def _escaped(template: str) -> str:
    """The template as a regular expression, but with its placeholders left as they are."""
    return re.sub(r'\\\{([xyz])\\\}', r'{\1}', re.escape(template))


def _has_blank(line: str) -> bool:
    """Whether the line has a placeholder. Other braces are allowed, for a controller's JSON."""
    return bool(re.search(r'\{\w*([.!:\[][^{}"]*)?\}', line))


class CageAxis(Settings):
    tesla_per_amp: float = Field(default=8.1e-5, gt=0, lt=0.1)
    """The field that this axis's pair of coils makes for each amp, T/A."""
    max_current: PositiveFloat = 3.0
    """The largest current, A. The coils must be able to carry it continuously."""
    max_voltage: PositiveFloat | None = None
    """The voltage limit, V. By default 20, or the channel's rating if that is lower."""
    max_slew: PositiveFloat = 5.0
    """The fastest change of the current, A/s."""
    zero_current: PositiveFloat = 0.02
    """A measured current below this many amps counts as zero, so the polarity may be switched."""
    dialect: str | None = None
    """The supply: one that [Supplies](supplies.md) lists, or a name in `cage.dialects`."""
    resource: str | None = None
    """A VISA name such as `TCPIP::10.0.0.5::5025::SOCKET`, or a serial port's path."""
    channel: PositiveInt = 1
    """Which channel to use, on a supply that has several."""


class CageAxes(Settings):
    x: CageAxis = CageAxis()
    y: CageAxis = CageAxis()
    z: CageAxis = CageAxis()


class PolaritySettings(Settings):
    type: Literal['oresat', 'gpio']
    """OreSat's serial bridge, or a reversing relay for each axis."""
    port: str
    """The bridge's serial port, or the GPIO chip, such as `/dev/gpiochip0`."""
    lines: tuple[NonNegativeInt, NonNegativeInt, NonNegativeInt] | None = None
    """`gpio`: the lines for x, y and z. An active line reverses its axis."""
    active_low: bool = False
    """`gpio`: a line is active while it is low, as on most relay boards."""
    contact_time: NonNegativeFloat = 0.05
    """Seconds for the contacts to settle."""

    @model_validator(mode='after')
    def _has_lines(self) -> 'PolaritySettings':
        if self.type == 'gpio' and len(set(self.lines or ())) != 3:
            raise ValueError('"type: gpio" needs three different lines')
        return self


class CageSettings(Settings):
    backend: Literal['emulated', 'scpi', 'controller', 'external', 'none'] = 'emulated'
    """`scpi` is any listed supply. `controller` is your own controller, which takes lines of text,
    and `external` one that is a ROS node. With `none`, we only listen to `cage/field`."""
    controller: ControllerSettings | None = None
    """For `backend: controller`."""
    program: str = 'orbit'
    """What the truth node asks for: `orbit`, `sweep` for a calibration, `none`, or the path of a
    [CSV table](cage.md#an-orbit-in-minutes-or-a-table-of-fields) of fields."""
    speed: float = Field(default=1.0, gt=0, le=10_000)
    """The orbit's field, or the table, is played this many times as fast."""
    rate: float = Field(default=10.0, ge=1, le=1000)
    """The rate of the commands and of `cage/field`, Hz."""
    command_timeout: PositiveFloat = 2.0
    """Seconds without a command after which the outputs go off."""
    check_command_age: bool = True
    """Refuse a command stamped more than `command_timeout` from now. Turn it off only if the
    hosts' clocks cannot be made to agree."""
    reply_timeout: float = Field(default=0.5, gt=0, le=5)
    """Seconds to wait for a supply or a controller, before it is asked again."""
    matrix: tuple[Vector, Vector, Vector] | None = None
    """The field is this matrix, in T/A, times the currents. It replaces each `tesla_per_amp`."""
    lag: float = Field(default=0.0, ge=0, le=5)
    """Seconds from a command to its field. The orbit's field is asked for that much earlier."""
    reference: str | None = None
    """The name of a magnetometer that is fixed in the cage. The loop is then closed on it."""
    loop_time: PositiveFloat = 2.0
    """The time constant of the loop on `reference`, s."""
    max_trim: PositiveFloat = 2e-5
    """The most by which the loop on `reference` may correct each axis, T."""
    time_constant: PositiveFloat = 0.004
    """L/R of the emulated coils, s."""
    axes: CageAxes = CageAxes()
    polarity: PolaritySettings | None = None
    """The polarity switch. Without one, a unipolar supply makes positive currents only."""
    dialects: dict[str, Dialect] = {}
    """Your own supplies, by name."""

    @property
    def by_axis(self) -> dict[str, CageAxis]:
        return {'x': self.axes.x, 'y': self.axes.y, 'z': self.axes.z}

    @property
    def has_controller(self) -> bool:
        """Whether the equipment is given a field. Our currents are then only a model's."""
        return self.backend in ('controller', 'external')

    @property
    def is_real(self) -> bool:
        """Whether we command real coils."""
        return self.backend == 'scpi' or self.has_controller

    def dialect_of(self, axis: CageAxis) -> Dialect | None:
        return (DIALECTS | self.dialects).get(axis.dialect or '')

    def voltage_limit(self, axis: CageAxis) -> float:
        dialect = self.dialect_of(axis)
        rated = dialect.ratings[axis.channel - 1][0] if dialect and dialect.ratings else np.inf
        return axis.max_voltage or min(_USUAL_VOLTAGE, rated)

    def is_bipolar(self, axis: CageAxis) -> bool:
        dialect = self.dialect_of(axis)
        return self.has_controller or dialect is None or dialect.bipolar

    def readback_time(self, axis: CageAxis) -> float:
        dialect = self.dialect_of(axis)
        return dialect.readback_time if dialect and self.backend == 'scpi' else 0.0

    def axes_among(self, axis: CageAxis, channels: tuple[int, ...]) -> list[str]:
        """The axes on these channels of `axis`'s supply. None, unless `axis` is among them."""
        return [
            name
            for name, other in self.by_axis.items()
            if other.resource == axis.resource and {axis.channel, other.channel} <= set(channels)
        ]

    def wiring_warnings(self) -> list[str]:
        """What would go wrong as a polarity is switched."""
        found = []
        for name, axis in self.by_axis.items():
            dialect = self.dialect_of(axis)
            if not (self.backend == 'scpi' and self.polarity and dialect and not dialect.bipolar):
                continue
            joined = self.axes_among(axis, dialect.joined_channels)
            if len(joined) > 1 and joined[0] == name:
                found.append(
                    f'Axes {" and ".join(joined)} are on channels of a {axis.dialect} that are not '
                    'isolated from each other. If their polarity switches or coils share any wire, '
                    'a reversal shorts a channel or sends its current through the other. Keep the '
                    'two circuits apart, or move one axis to another channel or supply.'
                )
            if 0 < (least := dialect.least_current(axis.channel)) >= axis.zero_current / 2:
                found.append(
                    f'Axis {name} may never reverse, since its supply gives at least {least:g} A; '
                    f'raise its zero_current above {2 * least:g}.'
                )
        return found

    def switch_off_warnings(self, knows_room: bool) -> list[str]:
        """What we cannot do, or cannot see, when a controller is to switch off."""
        if self.backend == 'external' and not knows_room:
            return [
                "The room's field is unknown, so only the controller can switch off: it must do so "
                'when cage/enabled is false or the commands end. Give environment.lab.field, and '
                'the last command is one that needs no current.'
            ]
        if self.backend != 'controller' or not (lines := self.controller):
            return []
        found = []
        if re.fullmatch(_AXIS_BLANK.sub(r'[0.]+', _escaped(lines.set)), lines.switch_off):
            found.append(
                'cage.controller.switch_off sets a field of zero, which needs current to cancel '
                "the room's field. Give the controller's command for switching its outputs off."
            )
        if not lines.read:
            found.append(
                'Without cage.controller.read, nothing confirms that the controller obeys, or that '
                'its coils are off.'
            )
        return found

    @field_validator('program')
    @classmethod
    def _is_a_program(cls, program: str) -> str:
        if program not in _PROGRAMS and not (is_table(program) and program.isprintable()):
            raise ValueError(
                f'should be {", ".join(_PROGRAMS)} or the path of a .csv file, not {program[:60]}'
            )
        return str(Path(program).absolute()) if is_table(program) else program

    @model_validator(mode='after')
    def _can_be_driven(self) -> 'CageSettings':
        if self.backend == 'controller' and not self.controller:
            raise ValueError('"backend: controller" needs a controller, with its port and lines')
        if self.matrix and not (
            np.linalg.cond(self.matrix) < 20 and np.abs(self.matrix).max() < 0.1
        ):
            raise ValueError('matrix must be in T/A, and far from singular')
        if self.command_timeout < 2 / self.rate:
            raise ValueError('command_timeout must be at least two periods of rate')
        users: dict[tuple[str, int], str] = {}
        for name, axis in self.by_axis.items():
            self._check_supply(f'axes.{name}', axis)
            if axis.resource and users.setdefault((axis.resource, axis.channel), name) != name:
                other = users[axis.resource, axis.channel]
                raise ValueError(f'axes {other} and {name} are one channel of one supply')
        if self.backend == 'scpi' and not users:
            raise ValueError('"backend: scpi" needs a dialect and a resource in axes')
        return self

    def _check_supply(self, key: str, axis: CageAxis) -> None:
        dialect = self.dialect_of(axis)
        if axis.dialect and not dialect:
            known = ', '.join(DIALECTS | self.dialects)
            raise ValueError(f'{key}.dialect: "{axis.dialect}" is not one of {known}')
        if self.backend == 'scpi' and bool(axis.dialect) != bool(axis.resource):
            raise ValueError(f'{key} needs both a dialect and a resource')
        if (
            dialect
            and axis.channel > 1
            and '{channel' not in ''.join([dialect.current, *dialect.setup])
        ):
            raise ValueError(f'{key}.channel: a {axis.dialect} has only one')
        if not dialect or not dialect.ratings:
            return
        if axis.channel > len(dialect.ratings):
            raise ValueError(
                f'{key}.channel: a {axis.dialect} has no channel {axis.channel} to set'
            )
        volts, amps = dialect.ratings[axis.channel - 1]
        if axis.max_current > amps or (axis.max_voltage or 0) > volts:
            raise ValueError(
                f'{key}: channel {axis.channel} of a {axis.dialect} gives at most {volts:g} V and '
                f'{amps:g} A; lower max_voltage or max_current'
            )
