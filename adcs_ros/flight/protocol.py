"""The lines that flight software reads and writes, the same in lockstep and on a link.

They are ASCII, with commas, in SI units, and `t` is Unix seconds.

    to the software                     from the software
    ref_<sensor>,t,x,y,z                attitude,t,qx,qy,qz,qw[,σx,σy,σz]
    <sensor>,t,values…                  <actuator>,t,values…
    command,t,text                      <sensor>,t,values…     (a board's own, on a link)
    step,t                              done
                                        # text
"""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from adcs_ros.configuration.schema import Config
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.gps import Gps, positions_itrs
from adcs_ros.sensors.model import Kind, Payload
from adcs_ros.validation.errors import InputError, RunError
from adcs_ros.world.surroundings import Space

LONGEST_LINE = 16384
"""Bytes in one line from the software. A thermal frame of 768 numbers fits."""
_LONGEST_COMMENT = 500  # characters that are kept
_QUOTED = 80  # bytes of a bad line that its message shows
_NAME = re.compile(rb'[A-Za-z_][\w./-]*')
_LINE_END = re.compile(rb'[\r\n]+')

Numbers = tuple[float, ...]


class Attitude(NamedTuple):
    t: float
    q: Numbers
    """x y z w, body to reference, as it was written: a filter that has diverged writes NaN."""
    sigma: Numbers | None
    """Radians about the body axes."""


class ActuatorCommand(NamedTuple):
    actuator: str
    t: float
    values: Numbers
    """All are finite."""


class Sample(NamedTuple):
    sensor: str
    t: float
    values: Numbers


class Comment(NamedTuple):
    text: str
    """Without its `#`, and safe to print."""


class Done:
    """The type of `DONE`."""


DONE = Done()
Line = Attitude | ActuatorCommand | Sample | Comment | Done


class Nonsense(RunError):
    """A line that breaks the protocol. The message quotes it and says what is wrong."""

    def __init__(self, line: bytes, cause: str) -> None:
        shown = printable(line[:_QUOTED]) + '…' * (len(line) > _QUOTED)
        super().__init__(f'the line "{shown}" {cause}')


def printable(line: bytes) -> str:
    """Without the control characters that a terminal would obey."""
    return ''.join(
        c if c.isprintable() else '?' for c in line.decode(errors='replace').expandtabs()
    )


def step_line(t: float) -> bytes:
    return b'step,%.6f\n' % t


def command_line(t: float, text: str) -> bytes:
    return b'command,%.6f,%s\n' % (t, text.encode())


def line_format(name: str, channels: int) -> bytes:
    """The format of a line. Nine figures keep all of a float32, and a centimetre of latitude."""
    return name.encode() + b',%.6f' + b',%.9g' * channels + b'\n'


class LineEncoder:
    """Samples as lines for the software."""

    def __init__(self, config: Config) -> None:
        self._world, emulated = config.world(), config.emulated()
        beside_the_table = config.cage.reference if config.cage else None
        left_out = {beside_the_table, *config.actuators}  # the software knows its own commands
        self.sensors = {name: s for name, s in config.sensors.items() if name not in left_out}
        """The sensors that the satellite carries."""
        self.caged = set[str]()
        """The sensors whose reference is the cage's field."""
        self.referenced = set[str]()
        """The sensors whose samples follow a `ref_` line."""
        taken = ['step', 'attitude', 'done', *['command'] * any(p.send for p in config.procedure)]
        for name, sensor in self.sensors.items():
            if name in taken or name.startswith('ref_'):
                raise InputError(f'Flight software would misread the sensor "{name}"; rename it.')
            if sensor.payload is Payload.FRAME:
                continue
            try:
                model = sensor.model(self._world)
            except (
                ValueError
            ):  # the sensor has no model in these surroundings, and is only recorded
                continue
            # Nobody knows a real room's field unless the configuration gives it.
            if model.kind.is_vector and (model.kind != Kind.ROOM_FIELD or name in emulated):
                self.referenced.add(name)
            if model.caged:
                self.caged.add(name)

    def lines(self, name: str, raw: Samples, cage_field: Array | None = None) -> list[bytes]:
        """For each sample its line, after its `ref_` line if the reference is known.

        `raw` is as in a log. `cage_field`, (3,) or (n, 3), is the latest that the cage reported.
        """
        if not raw:
            return []
        stamps, values = raw.t.tolist(), self.values(name, raw.values)
        self._follow_fixes(name, raw)
        form = line_format(name, values.shape[1])
        lines = [form % (t, *row) for t, row in zip(stamps, values.tolist(), strict=True)]
        if (reference := self.references(name, raw.t, cage_field)) is None:
            return lines
        form = line_format(f'ref_{name}', 3)
        return [
            form % (t, x, y, z) + line if math.isfinite(x + y + z) else line
            for t, (x, y, z), line in zip(stamps, reference.tolist(), lines, strict=True)
        ]

    def values(self, name: str, raw: Array) -> Array:
        """(n, channels) in SI units and the sensor's own axes: `unit` and `axes` are applied."""
        sensor, raw = self.sensors[name], raw.reshape(len(raw), -1)
        if (axes := getattr(sensor, 'axes', None)) and axes != ('x', 'y', 'z'):
            # By columns, since a product would spread one axis's NaN to the others.
            relabelling = sensor.relabelling
            raw = raw[:, np.abs(relabelling).argmax(axis=1)] * relabelling.sum(axis=1)
        return sensor.in_metres(raw) if isinstance(sensor, Gps) else raw * sensor.to_si

    def references(self, name: str, t: Array, cage_field: Array | None = None) -> Array | None:
        """(n, 3) what a sensor should see, in reference axes; NaN or None where that is unknown."""
        if name in self.caged:
            return None if cage_field is None else np.broadcast_to(cage_field, (len(t), 3))
        if name not in self.referenced:
            return None
        sensor = self.sensors[name]
        return sensor.reference(t + sensor.time_offset, self._world)

    def _follow_fixes(self, name: str, raw: Samples) -> None:
        """With neither a TLE nor elements, the references come from the GPS receiver."""
        world = self._world
        if isinstance(world, Space) and name == world.gps and world.orbit.epoch is None:
            shifted = Samples(raw.t + self.sensors[name].time_offset, self.values(name, raw.values))
            if fixes := positions_itrs(shifted):
                world.add_fixes(fixes)


