"""Attitudes that anyone's software wrote: a CSV's columns, or a bag's topic."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from adcs_ros.configuration.schema import Config
from adcs_ros.configuration.sections import CsvSettings
from adcs_ros.errors import InputError
from adcs_ros.recordings import wire
from adcs_ros.recordings.bag_log import BagLog
from adcs_ros.recordings.bag_reader import Bag, is_bag
from adcs_ros.recordings.csv_log import CsvLog
from adcs_ros.samples import Array, Samples

ATTITUDE_TYPES = [
    name
    for name, shape in wire.SHAPES.items()
    if shape.fields.keys() & {'orientation', 'quaternion'}
]
_W_COLUMN = re.compile(r'((?:.*_)?(?:q|quat|quaternion|orientation)_?)w')
_RADIANS = {'rad': 1.0, 'deg': math.pi / 180, '°': math.pi / 180}
_TRUTH_PREFIX = 'truth_q'


@dataclass(frozen=True)
class Attitudes:
    name: str
    samples: Samples
    """Quaternions as they were written, with any covariance about the body axes."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    source: str | None = None
    """The topic, or the column of w."""


def diagonal_covariance(sigma: Array, name: str) -> Array:
    if (sigma < 0).any():
        raise InputError(f'{name} cannot be negative, as {np.nanmin(sigma):g} is')
    with np.errstate(all='ignore'):
        return np.square(sigma)[:, :, None] * np.eye(3)


def read_attitudes(
    path: Path,
    topic: str | None = None,
    columns: Sequence[str] | None = None,
    truth_topic: str | None = None,
    time_unit: str | None = None,
) -> Attitudes:
    """`columns` are t, x, y, z, w and perhaps three sigmas. `time_unit` settles only a doubt."""
    if is_bag(path):
        if columns:
            raise InputError(f'{path}: is a bag, so it takes --topic, not --columns')
        with Bag(path) as bag:
            return BagAttitudes(bag).attitudes(topic, truth_topic)
    if topic:
        raise InputError(f'{path}: is not a bag, so it has no topic "{topic}"')
    if columns and len(columns) not in (5, 8):
        raise InputError(
            '--columns needs the names of t, qx, qy, qz and qw, and perhaps of three sigmas, with '
            'commas between them'
        )
    settings = CsvSettings(time=columns[0] if columns else None)
    return CsvAttitudes(path, settings).attitudes(columns[1:] if columns else (), time_unit)


class CsvAttitudes(CsvLog):
    _expected = '(or what --columns or csv.time names), then qx, qy, qz, qw or truth_qx and so on'

    def attitudes(self, titles: Sequence[str], time_unit: str | None) -> Attitudes:
        titles = titles or self._quaternion_titles()
        if not titles:
            raise InputError(
                f'{self._table.path}: found no one set of columns qx, qy, qz, qw; name them in '
                f'that order, as in --columns t,q1,q2,q3,q0. {self.listing()}'
            )
        quaternion = self._find('', titles[:4], ())
        sigmas = self._find('', titles[4:], ()) if titles[4:] else self._sigma_columns()
        rows = self._stamped(quaternion + sigmas, time_unit)
        covariance = None
        if sigmas:
            sigma = rows.values[:, 4:] * [self._radians(index) for index in sigmas]
            covariance = diagonal_covariance(sigma, f'{self._table.path}: a sigma')
        return Attitudes(
            str(self._table.path),
            Samples(rows.t, rows.values[:, :4], covariance),
            self._notes,
            self._table.warnings,
            self._table.header[quaternion[3]].title,
        )

    def truth(self, taken: str | None) -> Samples:
        """Failing truth_qx and so on, the file's only attitude, unless that is being scored."""
        indices = self._find('truth', self._settings.truth, ('qx', 'qy', 'qz', 'qw'))
        if not indices and (titles := self._quaternion_titles(plain=True)):
            indices = self._find('', titles, ())
            self._notes.append(f'the columns {", ".join(titles)} as the truth')
        if not indices or self._table.header[indices[3]].title == taken:
            raise InputError(
                f'{self._table.path}: has no truth, whose columns are truth_qx, truth_qy, truth_qz '
                f'and truth_qw, or what csv.truth names. {self.listing()}'
            )
        return self._stamped(indices, None)

    def remarks(self) -> tuple[list[str], list[str]]:
        """The notes and the warnings so far."""
        return self._notes, self._table.warnings

    def _stamped(self, indices: list[int], time_unit: str | None) -> Samples:
        rows = self._collect({'rows': indices})['rows']
        return Samples(rows.t / self._time_unit(rows.t, time_unit), rows.values)

    def _quaternion_titles(self, plain: bool = False) -> list[str]:
        """Those of qx … qw, or unless `plain`, of the only set such as ekf_qx or Quaternion X."""
        matches = (_W_COLUMN.fullmatch(column.name[-200:]) for column in self._table.header)
        prefixes = {match[1] for match in matches if match} - {_TRUTH_PREFIX}
        if 'q' in prefixes or plain:
            prefixes &= {'q'}
        if len(prefixes) != 1:
            return []
        titles = [f'{prefix}{axis}' for prefix in prefixes for axis in 'xyzw']
        self._notes += [f'the columns {", ".join(titles)}'] * ('q' not in prefixes)
        return titles

    def _sigma_columns(self) -> list[int]:
        for suffix in ('', '_rad', '_deg'):
            if found := self._find('sigma', None, [axis + suffix for axis in 'xyz']):
                return found
        if unread := [c.title for c in self._table.header if re.search('sigma|σ', c.name)]:
            self._table.warnings.append(
                f'The column {unread[0]} is not used: sigmas are sigma_x, sigma_y and sigma_z, or '
                'what --columns names.'
            )
        return []

    def _radians(self, index: int) -> float:
        column = self._table.header[index]
        unit = column.unit or ('deg' if column.name.endswith('_deg') else 'rad')
        if unit.lower() not in _RADIANS:
            raise InputError(f'{self._table.path}: {column.title} must be in rad or deg')
        return _RADIANS[unit.lower()]


