"""A configuration as ROS parameters: dotted names, with values that a parameter can hold.

A parameter is a number, a truth value, a text, or a list of one kind of those. Anything else, such
as a matrix or a key that is absent, is YAML in a text: "[[1, 0], [0, 1]]" or "null".
"""

import json
import typing
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pydantic import BaseModel

from adcs_ros.configuration.explanation import sections_in
from adcs_ros.configuration.loading import Layer, layer_at, parse_value
from adcs_ros.configuration.schema import Config

_READ_AS_TRUTH = {'y', 'Y', 'n', 'N'}
"""ROS reads these as booleans in a file from `ros2 param dump`, which leaves them unquoted."""


class Key(NamedTuple):
    name: str
    value: Any
    description: str


def as_parameters(config: Config) -> Iterator[Key]:
    """Every key as a parameter. A node that is given them all has the same configuration."""
    yield from _of_section(config, config.stored(), '')


def parameter_layers(parameters: Mapping[str, Any]) -> list[Layer]:
    """Sorted by name, so that a section's own value comes before its keys."""
    layers = []
    for name, value in sorted(parameters.items()):
        origin = f'the parameter {name}'
        if isinstance(value, str):
            is_yaml = value == 'null' or (value[:1] in ('[', '{') and str not in _types_of(name))
            value = parse_value(value, origin) if is_yaml else value
        elif value is True and any('y' in typing.get_args(kind) for kind in _types_of(name)):
            value = 'y'
        elif isinstance(value, Sequence):
            value = list(value)
        layers.append(layer_at(name, value, origin))
    return layers


def _of_section(section: BaseModel, stored: Mapping[str, Any], path: str) -> Iterator[Key]:
    for name, field in type(section).model_fields.items():
        description = ' '.join((field.description or '').split())
        yield from _of_value(getattr(section, name), stored.get(name), path + name, description)


def _of_value(value: Any, stored: Any, name: str, description: str) -> Iterator[Key]:
    if isinstance(value, BaseModel) and isinstance(stored, dict):
        yield from _of_section(value, stored, f'{name}.')
    elif isinstance(value, dict) and stored and all(str(key).isidentifier() for key in value):
        for key, inner in value.items():
            yield from _of_value(inner, stored.get(key), f'{name}.{key}', description)
    else:
        kinds = set(map(type, stored)) if isinstance(stored, list) else {type(stored)}
        fits = len(kinds) == 1 and kinds <= {bool, int, float, str}
        if fits and isinstance(stored, list):
            fits = not _READ_AS_TRUTH.intersection(stored)
        yield Key(name, stored if fits else json.dumps(stored), description)


def _types_of(name: str) -> list[Any]:
    """The types that a key accepts. A key that takes text, such as "{x} {y}", is not YAML."""
    sections: list[type[BaseModel]] = [Config]
    annotations: list[Any] = []
    for part in name.split('.'):
        if any(typing.get_origin(annotation) is dict for annotation in annotations):
            annotations = []  # this part is a name of the user's
            continue
        annotations = [s.model_fields[part].annotation for s in sections if part in s.model_fields]
        sections = [inner for annotation in annotations for inner in sections_in(annotation)]
    return annotations
