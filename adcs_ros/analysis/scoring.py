"""Anyone's attitudes against a truth."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adcs_ros.analysis.accuracy import (
    ROUNDING_DEG,
    SAME_STAMP,
    SETTLING_SHARE,
    Accuracy,
    KnownAttitude,
    degrees,
    is_attitude,
    rms_deg,
)
from adcs_ros.analysis.mistakes import Explanation, explanations
from adcs_ros.geometry.quaternions import difference_body, slerp, unit
from adcs_ros.geometry.time import iso
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings.attitudes import Attitudes, diagonal_covariance
from adcs_ros.recordings.csv_log import is_date
from adcs_ros.recordings.log import Log
from adcs_ros.recordings.reading import read_log, read_truth
from adcs_ros.recordings.tables.dataframes import is_dataframe
from adcs_ros.validation.errors import InputError

_UNIT_TOLERANCE = 0.01  # of a quaternion's length: more than rounding to two decimals gives
_SMALL_GUESS = 0.05  # of the RMS error: interpolation within this adds about 0.1 % to it
_LARGE_GUESS = 0.3  # and beyond this, over 4 %, which deserves a warning
_LARGEST_TURN = 10.0  # times the RMS error; larger turns only cancel each other, and fit its drift
_FEW_MISSING = 0.05  # of the rows or the time; fewer are lost at the ends of most logs


@dataclass(frozen=True)
class Score:
    summary: dict[str, Any]
    accuracy: Accuracy
    q: Array
    true_q: Array
    """`q` and `true_q` are both at the stamps of `accuracy`."""


def score(
    log: Log | str | os.PathLike[str], t: ArrayLike, q: ArrayLike, sigma: ArrayLike | None = None
) -> dict[str, Any]:
    """Score attitudes against the truth in a log, or in the file or bag at a path.

    `q` is (n, 4), body to reference, x y z w. `sigma` is in radians about the body axes: (n, 3),
    or fewer numbers where they are the same for each row or each axis.
    """
    log = read_log(log) if is_dataframe(log) else log
    if not isinstance(log, Log | str | os.PathLike):
        raise InputError(f'log must come from read_log, or be a path, not a {type(log).__name__}')
    given = Attitudes('t and q', _from_arrays(t, q, sigma))
    return score_attitudes(given, log if isinstance(log, Log) else read_truth(Path(log))).summary


def _from_arrays(t: ArrayLike, q: ArrayLike, sigma: ArrayLike | None) -> Samples:
    t, q = _floats(t, 't'), _floats(q, 'q')
    if t.ndim != 1 or q.shape != (len(t), 4):
        raise InputError(
            f't and q must have the shapes (n,) and (n, 4), not {t.shape} and {q.shape}'
        )
    if sigma is None:
        return Samples(t, q)
    sigma = _floats(sigma, 'sigma')
    if sigma.shape not in ((), (3,), (len(t),), (len(t), 1), (len(t), 3)):
        raise InputError(f'sigma must have the shape ({len(t)}, 3), not {sigma.shape}')
    sigma = sigma[:, None] if sigma.ndim == 1 and len(sigma) != 3 else sigma
    return Samples(t, q, diagonal_covariance(np.broadcast_to(sigma, (len(t), 3)), 'sigma'))


def _floats(values: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(values)
        if array.dtype.kind in 'mM':
            raise TypeError('give times in seconds')
        return array.astype(float)
    except (TypeError, ValueError) as problem:
        raise InputError(f'{name} is no array of numbers: {problem}') from None


def score_attitudes(attitudes: Attitudes, log: Log, noise_deg: float = 0.0) -> Score:
    """An error within `noise_deg` may be the truth's own, and no mistake is sought behind it."""
    notes, warnings = [*attitudes.notes, *log.notes], [*attitudes.warnings, *log.warnings]
    truth = KnownAttitude(log.truth, longest_step=math.inf)
    if log.truth and not truth.samples:
        raise InputError(f'{log.name}: no row of its truth has both a stamp and a quaternion')
    if not truth.samples:
        raise InputError(
            f'{log.name}: has no truth. That is the columns truth_qx … truth_qw of a CSV log, or '
            'the topic "truth" of a bag.'
        )
    given = _usable(attitudes, warnings)
    _check_lengths(truth.samples, 'of the truth', warnings)
    paired = _pair(given, truth, attitudes.name, notes, warnings)
    true_q = truth.at(paired.t)[1]
    error = difference_body(paired.values, true_q)
    start = given.t[0] + SETTLING_SHARE * (paired.t[-1] - given.t[0])
    scored = Accuracy.of(
        paired.t, error, *sigma_and_nees(paired, error, warnings), min(start, paired.t[-1])
    )
    found = explanations(paired[scored.settled], truth) if scored.rms_deg > noise_deg else []
    if found := [one for one in found if _is_credible(one, scored.rms_deg)]:
        doubt = ' This motion cannot tell these apart.' * (len(found) > 1)
        warnings.append(
            f'The error would fall to {", or to ".join(map(str, found))}.{doubt} The score is of '
            'the attitudes as they were given.'
        )
    summary = {
        'attitudes': attitudes.name,
        'log': log.name,
        'start': float(given.t[0]),
        'duration_s': float(given.t[-1] - given.t[0]),
        'estimates': len(given),
        'compared': len(paired),
        **scored.figures(),
        'rms_xyz_deg': np.degrees(np.sqrt(np.square(error[scored.settled]).mean(axis=0))).tolist(),
        'explanations': [one.as_data() for one in found],
        'notes': notes,
        'warnings': warnings,
    }
    return Score(summary, scored, paired.values, true_q)


