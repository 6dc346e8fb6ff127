"""Attitude determination for small-satellite testbeds.

The names in ``__all__`` are the whole public Python interface; see docs/python.md.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

# The generated `msg` and `srv` exist only in a build, which a source folder would otherwise hide.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = '0.1.0'
__all__ = [
    'Estimator',
    'InputError',
    'calibrate',
    'estimate',
    'load_config',
    'read_log',
    'score',
    'vectors',
]

if TYPE_CHECKING:
    from adcs_ros.analysis.expected_vectors import vectors
    from adcs_ros.analysis.scoring import score
    from adcs_ros.analysis.stepwise_estimator import Estimator
    from adcs_ros.calibration.overlays import calibrate
    from adcs_ros.configuration.loading import load_config
    from adcs_ros.recordings.reading import read_log
    from adcs_ros.reports.notebook import estimate
    from adcs_ros.validation.errors import InputError

# Loaded on first use, so that importing a message does not import numba.
_HOMES = {
    'Estimator': 'analysis.stepwise_estimator',
    'InputError': 'validation.errors',
    'calibrate': 'calibration.overlays',
    'estimate': 'reports.notebook',
    'load_config': 'configuration.loading',
    'read_log': 'recordings.reading',
    'score': 'analysis.scoring',
    'vectors': 'analysis.expected_vectors',
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f'module {__name__!r} has no attribute {name!r}')
    return getattr(importlib.import_module(f'{__name__}.{_HOMES[name]}'), name)
