"""Stamped samples: what a sensor, a bag and the estimator hand to each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_PERIOD_SAMPLES = 24  # over which a period is measured; bursts of 2, 3, 4, 6 or 8 then do not show


def sample_period(t: Array) -> float:
    """Over many samples, since they may arrive in bursts, and by the median, for the gaps."""
    span = min(_PERIOD_SAMPLES, (len(t) + 1) // 2)
    return float(np.median(t[span:] - t[:-span])) / span or np.inf


@dataclass(frozen=True)
class Samples:
    """One source's samples, in its own axes and units, as it reported them."""

    t: Array
    """(n,) Unix seconds."""
    values: Array
    """(n, 3) vectors, (n, 4) quaternions, or flat frames."""
    covariance: Array | None = None
    """(n, 3, 3), where each sample has a noise of its own."""

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: Any) -> 'Samples':
        covariance = None if self.covariance is None else self.covariance[rows]
        return Samples(self.t[rows], self.values[rows], covariance)

    @staticmethod
    def join(parts: Sequence['Samples']) -> 'Samples':
        covariances = [part.covariance for part in parts if part.covariance is not None]
        return Samples(
            np.concatenate([part.t for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate(covariances) if covariances else None,
        )
