"""The public function `adcs_ros.calibrate`."""

from typing import Any

from adcs_ros.analysis.estimates import reconfigured
from adcs_ros.calibration import FITS
from adcs_ros.configuration.loading import Overlay
from adcs_ros.configuration.schema import Config
from adcs_ros.recordings.log import Log
from adcs_ros.recordings.reading import read_for_calibration
from adcs_ros.validation.arguments import described, expect
from adcs_ros.validation.errors import InputError


def calibrate(kind: str, log: Any, config: Config | None = None) -> Overlay:
    """Fit a log, or whatever `read_log` takes, as `adcs calibrate` does. See docs/python.md."""
    if not isinstance(kind, str) or kind not in FITS:
        shown = repr(kind) if isinstance(kind, str) else described(kind)
        raise InputError(f'kind must be one of {", ".join(FITS)}, not {shown}')
    expect(config, Config | None, 'config', 'come from load_config')
    if isinstance(log, Log):
        log = reconfigured(log, config)
    else:
        log = read_for_calibration(log, config, whole=kind == 'all')
    outcome = FITS[kind](log)
    overlay = Overlay(outcome.as_layer())
    overlay.base, overlay.remarks = log.config, outcome.remarks()
    return overlay
