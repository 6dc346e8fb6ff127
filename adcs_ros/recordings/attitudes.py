"""Attitudes that anyone's software wrote: a CSV's columns, or a bag's topic."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from adcs_ros.configuration.file_sections import CsvSettings, LogSettings
from adcs_ros.configuration.schema import Config
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings import wire
from adcs_ros.recordings.bag_log import BagLog
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.clock_steps import kept_apart
from adcs_ros.recordings.csv_log import CsvLog
from adcs_ros.recordings.tables.axis_sets import axis_sets
from adcs_ros.recordings.tables.column import Column
from adcs_ros.recordings.tables.locating import QUATERNION, Locator, Parts
from adcs_ros.recordings.tables.opening import holds_bag
from adcs_ros.recordings.tables.recognition import recognise
from adcs_ros.recordings.tables.table import Selection, Table
from adcs_ros.validation.errors import InputError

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
    if holds_bag(path):
        if columns:
            raise InputError(f'{path}: is a bag, so it takes --topic, not --columns')
        with Bag(path) as bag:
            return _on_one_clock(BagAttitudes(bag).attitudes(topic, truth_topic))
    if topic:
        raise InputError(f'{path}: is not a bag, so it has no topic "{topic}"')
    if columns and len(columns) not in (5, 8):
        raise InputError(
            '--columns needs the names of t, qx, qy, qz and qw, and perhaps of three sigmas, with '
            'commas between them'
        )
    settings = CsvSettings(time=columns[0] if columns else None)
    source = CsvAttitudes([path], settings)
    return _on_one_clock(source.attitudes(columns[1:] if columns else (), time_unit))


def _on_one_clock(read: Attitudes) -> Attitudes:
    streams, warnings = kept_apart({'the attitudes': read.samples}, LogSettings(), read.name)
    return replace(read, samples=streams['the attitudes'], warnings=warnings + read.warnings)


class CsvAttitudes(CsvLog):
    _expected = 'qx, qy, qz, qw, or truth_qx and so on'

    def attitudes(self, titles: Sequence[str], time_unit: str | None) -> Attitudes:
        parts = self._locator.named('', titles[:4], ()) if titles else self._only_attitude()
        if not parts:
            raise InputError(
                f'{self.name}: found no one set of columns qx, qy, qz, qw; name them in that '
                f'order, as in --columns t,q1,q2,q3,q0. {self.listing()}'
            )
        if len(parts) > 1:
            raise InputError(f'{self.name}: has attitudes in several tables; give one file')
        table, quaternion = parts[0].table, parts[0].indices
        sigmas = self._sigma_columns(table, titles[4:])
        located = {'attitudes': [Selection(table, quaternion + sigmas)]}
        rows = self._collect(located, {}, in_doubt=time_unit)['attitudes']
        covariance = None
        if sigmas:
            sigma = rows.values[:, 4:] * [self._radians(table.header[index]) for index in sigmas]
            covariance = diagonal_covariance(sigma, f'{self.name}: a sigma')
        samples = Samples(rows.t, rows.values[:, :4], covariance)
        return Attitudes(self.name, samples, *self.remarks(), parts[0].titles[3])

    def truth(self, config: Config, taken: str | None) -> tuple[Samples, Config]:
        """Failing one that is named as a truth, qx … qw, unless those are being scored."""
        parts = self._locator.named('truth', self._settings.truth, QUATERNION)
        if not parts and (parts := self._with_titles('q')):
            self._notes.append('the columns qx, qy, qz, qw as the truth')
        parts = parts or recognise(self._tables, 'truth', ())
        self._locator.refuse_rivals('truth', parts)
        if not parts or parts[0].titles[3] == taken:
            raise InputError(
                f'{self.name}: has no truth, whose columns are truth_qx, truth_qy, truth_qz and '
                f'truth_qw, or what csv.truth names. Angles will not do. {self.listing()}'
            )
        poses = self._collect({'truth': parts}, {})['truth']
        return poses, self._with_truth(config, parts, poses, {})

    def _only_attitude(self) -> Parts:
        """The columns qx … qw, or the only other set, such as ekf_qx or Quaternion X."""
        names = (column.name[-200:] for table in self._tables for column in table.header)
        prefixes = {match[1] for match in map(_W_COLUMN.fullmatch, names) if match}
        prefixes = {'q'} if 'q' in prefixes else prefixes - {_TRUTH_PREFIX}
        found: Parts = [part for prefix in prefixes for part in self._with_titles(prefix)] or [
            one
            for table in self._tables
            for one in axis_sets(table)
            if len(one.indices) == 4 and 'truth' not in one.stem
        ]
        if len({part.titles for part in found}) != 1:
            return []
        self._notes += [f'the columns {", ".join(found[0].titles)}'] * (prefixes != {'q'})
        return found

    def _with_titles(self, prefix: str) -> Parts:
        titles = [prefix + axis for axis in 'xyzw']
        has_w = any(table.find(titles[3]) is not None for table in self._tables)
        return self._locator.named('', titles, ()) if has_w else []

    def _sigma_columns(self, table: Table, titles: Sequence[str]) -> tuple[int, ...]:
        locator = Locator(self.name, [table], self._settings)
        for suffix in ('', '_rad', '_deg'):
            if found := locator.named('sigma', titles, [axis + suffix for axis in 'xyz']):
                return found[0].indices
        if unread := [c.title for c in table.header if re.search('sigma|σ', c.name)]:
            self._warnings.append(
                f'The column {unread[0]} is not used: sigmas are sigma_x, sigma_y and sigma_z, or '
                'what --columns names.'
            )
        return ()

    def _radians(self, column: Column) -> float:
        unit = column.unit or ('deg' if column.name.endswith('_deg') else 'rad')
        if unit.lower() not in _RADIANS:
            raise InputError(f'{self.name}: {column.title} must be in rad or deg')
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
