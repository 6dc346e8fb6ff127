"""Reading, layering and checking configurations."""

import functools
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from adcs_ros.configuration.commissioned import with_folders_opened
from adcs_ros.configuration.explanation import explain
from adcs_ros.configuration.schema import Config
from adcs_ros.configuration.testbed import FORMAT
from adcs_ros.hardware.cage.cage_settings import is_table
from adcs_ros.host.files import shared_folder, text_blocks
from adcs_ros.validation import limits
from adcs_ros.validation.arguments import described, expect
from adcs_ros.validation.errors import InputError
from adcs_ros.validation.section import changes_form

ConfigSource = str | os.PathLike[str]
_EXPONENT_FLOAT = re.compile(r'[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$')
_LACKS_KEY = re.compile(r': (needs a "type"|needs one of|is required)')
BASE_ADVICE = (
    'If you gave only an overlay, the configuration under it is missing: give that preset or file '
    'first, as in --config PRESET --config OVERLAY.'
)
_TOO_LARGE = f'it holds more than {limits.CONFIG_VALUES:,} values or {limits.CONFIG_DEPTH} levels'


class _Loader(yaml.SafeLoader):
    """Reads 7e-7 as a number, as YAML 1.2 does, and refuses a key that is given twice."""

    def construct_document(self, node: yaml.Node) -> Any:
        """Checks the size first, since expanding nested aliases can take very long."""
        pending, count = [(node, 1)], 1
        while pending:
            parent, depth = pending.pop()
            children = [] if isinstance(parent, yaml.ScalarNode) else parent.value
            children = (
                [n for pair in children for n in pair]
                if isinstance(parent, yaml.MappingNode)
                else children
            )
            pending += [(child, depth + 1) for child in children]
            count += len(children)
            if count > limits.CONFIG_VALUES or depth > limits.CONFIG_DEPTH:
                raise ValueError(_TOO_LARGE)
        return super().construct_document(node)

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Refuses deeply nested brackets at once, since scanning them takes quadratic time."""
        if self.flow_level > limits.CONFIG_DEPTH:
            raise ValueError(_TOO_LARGE)
        return super().compose_node(parent, index)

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


class Overlay(dict[str, Any]):
    """What `calibrate` found, as keys of a configuration."""

    base: Config | None = None
    """The log's configuration. It is the bottom layer, unless another source lists the sensors."""
    remarks: Sequence[str] = ()


# An overlay is saved as a plain mapping, with no Python tag.
for _dumper in (yaml.SafeDumper, yaml.Dumper):
    yaml.add_representer(Overlay, yaml.SafeDumper.represent_dict, _dumper)


def load_config(
    *sources: ConfigSource | Mapping[str, Any] | Config, overrides: Iterable[str] = ()
) -> Config:
    """Read files, presets or dicts, later ones winning, then overrides such as ``a.b=value``."""
    if isinstance(overrides, str | Mapping) or not isinstance(overrides, Iterable):
        rule = "be a list such as ['estimator.filter=usque']"
        raise InputError(f'overrides must {rule}, and this is {described(overrides)}')
    layers = [layer for number, one in enumerate(sources, 1) for layer in _layers_of(one, number)]
    bases = [one.base for one in sources if isinstance(one, Overlay) and one.base]
    if bases and not lists_sensors(layers):
        layers = _layers_of(bases[0], 0) + layers
    for text in (overrides := list(overrides)):
        expect(text, str, 'an override', "be a text such as 'estimator.filter=usque'")
    return resolve(layers + read_layers((), overrides))


def lists_sensors(layers: Sequence[Layer]) -> bool:
    """Whether the layers define sensors, rather than only adjust those of another source."""
    sensors = merge(layers).get('sensors') or {}
    return not isinstance(sensors, dict) or any(
        isinstance(s, dict) and 'type' in s for s in sensors.values()
    )


def _layers_of(source: Any, number: int) -> list[Layer]:
    if isinstance(source, Config):
        return [Layer('a configuration', source.model_dump(exclude_unset=True))]
    if isinstance(source, Mapping):
        origin = f'the dict that is source {number}'
        return [Layer(origin, _as_yaml_has_it(source, origin, 1))]
    expect(source, str | os.PathLike, 'a configuration', "be a path, a preset's name or a dict")
    return read_layers([source])


