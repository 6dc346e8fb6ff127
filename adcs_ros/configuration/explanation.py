"""Turning a validation error into one message that names the file, the key and the fix."""

import difflib
import typing
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

from adcs_ros.configuration.schema import Config


def sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The settings classes that an annotation admits."""
    if isinstance(annotation, type) and not typing.get_args(annotation):
        if issubclass(annotation, BaseModel):
            yield annotation
    else:
        for argument in typing.get_args(annotation):
            yield from sections_in(argument)


def type_name(sensor: type[BaseModel]) -> str:
    return str(typing.get_args(sensor.model_fields['type'].annotation)[0])


def explain(error: ValidationError, layers: Sequence[tuple[str, dict[str, Any]]]) -> str:
    # A misspelt key also makes the right one missing; the misspelling is the cause.
    problem = min(error.errors(), key=lambda e: e['type'] != 'extra_forbidden')
    keys, section = _follow(problem['loc'])
    origin = max(
        reversed(layers), key=lambda layer: _depth(layer[1], keys), default=('configuration',)
    )[0]
    key = '.'.join(map(str, keys))
    if problem['type'] == 'extra_forbidden':
        nearest = _nearest(str(keys[-1]), list(section.model_fields))
        return f'{origin}: unknown key "{key}"; the nearest valid one is "{nearest}"'
    if problem['type'] in ('union_tag_invalid', 'union_tag_not_found'):
        types = [type_name(s) for s in sections_in(Config.model_fields[str(keys[0])].annotation)]
        given = problem.get('ctx', {}).get('tag')
        what = (
            f'unknown type "{given}"; the nearest is "{_nearest(given, types)}"'
            if given
            else 'needs a "type"'
        )
        return f'{origin}: {key}: {what} (there are {", ".join(types)})'
    message = problem['msg'].removeprefix('Value error, ')
    if not keys:
        return f'{", ".join(name for name, _ in layers) or origin}: {message}'
    if problem['type'] == 'missing':
        message = 'has too few values' if isinstance(keys[-1], int) else 'is required'
    elif problem['type'] != 'value_error':
        message = message.replace('Input should', 'should').replace('valid tuple', 'list')
        message = f'{message.split(" or instance of")[0]}, not {str(problem["input"])[:60]}'
    return f'{origin}: {key}: {message}'


def _nearest(word: str, choices: list[str]) -> str:
    by_lower = {choice.lower(): choice for choice in choices}
    return by_lower[difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0)[0]]


def _follow(location: Sequence[str | int]) -> tuple[list[str | int], type[BaseModel]]:
    """The keys that the user wrote, without pydantic's labels, and the section of the last one."""
    keys: list[str | int] = []
    section: type[BaseModel] = Config
    inner: list[type[BaseModel]] = [Config]
    is_name = False
    for position, part in enumerate(location):
        if location[0] in ('sensors', 'actuators') and position == 2:
            inner = [sensor for sensor in inner if type_name(sensor) == part]
        elif isinstance(part, int) or is_name:
            keys.append(part)
            is_name = False
        elif inner:
            keys.append(part)
            section = inner[0]
            field = section.model_fields.get(part)
            inner = list(sections_in(field.annotation)) if field else []
            is_name = field is not None and typing.get_origin(field.annotation) is dict
    return keys, section


def _depth(data: Any, keys: Sequence[str | int]) -> int:
    if keys and isinstance(data, dict) and keys[0] in data:
        return 1 + _depth(data[keys[0]], keys[1:])
    return 0