def attitude_in(messages: wire.Messages) -> Samples:
    """The quaternion, and then any covariance. One of −1 marks an absent attitude (REP 145)."""
    fields = messages.shape.fields
    q = messages['orientation' if 'orientation' in fields else 'quaternion']
    if 'orientation_covariance' not in fields:
        return Samples(messages.t, q)
    covariance = messages['orientation_covariance']
    return Samples(messages.t, np.hstack([q, covariance]))[covariance[:, 0] != -1]


class BagAttitudes(BagLog):
    def attitudes(self, topic: str | None, truth_topic: str | None) -> Attitudes:
        """Of that topic, or of the only one that has attitudes and is not the truth."""
        if topic:
            found = self._read_topics([self._named(topic)])
        else:
            truths = tuple(f'/{name.lstrip("/")}' for name in (truth_topic, 'truth') if name)
            others = [n for n in self._candidates() if not f'/{n.lstrip("/")}'.endswith(truths)]
            found = self._read_topics(others)
        if len(found) != 1:
            problem = (
                f'{topic} has no attitude in any message'
                if topic
                else f'has attitudes on {", ".join(found) or "no topic but the truth"}'
            )
            raise InputError(
                f'{self._bag.path}: {problem}; name the one to score with --topic. {self.listing()}'
            )
        ((name, rows),) = found.items()
        self._notes += [f'the topic {name}'] * (not topic)
        covariance = rows.values[:, 4:].reshape(-1, 3, 3) if rows.values.shape[1] > 4 else None
        samples = Samples(rows.t, rows.values[:, :4], covariance)
        return Attitudes(f'{name} in {self._bag.path}', samples, *self.remarks(), name)

    def truth(self, config: Config, topic: str | None, taken: str | None) -> Samples:
        """Of that topic, or the one that a replay would take, or else the only one of poses."""
        usual = self._truth(config)
        poses = [
            name
            for name in self._candidates()
            if name != taken
            and 'position' in wire.SHAPES[self._bag.topics[name].message_type].fields
        ]
        names = []
        if topic:
            names = [self._named(topic)]
        elif usual and usual[0] != taken:
            names = [usual[0]]
        elif len(poses) == 1:
            names = poses
            self._notes.append(f'the topic {poses[0]} as the truth')
        rows = next(iter(self._read_topics(names).values()), None)
        if not rows:
            raise InputError(
                f'{self._bag.path}: has no truth on the topic "{topic or "truth"}"; name another '
                f'with --truth-topic. {self.listing()}'
            )
        return Samples(rows.t, rows.values[:, :4])

    def remarks(self) -> tuple[list[str], list[str]]:
        """The notes and the warnings so far."""
        return self._notes, self._bag.warnings() + [
            f'{count} messages on {name} have no stamp, so they count from when they were recorded.'
            for name, count in self._unstamped.items()
        ]

    def _candidates(self) -> list[str]:
        return [t.name for t in self._bag.topics.values() if t.message_type in ATTITUDE_TYPES]

    def _named(self, topic: str) -> str:
        """The topic of that name, or the only one that has it inside a namespace."""
        ending = f'/{topic.lstrip("/")}'
        exact = [name for name in self._bag.topics if f'/{name.lstrip("/")}' == ending]
        found = exact or [name for name in self._bag.topics if name.endswith(ending)]
        if len(found) != 1:
            raise InputError(f'{self._bag.path}: has no one topic "{topic}". {self.listing()}')
        if (kind := self._bag.topics[found[0]].message_type) not in ATTITUDE_TYPES:
            known = ', '.join(name.rpartition('/')[2] for name in ATTITUDE_TYPES)
            raise InputError(
                f'{self._bag.path}: {found[0]} is a {kind}; attitudes are read from {known}'
            )
        return found[0]

    def _read_topics(self, names: Sequence[str]) -> dict[str, Samples]:
        """Those that have any attitude. A raw Imu's is marked as absent, or is all zeros."""
        found = self._collect(
            {n: ((n, self._bag.topics[n].message_type, None), attitude_in) for n in names}
        )
        return {n: rows for n, rows in found.items() if np.nan_to_num(rows.values[:, :4]).any()}