def _is_credible(explanation: Explanation, error_deg: float) -> bool:
    turns = [value for key, value in explanation.as_data().items() if key.endswith('_turn')]
    return all(turn['angle_deg'] <= _LARGEST_TURN * error_deg for turn in turns)


def _usable(attitudes: Attitudes, warnings: list[str]) -> Samples:
    """The attitudes in order and of unit length. Of rows with the same stamp, the last is kept."""
    rows = attitudes.samples
    sound = rows[is_attitude(rows)]
    if not sound:
        raise InputError(f'{attitudes.name}: no row has both a stamp and a quaternion')
    if lost := len(rows) - len(sound):
        warnings.append(
            f'{lost} of {len(rows)} attitudes are zero or no numbers, and are left out.'
        )
    _check_lengths(sound, 'that are scored', warnings)
    last = sound[::-1][np.unique(sound.t[::-1], return_index=True)[1]]
    if repeats := len(sound) - len(last):
        warnings.append(f'{repeats} attitudes repeat a stamp; the last of each stamp is scored.')
    return Samples(last.t, unit(last.values), last.covariance)


def _check_lengths(samples: Samples, which: str, warnings: list[str]) -> None:
    lengths = np.linalg.norm(samples.values, axis=1)
    if (odd := lengths[np.abs(lengths - 1) > _UNIT_TOLERANCE]).size:
        warnings.append(
            f'{len(odd)} quaternions {which} have lengths such as {odd[len(odd) // 2]:.3g}, and '
            'are scaled to 1. Check that these are the right four numbers.'
        )


