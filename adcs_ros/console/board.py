"""The console's picture of the run. The node adds what it receives, and `tick` posts it."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from adcs_ros.checks.readiness import is_estimating
from adcs_ros.configuration.candidate_settings import SOFTWARE
from adcs_ros.configuration.schema import Config
from adcs_ros.console import page_layout
from adcs_ros.console.attitude import ShownAttitudes
from adcs_ros.console.bulletin import Bulletin
from adcs_ros.console.coverage import Coverage
from adcs_ros.console.live_requirements import RunningRequirements
from adcs_ros.console.played_bag import Playback
from adcs_ros.console.recent import Recent
from adcs_ros.console.thermal import ThermalFrames
from adcs_ros.numerics.samples import Array, Samples

_SLOW_PERIOD = 1.0  # s, for what is costly and changes slowly
_LONGEST_TEXT = 1000  # characters of an event, since any node may publish one
_SWEEP_TIME = 60.0  # s that `adcs calibrate cage` asks for


class Board:
    """Each method takes `now` from a steady clock."""

    def __init__(self, config: Config, now: float, playback: Playback | None = None) -> None:
        self._config, self._began, self._playback = config, now, playback
        self._played: float | None = None
        self.bulletin = Bulletin()
        self.attitudes, self.thermal = ShownAttitudes(config), ThermalFrames(config)
        self.reports = {name: Recent[Any]() for name in ('health', 'scores', 'link', 'proof')}
        self.cage = {name: Recent[Any]() for name in ('status', 'wanted', 'field', 'setpoints')}
        self.commands = {topic: Recent[Array]() for topic in page_layout.command_plots(config)}
        self._innovating = page_layout.innovating(config)
        self._innovations: dict[str, list[float]] = {}
        self._requirements = RunningRequirements(config)
        self._sweeps, self._swept = bool(config.cage and config.cage.program == 'sweep'), 0.0
        worker = ThreadPoolExecutor(1)
        self._coverage = {
            name: Coverage(config, name, worker)
            for name, sensor in config.sensors.items()
            if sensor.type == 'magnetometer'
            and name in self.attitudes.vectors_body
            and not self._sweeps
        }
        self._ticked, self._slow_at = now, -math.inf
        self.bulletin.post(layout=page_layout.describe(config, is_estimating(config)))

    def remount(self, config: Config) -> None:
        """The same testbed, with the mounts that TF has given its sensors."""
        self._config = config

    def add_sample(self, name: str, raw: Samples, now: float) -> None:
        """Takes a raw sample of one of the sensors in `attitudes.vectors_body`."""
        seen = self._config.sensors[name].in_body_si(raw, self.thermal.world)
        if seen:
            self.attitudes.vectors_body[name].put(seen, now)
        if name in self._coverage:
            self._coverage[name].add(raw, self.cage['field'].get(now))

    def add_innovation(self, name: str, nis: float, rejected: bool) -> None:
        if name in self._innovating:
            row = self._innovations.setdefault(
                'rejected' if rejected else 'fused', [math.nan] * len(self._innovating)
            )
            row[self._innovating.index(name)] = nis

    def add_event(self, t: float, text: str, kind: str) -> None:
        """`kind` is fault, note or plain."""
        self.bulletin.events.append({'t': t, 'text': text[:_LONGEST_TEXT], 'kind': kind})

    def stamp(self, now: float) -> float | None:
        """The present on the sensors' clock, which is not the node's while a bag is played."""
        ours = self.attitudes.ours
        return float(known.samples.t[-1]) + now - ours.heard if (known := ours.get(now)) else None

    def tick(self, now: float) -> None:
        attitudes = self.attitudes
        estimate, cage = attitudes.view(now), self._cage_view(now)
        self.bulletin.post(
            estimate=estimate,
            others=attitudes.others(now),
            silence=None if estimate else self._silence(now),
            cage=cage,
            thermal=self.thermal.view(attitudes.ours.get(now), now),
            **{name: report.get(now) for name, report in self.reports.items()},
        )
        if self._playback:
            known = attitudes.ours.get(now)
            self._played = float(known.samples.t[-1]) if known else self._played
            self.bulletin.post(playback=self._playback.view(self._played))
        self._add_row(estimate or {}, cage, now)
        if self._config.requirements:
            self._follow_requirements(estimate, now)
        if (cage['status'] or {}).get('state') == 'driving' and not cage['status']['manual']:
            self._swept += now - self._ticked
        self._ticked = now
        if now - self._slow_at >= _SLOW_PERIOD:
            self._slow_at = now
            self.bulletin.post(
                requirements=self._requirements.view(self.reports['proof'].get(now)),
                coverage={name: one.view(now) for name, one in self._coverage.items()},
                sweep={'seconds': self._swept, 'needed': _SWEEP_TIME} if self._sweeps else None,
            )

    def _silence(self, now: float) -> int | None:
        """Seconds since the last estimate, if there has been one."""
        heard = self.attitudes.ours.heard
        return round(now - heard) if math.isfinite(heard) else None

    def _cage_view(self, now: float) -> dict[str, Any]:
        """Fields are in µT."""
        view: dict[str, Any] = {name: recent.get(now) for name, recent in self.cage.items()}
        return view | {k: 1e6 * view[k] for k in ('wanted', 'field') if view[k] is not None}

    def _add_row(self, estimate: dict[str, Any], cage: dict[str, Any], now: float) -> None:
        row = {key: estimate.get(key) for key in ('error', 'bound', 'rate', 'bias')}
        row |= {key: cage[key] for key in ('wanted', 'field')} | self._innovations
        row |= {topic: recent.get(now) for topic, recent in self.commands.items()}
        self._innovations = {}
        known = {key: np.asarray(v, np.float32) for key, v in row.items() if v is not None}
        self.bulletin.rows.append({'t': round(now - self._began, 2), **known})

    def _follow_requirements(self, estimate: dict[str, Any] | None, now: float) -> None:
        attitudes = self.attitudes
        judged = attitudes.candidates.get(SOFTWARE, attitudes.ours)
        aligning = not estimate or estimate['status'] in ('waiting', 'aligning')
        truth = attitudes.truth.get(now)
        self._requirements.add(
            truth.samples if truth else None,
            None if aligning and judged is attitudes.ours else attitudes.paired(judged, now),
        )
