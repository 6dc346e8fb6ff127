"""From which directions a magnetometer has seen the field, and whether that is enough.

Enough means that `adcs calibrate mag` succeeds: that very fit is tried on the samples so far.
"""

import math
from concurrent.futures import Executor, Future
from typing import Any

import numpy as np

from adcs_ros.configuration.schema import Config
from adcs_ros.geometry.quaternions import unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.log import Log

SIDE = 3
"""The directions are cut up as a cube is, with this many cells along the side of a face."""
_MOST_SAMPLES, _FEWEST_SAMPLES = 2000, 100
_TRIAL_PERIOD = 5.0  # s
_GROWTH = 1.5  # once the recording is this much longer, the fit is tried even with no new direction
_WEAKEST_FIELD = 5e-6  # T; in less, as in a nulled cage, noise and iron set the direction
_LEVELS = ('nothing', 'hard_iron', 'soft_iron')


def cells_of(directions: Array) -> Array:
    """Each direction's cell, numbered by face (+x, −x, +y, −y, +z, −z) and then by angle on it."""
    rows, axis = np.arange(len(directions)), np.abs(directions).argmax(axis=1)
    height = directions[rows, axis]
    cell = 2 * axis + (height < 0)
    for step in (1, 2):
        angle = np.arctan2(directions[rows, (axis + step) % 3], np.abs(height))
        cell = SIDE * cell + np.minimum((angle / (math.pi / 2) + 0.5) * SIDE, SIDE - 1).astype(int)
    return cell


class Coverage:
    def __init__(self, config: Config, name: str, worker: Executor) -> None:
        """The worker makes the fits, so that they never delay the button that stops the cage."""
        self._sensor, self._name, self._worker = config.sensors[name], name, worker
        self._config = config.model_copy(update={'sensors': {name: self._sensor}})
        self._rows = np.empty((_MOST_SAMPLES, 7))
        """The stamp, the raw sample and the cage's field, spread evenly over the run."""
        self._kept = self._count = 0
        self._stride = 1
        self._hard_iron = np.array(getattr(self._sensor, 'hard_iron', (0.0, 0.0, 0.0)))
        self._level = 0
        self._trial: Future[tuple[int, Array | None]] | None = None
        self._tried_at, self._tried_count, self._tried_cells = -math.inf, 0, 0

    def add(self, raw: Samples, cage_field: Array | None) -> None:
        row = np.concatenate([raw.t[-1:], raw.values[-1], np.zeros(3)])
        if self._config.cage:
            row[4:] = np.nan if cage_field is None else cage_field
        if not np.isfinite(row).all() or not row[1:4].any():
            return
        if self._count % self._stride == 0:
            if self._kept == _MOST_SAMPLES:
                self._kept, self._stride = self._kept // 2, 2 * self._stride
                self._rows[: self._kept] = self._rows[::2]
            self._rows[self._kept] = row
            self._kept += 1
        self._count += 1

    def view(self, now: float) -> dict[str, Any]:
        if self._trial and self._trial.done():
            (self._level, hard_iron), self._trial = self._trial.result(), None
            self._hard_iron = self._hard_iron if hard_iron is None else hard_iron
        rows, sensor = self._rows[: self._kept], self._sensor
        fields = rows[:, 1:4] @ sensor.relabelling.T * sensor.to_si - self._hard_iron
        has_direction = np.linalg.norm(fields, axis=1) > _WEAKEST_FIELD
        if self._config.cage:
            has_direction &= np.linalg.norm(rows[:, 4:], axis=1) > _WEAKEST_FIELD
        cells = cells_of(unit(fields[has_direction]))
        covered = np.bincount(cells, minlength=6 * SIDE**2) > 0
        is_news = covered.sum() > self._tried_cells or self._count > _GROWTH * self._tried_count
        is_due = not self._trial and now - self._tried_at >= _TRIAL_PERIOD
        if is_news and is_due and self._kept >= _FEWEST_SAMPLES:
            self._tried_at, self._tried_count, self._tried_cells = now, self._count, covered.sum()
            self._trial = self._worker.submit(self._try_fit, rows.copy())
        return {
            'covered': covered,
            'latest': int(cells[-1]) if len(cells) else None,
            'determined': _LEVELS[self._level],
        }

    def _try_fit(self, rows: Array) -> tuple[int, Array | None]:
        from adcs_ros.calibration import iron  # slow, and the page need not wait for it
        from adcs_ros.calibration.outcome import Undetermined

        t, key = rows[:, 0], f'sensors.{self._name}'
        cage = Samples(t, rows[:, 4:]) if self._config.cage else None
        log = Log('', self._config, {self._name: Samples(t, rows[:, 1:4])}, cage_field=cage)
        try:
            found = iron.calibrate(log).findings
        except (Undetermined, ValueError):  # the second is NumPy's, for a fit that is singular
            return 0, None
        return 1 + (f'{key}.soft_iron' in found), np.array(found[f'{key}.hard_iron'].value)
