"""What a paper's module provides: experiments to run, and a chapter made of their figures."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from adcs_ros.analysis.accuracy import Accuracy, accuracy
from adcs_ros.analysis.estimates import estimate
from adcs_ros.campaigns.variations import random_start
from adcs_ros.configuration.loading import layer_at, read_layers, resolve
from adcs_ros.configuration.schema import Config
from adcs_ros.estimation.results import Result
from adcs_ros.numerics.samples import Array
from adcs_ros.reports.charts import Figure
from adcs_ros.simulation import Simulation, simulate

Keys = Mapping[str, Any]
"""Values by their keys, as `--set` takes them."""
Measures = dict[str, Any]
Findings = Mapping[str, Mapping[str, Sequence[Measures]]]
"""By experiment, then by method, then one for each run."""
FIXED: Keys = {
    'estimator.adaptive': False,
    'estimator.fault_handling': False,
    'estimator.self_calibration': False,
}


@dataclass(frozen=True)
class MethodOutcome:
    """What one method made of one run."""

    simulation: Simulation
    result: Result
    scored: Accuracy
    seconds: float

    @property
    def elapsed(self) -> Array:
        return self.scored.t - self.simulation.scene.t[0]

    @property
    def angle_deg(self) -> Array:
        return np.degrees(np.linalg.norm(self.scored.error, axis=1))


@dataclass(frozen=True)
class Experiment:
    """One world, simulated for each run and replayed by each method."""

    preset: str
    world: Keys
    methods: Mapping[str, Keys]
    duration: float
    runs: int
    measure: Callable[[MethodOutcome], Measures]
    random_start: bool = False
    smoothed: bool = False
    """Whether the default is also run with `--smooth`, as the method `smoothed`."""

    def config(self, *changes: Keys) -> Config:
        layers = [
            layer_at(key, value, key)
            for keys in (self.world, *changes)
            for key, value in keys.items()
        ]
        return resolve([*read_layers([self.preset]), *layers])

    def run(self, seed: int) -> dict[str, Measures]:
        start = (
            random_start(self.config(), np.random.default_rng(seed)) if self.random_start else {}
        )
        simulation = simulate(self.config({'truth.seed': seed}, start), self.duration)
        found = {}
        also = {'smoothed': self.methods['default']} if self.smoothed else {}
        for name, keys in {**self.methods, **also}.items():
            config, began = self.config(keys), time.process_time()
            result = estimate(simulation.log, config, smooth=name in also)
            seconds = time.process_time() - began
            scored = accuracy(result, simulation.log.truth)
            assert scored
            found[name] = self.measure(MethodOutcome(simulation, result, scored, seconds))
        return found


@dataclass(frozen=True)
class TableRow:
    """Lower is better. Several numbers are the axes of one error."""

    what: str
    published: float | Sequence[float] | None
    their_method: float | Sequence[float] | None
    our_default: float | Sequence[float]
    our_best: float | Sequence[float] | None = None
    """Our figure with the chapter's `best_setting`."""
    indicative: bool = field(default=False, kw_only=True)
    """Whether the published figure measures something else, so that no win can be claimed."""
    experiment: str = field(default='', kw_only=True)
    """Rows that name one experiment are its methods, and count once between them."""
    method: str = field(default='', kw_only=True)
    handicap: str = field(default='', kw_only=True)
    """Why our default may lose here."""

    @property
    def title(self) -> str:
        names = ', '.join(name for name in (self.experiment, self.method) if name)
        return f'{self.what}: {names}' if names else self.what


@dataclass
class Chapter:
    title: str
    rows: list[TableRow]
    explanations: list[str]
    assumptions: list[str]
    best_setting: str = ''
    figures: list[tuple[str, str, Figure]] = field(default_factory=list)


class Paper(Protocol):
    def experiments(self) -> dict[str, Experiment]: ...
    def chapter(self, findings: Findings) -> Chapter: ...


def pooled(runs: Sequence[Measures], key: str) -> Array:
    return np.concatenate([run[key] for run in runs])


def rms(values: Array) -> Any:
    """The RMS over the first axis, as plain numbers."""
    return np.sqrt(np.square(values, dtype=float).mean(axis=0)).tolist()
