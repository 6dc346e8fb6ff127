"""adcs_config.h, the one generated source. All in it is a number, or a name inside quotes."""

import itertools
import re
from typing import Any

import numpy as np

from adcs_ros.export import known_answers, uplink
from adcs_ros.export.roster import Member, Role, Roster
from adcs_ros.geometry.time import decimal_year
from adcs_ros.sensors.gps import Gps

_FIRST_YEAR = 2015  # of the IGRF, unless the orbit is older; each five years take 416 bytes
_WIDTH = 96
_PREAMBLE = """\
/* Your sensors and their calibration. Written by adcs export, so change the configuration and
 * export again, rather than edit this. adcs_state.h and adcs_internal.h explain the fields. */
#ifndef ADCS_CONFIG_H
#define ADCS_CONFIG_H
"""


class _Code(str):
    """C source, which goes into the header without quotes or escapes."""


def header(roster: Roster) -> str:
    first_year, last_year, gauss = _igrf(roster)
    turn = known_answers.KnownTurn(roster)
    places = known_answers.places(first_year, last_year)
    sections = {
        'The sensors. A calibration can be loaded only where ADCS_LAYOUT is the same.': _structure(
            roster
        ),
        'The calibration': {
            'CALIBRATION_CHECKSUM': _word(uplink.checksum(uplink.calibration_bytes(roster))),
            'CALIBRATION': uplink.calibration_fields(roster),
        },
        'The 14th International Geomagnetic Reference Field, of the IAGA': {
            'IGRF_FIRST_YEAR': first_year,
            'IGRF_EPOCHS': len(gauss),
            'IGRF': gauss,
        },
        'The test vectors of adcs_self_test.c': {
            'TEST_PLACES': [(_Code(f'{t:.1f}'), *rest) for t, *rest in places],
            'TEST_START': _Code(f'{known_answers.START:.1f}'),
            'TEST_SAMPLES': [tuple(vars(row).values()) for row in turn.rows()],
            'TEST_ATTITUDE': turn.attitude,
            'TEST_UNSEEN_AXIS': turn.unseen_axis,
        },
    }
    text = _PREAMBLE
    for title, macros in sections.items():
        text += f'\n/* {title} */\n'
        for name, value in macros.items():
            text += f'#define ADCS_{name} ' + _as_c(value).replace('\n', ' \\\n') + '\n'
    return text + '\n#endif\n'


def _structure(roster: Roster) -> dict[str, Any]:
    def channels(members: list[Member]) -> list[int]:
        return [one.sensor.channels for one in members]

    number, learner = roster.members.index, roster.offset_sensor
    magnetometers = roster.having(Role.MAGNETOMETER) if roster.lab else []
    diodes, inputs = roster.having(Role.PHOTODIODES), roster.inputs
    first = {one.name: k for k, one in enumerate(magnetometers)}
    for group in (diodes, inputs):
        starts = itertools.accumulate(channels(group), initial=0)
        first |= {one.name: start for one, start in zip(group, starts, strict=False)}
    slopes = [(number(one.sensor), number(one.input), one.channel) for one in roster.slopes]
    return {
        'LAYOUT': _word(uplink.layout(roster)),
        'IN_ORBIT': int(not roster.lab),
        'CAGED': int(bool(roster.lab and roster.lab.caged)),
        'SENSOR_COUNT': len(roster.sensors),
        'INPUT_COUNT': len(inputs),
        'CHANNEL_COUNT': sum(channels(inputs)),
        'SLOPE_COUNT': len(slopes),
        'DIODE_COUNT': sum(channels(diodes)),
        'LAB_FIELD_COUNT': len(magnetometers),
        'MOST_CHANNELS': max(channels(roster.sensors)),
        'MOST_INPUT_CHANNELS': max(channels(inputs), default=0),
        'LONGEST_NAME': max(len(one.name) for one in roster.members),
        'OFFSET_SENSOR': number(learner) if learner else 0,
        'SOURCES': [_source(one, first.get(one.name, 0)) for one in roster.members],
        'SLOPES': slopes or [(0, 0, 0)],
    }


def _source(member: Member, first: int) -> tuple[Any, ...]:
    sensor, relabelling = member.sensor, member.sensor.relabelling
    to_si = sensor.to_metres[2] if isinstance(sensor, Gps) else sensor.to_si
    axes = tuple(int(axis) for axis in relabelling @ (1, 2, 3))
    return member.name, _Code(f'ADCS_{member.role.name}'), sensor.channels, first, to_si, axes


def _igrf(roster: Roster) -> tuple[int, int, list[Any]]:
    from adcs_ros.world.igrf import gauss_coefficients  # loads numba

    years, gauss = gauss_coefficients()
    date = roster.config.start_date()
    earliest = _FIRST_YEAR if date is None else min(decimal_year(np.array([date]))[0], _FIRST_YEAR)
    kept, degrees = years > earliest - 5, range(gauss.shape[1])
    terms = [(n, m) for m in degrees for n in degrees if n >= max(m, 1)]
    table = [
        tuple(round(x * (1e9 if n == 1 else 8e9)) for n, m in terms for x in epoch[n, m])
        for epoch in gauss[kept]
    ]
    return int(years[kept][0]), int(years[-1]), table


def _word(value: int) -> _Code:
    return _Code(f'0x{value:08X}u')


def _as_c(value: Any, indent: str = '') -> str:
    """An initialiser. A dict or a list has a line for each part, and a tuple fills its lines."""
    if isinstance(value, _Code | int):
        return str(value)
    if isinstance(value, str):
        escaped = re.sub(rb'\W', lambda found: b'\\%03o' % found[0][0], value.encode())
        return f'"{escaped.decode()}"'
    if isinstance(value, float | np.floating):
        return f'{np.float32(value + 0.0)!s}f'  # the fewest digits that give the same float
    inner = indent + '  '
    if isinstance(value, dict):
        lines = [f'.{name} = {_as_c(part, inner)},' for name, part in value.items()]
    elif isinstance(value, list):
        lines = [f'{_as_c(part, inner)},' for part in value]
    else:
        lines = _filled([_as_c(part, inner) for part in value], _WIDTH - len(inner))
        if len(lines) == 1:
            return f'{{{lines[0][:-1]}}}'
    return '{' + ''.join(f'\n{inner}{line}' for line in lines) + f'\n{indent}}}'


def _filled(parts: list[str], width: int) -> list[str]:
    lines = [f'{parts[0]},']
    for part in parts[1:]:
        if len(lines[-1]) + len(part) < width:
            lines[-1] += f' {part},'
        else:
            lines.append(f'{part},')
    return lines