def _as_yaml_has_it(value: Any, origin: str, depth: int) -> Any:
    """A copy, with lists and plain numbers in place of tuples and NumPy's arrays."""
    if depth > limits.CONFIG_DEPTH:
        raise InputError(f'{origin}: {_TOO_LARGE}')
    value = value.tolist() if hasattr(value, 'tolist') else value
    if isinstance(value, Mapping):
        return {key: _as_yaml_has_it(part, origin, depth + 1) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_as_yaml_has_it(part, origin, depth + 1) for part in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def read_layers(sources: Iterable[ConfigSource], overrides: Iterable[str] = ()) -> list[Layer]:
    return [*map(_read_file, with_folders_opened(sources)), *map(_read_override, overrides)]


def parse_layer(text: str, origin: str) -> Layer:
    data = parse_value(text, origin)
    if not isinstance(data, dict | None):
        raise InputError(f'{origin}: expected keys such as "sensors:" at the top level')
    return Layer(origin, data or {})


def merge(layers: Iterable[Layer]) -> dict[str, Any]:
    return functools.reduce(_merge, (layer.data for layer in layers), {})


def removed_sections(layers: Iterable[Layer]) -> set[str]:
    """The sections that a layer sets to null, and that are therefore absent on purpose."""
    return {key for layer in layers for key, value in layer.data.items() if value is None}


def resolve(layers: Sequence[Layer]) -> Config:
    for layer in layers:  # a later layer's `format` would hide an earlier one's
        if (found := layer.data.get('format', FORMAT)) != FORMAT:
            raise InputError(
                f'{layer.origin}: format {found} is not known to this release, which reads format '
                f'{FORMAT}'
            )
    try:
        return Config.model_validate(merge(layers))
    except ValidationError as error:
        text = explain(error, [(layer.origin, layer.data) for layer in layers])
        may_be_overlay = bool(_LACKS_KEY.search(text)) and not lists_sensors(layers)
        raise InputError(text + f'. {BASE_ADVICE}' * may_be_overlay) from None


def _read_file(source: ConfigSource) -> Layer:
    path = Path(source)
    if not path.is_file() and str(source) in presets():
        path = presets()[str(source)]
    elif not path.exists():
        raise InputError(
            f'{source}: no such file, and no such preset (there are {", ".join(presets())})'
        )
    layer = parse_layer(next(text_blocks(path), ''), str(source))
    if isinstance(cage := layer.data.get('cage'), dict) and is_table(cage.get('program')):
        cage['program'] = str(path.parent / cage['program'])
    environment = layer.data.get('environment')
    orbit = environment.get('orbit') if isinstance(environment, dict) else None
    if isinstance(orbit, dict) and isinstance(orbit.get('omm'), str):
        orbit['omm'] = str(path.parent / Path(orbit['omm']).expanduser())
    return layer


def _read_override(text: str) -> Layer:
    origin = f'--set {text}'
    key, equals, value = text.partition('=')
    if not equals:
        raise InputError(f'{origin}: expected section.key=value')
    return layer_at(key, parse_value(value, origin), origin)


def layer_at(key: str, value: Any, origin: str) -> Layer:
    """One value, at a key such as ``sensors.mag.sigma``."""
    parts = key.strip().split('.')
    if not all(parts) or len(parts) > limits.CONFIG_DEPTH:
        raise InputError(f'{origin}: expected section.key=value')
    for part in reversed(parts):
        value = {part: value}
    return Layer(origin, value)


def parse_value(text: str, origin: str) -> Any:
    if len(text) > limits.CONFIG_CHARACTERS:
        raise InputError(
            f'{origin}: has over {limits.CONFIG_CHARACTERS:,} characters, which no configuration '
            'needs'
        )
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f', line {error.problem_mark.line + 1}' if error.problem_mark else ''
        hint = '; indent with spaces, not tabs' if '\\t' in str(error.problem) else ''
        raise InputError(f'{origin}{line}: not valid YAML: {error.problem}{hint}') from None
    except Exception as error:  # a tag on the wrong value makes PyYAML raise almost anything
        raise InputError(f'{origin}: not valid YAML: {error}') from None


def _merge(base: dict[str, Any], overlay: dict[str, Any]) -> dict[str, Any]:
    """Sections merge key by key, anything else is replaced, and null removes a key."""
    merged = dict(base)
    for key, value in overlay.items():
        if value is None:
            merged.pop(key, None)
        elif isinstance(value, dict):
            below = merged.get(key)
            mergeable = isinstance(below, dict) and not changes_form(below, value)
            merged[key] = _merge(merged[key] if mergeable else {}, value)
        else:
            merged[key] = value
    return merged
