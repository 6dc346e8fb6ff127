"""A real table with its operator, as `balance` and `commission` use it."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Literal

from adcs_ros.balancing.rounds import Sliders, left_alone
from adcs_ros.cli.attended import RecordingRun, answer, start_adcs, wait_for
from adcs_ros.commissioning.lab_folder import Folder
from adcs_ros.commissioning.steps import CHECK, CommissioningStep
from adcs_ros.configuration.commissioned import EQUIPMENT
from adcs_ros.configuration.schema import Config
from adcs_ros.recordings.log import Log
from adcs_ros.recordings.reading import read_log
from adcs_ros.validation.errors import RunError

_FALL_TIME = 20.0  # s in which to lift a table off its stop, and let it fall
_CHECK_TIME = 10.0  # s in which to turn the table and rock it
_CHOICES: dict[str, Literal['repeat', 'skip', 'stop']] = {
    '': 'repeat', 'r': 'repeat', 's': 'skip', 'q': 'stop',
}  # fmt: skip


class RealTable:
    """A real table. It connects to the sliders at once, so that a wrong port shows early."""

    def __init__(
        self, config: Config, folder: Path, seconds: float, ros_arguments: Sequence[str]
    ) -> None:
        self._config, self._folder, self._seconds = left_alone(config), folder, seconds
        self._arguments, self._motors = ros_arguments, _motors(config, ros_arguments)

    def swing(self, number: int, from_the_stop: bool) -> Log:
        if from_the_stop:
            wait_for(
                'If the table lies on its stop, leave it there for now. Once the seconds count, '
                'lift it to level, hold it still for a second, and let it fall.'
            )
        else:
            wait_for('Tilt the table by 10°, and let it go with a slight push across the tilt.')
        folder = self._folder / f'round_{number}'
        seconds = _FALL_TIME if from_the_stop else self._seconds
        with RecordingRun(self._config, folder, seconds, self._arguments) as recording:
            recording.wait_until(seconds)
        return read_log(folder / 'bag', self._config)

    def move(self, slider: int, metres: float) -> None:
        if self._motors:
            self._motors.move(slider, metres)
            return
        pitch = self._config.table.sliders[slider].pitch
        turns = f', which is {abs(metres) / pitch:.2f} turns' if pitch else ''
        way = f'{"forward" if metres > 0 else "back"} by {abs(metres) * 1e3:.3f} mm{turns}'
        wait_for(f'Hold the table, and move slider {slider + 1} {way}.')

    def close(self) -> None:
        if self._motors:
            self._motors.close()


def _motors(config: Config, ros_arguments: Sequence[str]) -> Sliders | None:
    if not (drive := config.table.slider_drive):
        return None
    if drive.type == 'topic':
        from adcs_ros.nodes.clients.sliders import TopicSliders

        return TopicSliders(len(config.table.sliders), drive.speed, ros_arguments)
    from adcs_ros.hardware.gcode import GcodeSliders

    return GcodeSliders(drive, config.table.slider_letters())


class RealBench:
    def __init__(self, ros_arguments: Sequence[str], scale: float) -> None:
        self._arguments, self._scale = ros_arguments, scale

    def check(self, folder: Folder) -> None:
        wait_for(
            'Let the table float level. For the next ten seconds or so, turn it by a quarter turn '
            'and rock it. No coil is driven.',
            'To begin,',
        )
        seconds = _CHECK_TIME * min(max(self._scale, 0.2), 1)
        words = ['check', '--config', folder.path / EQUIPMENT, '--duration', seconds]
        with start_adcs([*words, *self._arguments]) as check:
            if check.wait():
                raise RunError(
                    'the check found problems. Mend the wiring and repeat it, or quit and mend the '
                    'configuration.'
                )

    def ask(self, request: str) -> None:
        wait_for(request, 'To begin,')

    def after_failure(self, step: CommissioningStep) -> Literal['repeat', 'skip', 'stop']:
        """The check guards the coils against a wrong unit, so only --skip can skip it."""
        skip = 's to skip it, ' * (step.name != CHECK)
        while True:
            choice = _CHOICES.get(answer(f'Press Enter to repeat it, {skip}or q to quit. ')[:1])
            if choice and (skip or choice != 'skip'):
                return choice

    @contextlib.contextmanager
    def recording(
        self, take: str, config: Config, place: Path, longest: float
    ) -> Iterator[Callable[[float], None]]:
        with RecordingRun(config, place, longest, self._arguments) as recording:
            yield recording.wait_until

    def table(self, config: Config, place: Path, seconds: float) -> RealTable:
        return RealTable(config, place, seconds, self._arguments)

    def world_keys(self, config: Config, overlay: dict[str, Any]) -> dict[str, Any]:
        return {}
