"""Trying a link for `adcs check`. The board gets steps but no samples, and is not obeyed."""

import time
from collections.abc import Mapping

from adcs_ros.checks.shared_span import SharedSpan
from adcs_ros.checks.verdicts import Verdict
from adcs_ros.configuration.schema import Config
from adcs_ros.flight.link import Link
from adcs_ros.flight.protocol import Sample
from adcs_ros.hardware.drivers.driver_base import Reading
from adcs_ros.sensors.sensor_base import Sensor

_BOOTING = 5.0  # s to wait for a first line; opening its port resets an Arduino


class Greeting:
    """A `Driver` for the board's own sensors, which afterwards gives a verdict on the link."""

    def __init__(self, config: Config) -> None:
        assert config.link
        self.sensors: Mapping[str, Sensor] = {
            name: config.sensors[name] for name in config.board_sensors()
        }
        self.place = config.link.port
        self._link = Link(config, fed=False)

    def open(self) -> str:
        return 'the board'

    def read(self) -> list[Reading]:
        samples = [event for event in self._link.turn() if isinstance(event, Sample)]
        return [(time.time() - one.t, {one.sensor: one.values}) for one in samples]

    def close(self) -> None:
        self._link.close()

    def listen(self, seconds: float) -> None:
        """Tries the link of a board that has no sensors, and so is not run as a driver."""
        span = SharedSpan(seconds, [self])
        span.await_at_most(self, _BOOTING)
        try:
            while not span.is_over():
                self.read()
                if self._link.status()['connected']:
                    span.await_at_most(self, 0)
        finally:
            self.close()

    def verdict(self) -> Verdict:
        status = self._link.status()
        verdict = Verdict('link', [self.place])
        if status['steps']:
            verdict.facts.append(f'round trip {status["round_trip_s"] * 1e3:.1f} ms')
            verdict.facts.append(f'{status["missed_steps"]} of {status["steps"]} steps missed')
        if not status['connected']:
            verdict.problems = status['warnings'] or ['the board did not answer']
            verdict.advice = 'check link.port, and that the board answers each step with "done"'
        return verdict

    def warnings(self) -> list[str]:
        """The link's warnings, if the board answers. Otherwise they are in the verdict."""
        status = self._link.status()
        return status['warnings'] if status['connected'] else []
