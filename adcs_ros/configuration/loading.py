"""Reading, layering and checking configurations."""

import functools
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from adcs_ros.configuration.explanation import explain
from adcs_ros.configuration.schema import Config
from adcs_ros.errors import InputError
from adcs_ros.files import read_text, shared_folder

ConfigSource = str | os.PathLike[str]
_MOST_VALUES = 100_000  # once aliases are expanded
_EXPONENT_FLOAT = re.compile(r'[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$')


class _Loader(yaml.SafeLoader):
    """Reads 7e-7 as a number, as YAML 1.2 does, and refuses a key that is given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != '<<':
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        None, None, f'"{key.value}" is given twice', key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


_Loader.add_implicit_resolver('tag:yaml.org,2002:float', _EXPONENT_FLOAT, list('-+.0123456789'))


@dataclass(frozen=True)
class Layer:
    """Part of a configuration, and where it came from."""

    origin: str
    data: dict[str, Any]


def presets() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shared_folder('config').glob('*.yaml'))}


def load_config(*sources: ConfigSource, overrides: Iterable[str] = ()) -> Config:
    """Read files or presets, later ones winning, then apply overrides such as ``a.b=value``."""
    return resolve(read_layers(sources, overrides))


def read_layers(sources: Iterable[ConfigSource], overrides: Iterable[str] = ()) -> list[Layer]:
    return [*map(_read_file, sources), *map(_read_override, overrides)]


def parse_layer(text: str, origin: str) -> Layer:
    data = _parse_yaml(text, origin)
    if not isinstance(data, dict | None):
        raise InputError(f'{origin}: expected keys such as "sensors:" at the top level')
    return Layer(origin, data or {})


def merge(layers: Iterable[Layer]) -> dict[str, Any]:
    return functools.reduce(_merge, (layer.data for layer in layers), {})


def resolve(layers: Sequence[Layer]) -> Config:
    try:
        return Config.model_validate(merge(layers))
    except ValidationError as error:
        raise InputError(explain(error, [(layer.origin, layer.data) for layer in layers])) from None


def _read_file(source: ConfigSource) -> Layer:
    path = Path(source)
    if not path.is_file() and str(source) in presets():
        path = presets()[str(source)]
    elif not path.exists():
        raise InputError(
            f'{source}: no such file, and no such preset (there are {", ".join(presets())})'
        )
    return parse_layer(read_text(path), str(source))


def _read_override(text: str) -> Layer:
    origin, (key, equals, value) = f'--set {text}', text.partition('=')
    if not equals or not all(key.split('.')):
        raise InputError(f'{origin}: expected section.key=value')
    data = _parse_yaml(value, origin)
    for part in reversed(key.strip().split('.')):
        data = {part: data}
    return Layer(origin, data)


def _parse_yaml(text: str, origin: str) -> Any:
    try:
        data = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f', line {error.problem_mark.line + 1}' if error.problem_mark else ''
        hint = '; indent with spaces, not tabs' if '\\t' in str(error.problem) else ''
        raise InputError(f'{origin}{line}: not valid YAML: {error.problem}{hint}') from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f'{origin}: not valid YAML: {error}') from None
    pending, count = [data], 0
    while pending:
        value, count = pending.pop(), count + 1
        if count > _MOST_VALUES:
            raise InputError(
                f'{origin}: holds more than {_MOST_VALUES} values, which no configuration needs'
            )
        if isinstance(value, dict | list):
            pending.extend(value.values() if isinstance(value, dict) else value)
    return data


def _merge(base: dict[str, Any], overlay: dict[str, Any]) -> dict[str, Any]:
    """Sections merge key by key, anything else is replaced, and null removes a key."""
    merged = dict(base)
    for key, value in overlay.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, dict):
            below = merged.get(key)
            merged[key] = _merge(below if isinstance(below, dict) else {}, value)
        else:
            merged[key] = value
    return merged
