"""Writes docs/keys.md from the schema: python -m adcs_ros.configuration.reference"""

import json
import sys
import typing
from collections.abc import Iterator

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from adcs_ros.configuration.explanation import sections_in, type_name
from adcs_ros.configuration.procedure import Phase
from adcs_ros.configuration.requirements import Requirements
from adcs_ros.configuration.schema import Config
from adcs_ros.hardware.cage.cage_settings import CageAxes, CageAxis
from adcs_ros.sensors.faults import Fault
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.world.actuator_settings import Actuator

_INTRODUCTION = """# Configuration keys

Generated from the schema by `python -m adcs_ros.configuration.reference`. Units are SI unless a
key's name says otherwise. [Configuration](configuration.md) explains how files are combined.
"""


def reference() -> str:
    return '\n'.join([_INTRODUCTION, *_section('Top level', '', Config)])


def _section(title: str, path: str, section: type[BaseModel]) -> Iterator[str]:
    base = next(
        (b for b in (Sensor, Actuator) if issubclass(section, b) and section is not b), None
    )
    fields = {
        name: field
        for name, field in section.model_fields.items()
        if name != 'type' and not (base and _is_common(base, name, field))
    }
    rows = [_row(name, field) for name, field in fields.items()]
    yield f'## {title}\n'
    if base:
        yield f'{" ".join((section.__doc__ or "").split())}\n'
    if rows := list(filter(None, rows)):
        yield '\n'.join(['| Key | Default | Meaning |', '|---|---|---|', *rows, ''])
    for name, field in fields.items():
        inner = list(sections_in(field.annotation))
        if name == 'sensors':
            yield from _section('`sensors.<name>`, of any type', 'sensors.<name>.', Sensor)
            for sensor in inner:
                yield from _section(f'`type: {type_name(sensor)}`', '', sensor)
        elif name == 'actuators':
            yield from _section('`actuators.<name>`, of any type', '', Actuator)
            for actuator in inner:
                yield from _section(f'`type: {type_name(actuator)}`', '', actuator)
        elif inner == [CageAxes]:
            yield from _section(f'`{path}{name}.x`, `.y` and `.z`', '', CageAxis)
        elif inner:
            key = f'{path}{name}' + '.<name>' * (typing.get_origin(field.annotation) is dict)
            if inner[0] in (Fault, Requirements) and section is Phase:  # each has its own table
                continue
            yield from _section(f'`{key}`', f'{key}.', inner[0])


def _is_common(base: type[BaseModel], name: str, field: FieldInfo) -> bool:
    return name in base.model_fields and field.default == base.model_fields[name].default


def _row(name: str, field: FieldInfo) -> str | None:
    if not field.description:
        return None
    literals = [
        a
        for a in (field.annotation, *typing.get_args(field.annotation))
        if typing.get_origin(a) is typing.Literal
    ]
    choices = ', '.join(
        f'`{choice}`' for literal in dict.fromkeys(literals) for choice in typing.get_args(literal)
    )
    default = (
        ''
        if field.default in (None, (), {})
        else 'required'
        if field.is_required()
        else f'`{json.dumps(field.default)}`'
    )
    meaning = ' '.join(field.description.split()) + (
        f' One of {choices}.' if ',' in choices else ''
    )
    return f'| `{name}` | {default.replace(chr(34), "")} | {meaning} |'


if __name__ == '__main__':
    sys.stdout.buffer.write(reference().encode())