class Splitter:
    """Bytes as they come, into whole lines. Any of LF, CR and CR LF ends a line."""

    def __init__(self) -> None:
        self.rest = b''
        """The line that has not ended yet."""
        self._skipping = False

    def feed(self, data: bytes) -> list[bytes]:
        """A line that grows too long is given at once, for the parser to refuse, and only once."""
        *lines, self.rest = _LINE_END.split(self.rest + data)
        if self._skipping and lines:
            lines, self._skipping = lines[1:], False
        if self._skipping or len(self.rest) > LONGEST_LINE:
            lines += [self.rest] * (not self._skipping)
            self.rest, self._skipping = b'', True
        return [line for line in lines if line]


class Parser:
    """Lines from the software. Each mapping gives how many values a name takes."""

    def __init__(
        self, actuators: Mapping[str, int], sensors: Mapping[str, int] | None = None
    ) -> None:
        self._actuators = {name.encode(): count for name, count in actuators.items()}
        self._sensors = {name.encode(): count for name, count in (sensors or {}).items()}
        self.unknown = set[str]()
        """The first few names that were ignored, so that a misspelt one can be pointed out."""

    def parse(self, line: bytes) -> Line | None:
        """None for an empty line, or a name that is not known. Raises Nonsense."""
        if line == b'done':
            return DONE
        if len(line) > LONGEST_LINE:
            raise Nonsense(line, f'is longer than {LONGEST_LINE} bytes; end each with a newline')
        if not (line := line.strip()):
            return None
        if line.startswith(b'#'):
            return Comment(printable(line[1:].strip())[:_LONGEST_COMMENT])
        name, *cells = line.split(b',')
        name = name.rstrip()
        if name == b'done':
            return DONE
        if name == b'attitude':
            return _attitude(line, cells)
        if name in self._actuators:
            t, values = _numbers(line, cells, self._actuators[name])
            if not all(map(math.isfinite, values)):
                raise Nonsense(line, 'commands a value that is not finite')
            return ActuatorCommand(name.decode(), t, values)
        if name in self._sensors:
            return Sample(name.decode(), *_numbers(line, cells, self._sensors[name]))
        if not line.isascii() or not line.expandtabs().decode().isprintable():
            raise Nonsense(line, 'is not ASCII text')
        if not _NAME.fullmatch(name):
            raise Nonsense(line, 'does not begin with a name and a comma; begin free text with "#"')
        if len(self.unknown) < 10:
            self.unknown.add(name[:_QUOTED].decode())
        return None


def _attitude(line: bytes, cells: list[bytes]) -> Attitude:
    t, values = _numbers(line, cells, 4, 7)
    if any(sigma < 0 for sigma in values[4:]):
        raise Nonsense(line, 'has a negative sigma')
    return Attitude(t, values[:4], values[4:] or None)


def _numbers(line: bytes, cells: list[bytes], *counts: int) -> tuple[float, Numbers]:
    """The stamp, and the values after it."""
    if len(cells) - 1 not in counts:
        wanted = ' or '.join(map(str, counts))
        raise Nonsense(
            line, f'needs the time and {wanted} values after its name, but has {len(cells)} in all'
        )
    numbers = []
    for cell in cells:
        try:
            numbers.append(float(cell))
        except ValueError:
            # Small C libraries print nothing, or "?", for %f unless they are told to link it.
            hint = '; can its printf write floats?' * (cell.strip() in (b'', b'?'))
            raise Nonsense(
                line, f'has "{printable(cell[:20])}" where a number belongs{hint}'
            ) from None
    if not math.isfinite(numbers[0]):
        raise Nonsense(line, 'has a time that is not finite')
    return numbers[0], tuple(numbers[1:])
