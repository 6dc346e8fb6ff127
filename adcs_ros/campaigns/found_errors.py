"""How the estimator's findings compare with the errors that a simulated run really had."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adcs_ros.configuration.true_errors import TrueError
from adcs_ros.estimation.results import Finding

_COVERED_SIGMAS = 2.0


def _label(sensor: str, kind: str, source: str) -> str:
    return f'{sensor} {kind} {source}'.strip()


def judged(findings: Sequence[Finding], errors: Sequence[TrueError]) -> dict[str, Any]:
    """One run's findings against its errors. A false finding is compared with a true value of 0."""
    truth = {_label(e.sensor, e.kind, e.source): e.value for e in errors}
    found = []
    for finding in findings:
        source = finding.unit.rpartition(' ')[2] if finding.kind == 'varies_with' else ''
        label = _label(finding.sensor, finding.kind, source)
        miss = np.ravel(finding.value) - truth.get(label, 0.0)
        sigmas = miss / np.maximum(finding.sigma, np.finfo(np.float32).tiny)
        found.append({'error': label, 'sigmas_off': np.round(sigmas, 3).tolist()})
    return {'true_errors': truth, 'findings': found}


def _coverage(findings: Sequence[dict[str, Any]]) -> float | None:
    sigmas = [number for finding in findings for number in finding['sigmas_off']]
    return float(np.mean(np.abs(sigmas) <= _COVERED_SIGMAS)) if sigmas else None


def pooled(runs: Sequence[dict[str, Any]]) -> dict[str, Any] | None:
    """The same over many runs. None if all are from a release that kept no findings."""
    if not (runs := [run for run in runs if 'findings' in run]):
        return None
    found = [{finding['error'] for finding in run['findings']} for run in runs]
    had = [set(run['true_errors']) for run in runs]
    false = [theirs - true for theirs, true in zip(found, had, strict=True)]
    every = [finding for run in runs for finding in run['findings']]
    return {
        'within_2_sigma': _coverage(every),
        'runs_with_a_false_one': float(np.mean([bool(labels) for labels in false])),
        'by_error': {
            label: {
                'present': sum(label in labels for labels in had),
                'found': sum(label in labels for labels in found),
                'false': sum(label in labels for labels in false),
                'within_2_sigma': _coverage([f for f in every if f['error'] == label]),
            }
            for label in sorted(set().union(*found, *had))
        },
    }
