"""The samples that a fit is made from."""

import numpy as np

from adcs_ros.estimation import sample_table as columns
from adcs_ros.estimation.parameters import calibration as tuning
from adcs_ros.estimation.references import widened
from adcs_ros.samples import Array
from adcs_ros.sensors.model import Kind


class History:
    """Rows of the sample table, in order. What it holds does not depend on how they were cut."""

    def __init__(self, kinds: list[Kind]) -> None:
        self._kinds = kinds
        self.parts: list[Array] = []
        self._count = self._dropped = 0

    @property
    def is_whole(self) -> bool:
        """Whether it still has the first sample."""
        return self._count <= tuning.HISTORY_SAMPLES

    def add(self, rows: Array) -> None:
        if rows.shape[1] == columns.WIDE and not rows[:, columns.NOISE :].any():
            rows = rows[:, : columns.NARROW].copy()  # a fit works out the surroundings anew
        self.parts = [*self.parts, rows] if len(rows) else self.parts
        self._count += len(rows)
        while self.parts and self._dropped + len(self.parts[0]) <= self._first_kept():
            self._dropped += len(self.parts[0])
            self.parts = self.parts[1:]
        if len(self.parts) > tuning.HISTORY_PARTS:
            self.parts = [self._joined()]
            self._dropped = self._first_kept()

    def _first_kept(self) -> int:
        """It moves in steps, so that one fit can mostly start from the one before."""
        half = tuning.HISTORY_SAMPLES // 2
        return max((self._count - 1) // half - 1, 0) * half

    def _joined(self) -> Array:
        width = max(part.shape[1] for part in self.parts)
        rows = np.concatenate([widened(part, width) for part in self.parts])
        return rows[self._first_kept() - self._dropped :]

    def for_fit(self) -> Array:
        """With fast sensors thinned, and without stray samples from long before the rest."""
        rows = self._joined()
        t, keep = rows[:, columns.T], np.ones(len(rows), bool)
        for index, kind in enumerate(self._kinds):
            if kind.is_observation:
                own = np.flatnonzero(rows[:, columns.SENSOR] == index)
                keep[own] = np.diff((t[own] - t[-1]) // tuning.FIT_PERIOD, prepend=-np.inf) > 0
        gaps = np.flatnonzero(np.diff(t[: tuning.STRAY_SAMPLES]) > tuning.STRAY_TIME)
        if len(gaps):
            keep[: gaps[-1] + 1] = False
        return rows[keep]