def _pair(
    given: Samples, truth: KnownAttitude, name: str, notes: list[str], warnings: list[str]
) -> Samples:
    """The attitudes at stamps that have a truth.

    The truth is interpolated, since interpolating the attitudes would smooth their noise away. Only
    a truth that is too slow for the motion keeps its own stamps.
    """
    theirs = KnownAttitude(given, longest_step=math.inf)
    rows, true_q = truth.at(given.t)
    shared, q = theirs.at(truth.samples.t)
    if not rows.any() and not shared.any():
        raise InputError(_no_overlap(name, given.t, truth.samples.t))
    paired = given[rows]
    guess = _interpolation_error_deg(truth.samples, paired.t)
    error = rms_deg(difference_body(paired.values, true_q)) if paired else 0.0
    too_slow = guess > max(_SMALL_GUESS * error, ROUNDING_DEG) and theirs.period < truth.period
    if shared.any() and (too_slow or not paired):
        notes.append(
            f"the truth's own stamps, {truth.period:.3g} s apart, since it is too slow to be "
            'interpolated'
        )
        t = truth.samples.t[shared]
        before = given[np.maximum(np.searchsorted(given.t, t + SAME_STAMP) - 1, 0)]
        paired = Samples(t, q, before.covariance)
    elif guess > max(_LARGE_GUESS * error, ROUNDING_DEG):
        warnings.append(
            f'Up to about {degrees(guess)} of the error may come from interpolating the truth, '
            f'whose samples are {truth.period:.3g} s apart.'
        )
    if 1 - rows.mean() > _FEW_MISSING:
        warnings.append(
            f'{(~rows).sum()} of {len(rows)} attitudes have no truth beside them, and are not '
            'scored.'
        )
    if (missing := 1 - shared.mean()) > _FEW_MISSING:
        warnings.append(f'There are no attitudes for {missing:.0%} of the truth.')
    return paired


def _interpolation_error_deg(truth: Samples, t: Array) -> float:
    """The RMS error of interpolating the truth at `t`, judged by the curvature of its samples.

    Under an angular acceleration α, slerp from t₀ to t₁ is wrong by α (t − t₀)(t₁ − t) / 2.
    """
    if len(truth) < 3 or not len(t):
        return 0.0
    after = np.searchsorted(truth.t, t).clip(1, len(truth) - 1)
    middle = after.clip(max=len(truth) - 2)
    (t0, q0), (t1, q1), (t2, q2) = (
        (truth.t[i], unit(truth.values[i])) for i in (middle - 1, middle, middle + 1)
    )
    miss = difference_body(slerp(q0, q2, (t1 - t0) / (t2 - t0)), q1)
    scale = (t - truth.t[after - 1]) * (truth.t[after] - t) / ((t1 - t0) * (t2 - t1))
    return rms_deg(miss * scale[:, None])


def _no_overlap(name: str, t: Array, true_t: Array) -> str:
    def span(stamps: Array) -> str:
        date = f' ({iso(stamps[0])})' if is_date(stamps[0]) else ''
        return f'from {stamps[0]:.13g}{date} to {stamps[-1]:.13g} s'

    spans = f'The attitudes run {span(t)}, and the truth {span(true_t)}.'
    if t[0] <= true_t[-1] and true_t[0] <= t[-1]:
        return f'{name}: no overlap in time with the truth, but for gaps in them. {spans}'
    return (
        f'{name}: no overlap in time with the truth. {spans} Both need the same clock and unit; '
        f"adding {true_t[0] - t[0]:.13g} s to the attitudes' stamps would make them start together."
    )


def sigma_and_nees(paired: Samples, error: Array, warnings: list[str]) -> tuple[Array, Array]:
    """σ and NEES of each row. They are NaN without a covariance, which ROS writes as zeros."""
    sigma, nees = np.full(error.shape, np.nan), np.full(len(error), np.nan)
    if paired.covariance is None:
        return sigma, nees
    stated = np.asarray(np.isfinite(paired.covariance).all(axis=(1, 2)))
    stated[stated] = np.linalg.eigvalsh(paired.covariance[stated])[:, 0] > 0
    if paired.covariance.any() and not stated.all():
        warnings.append(
            f'{(~stated).sum()} attitudes have no usable sigma, and count only toward the error.'
        )
    covariance = paired.covariance[stated]
    sigma[stated] = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    with np.errstate(all='ignore'):
        whitened = np.linalg.pinv(covariance, 0, hermitian=True) @ error[stated, :, None]
        nees[stated] = np.fmin((whitened[..., 0] * error[stated]).sum(axis=1), 1e30)
    return sigma, nees
