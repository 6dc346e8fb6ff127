"""Leads the operator through the steps that are still to do, on a real or an emulated bench."""

import contextlib
from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Literal, Protocol

import orjson

from adcs_ros.balancing.balancing_run import OVERLAY, balance_table
from adcs_ros.balancing.rounds import Balancing, SwingingTable
from adcs_ros.calibration.coil_constants import SWEEP_ADVICE
from adcs_ros.calibration.outcome import Outcome, Undetermined
from adcs_ros.commissioning.lab_folder import Folder
from adcs_ros.commissioning.overview import DETAILS, write_overview
from adcs_ros.commissioning.steps import BALANCE, CHECK, CommissioningStep
from adcs_ros.commissioning.takes import read_take, set_for, with_field_program
from adcs_ros.configuration.schema import Config
from adcs_ros.recordings.log import Log
from adcs_ros.validation.errors import InputError, RunError

_SPARE = 300.0  # s of the cage's program for the start, and for fits while a recording goes on
_SWING_TIME, _ROUNDS = 120.0, 8  # as adcs balance has them


class Bench(Protocol):
    """A real table with its operator, or an emulated one."""

    def check(self, folder: Folder) -> None:
        """Raises RunError if anything is wrong."""

    def ask(self, request: str) -> None:
        """Returns once the operator has done what is requested."""

    def after_failure(
        self, step: CommissioningStep
    ) -> Literal['repeat', 'skip', 'go on', 'stop']: ...

    def recording(
        self, take: str, config: Config, place: Path, longest: float
    ) -> AbstractContextManager[Callable[[float], None]]:
        """Starts recording. It yields a function that waits until the bag has so many seconds."""

    def table(self, config: Config, place: Path, seconds: float) -> SwingingTable: ...

    def world_keys(self, config: Config, overlay: dict[str, Any]) -> dict[str, Any]:
        """The keys that keep an emulated testbed's equipment unchanged under this overlay."""


class Guide:
    def __init__(
        self, folder: Folder, bench: Bench, say: Callable[[str], None], scale: float = 1.0
    ) -> None:
        """`scale` multiplies the length of each recording."""
        self._folder, self._bench, self._scale = folder, bench, scale
        self._say = lambda text: say(_for_here(text))
        self.succeeded: set[str] = set()
        self.failures: dict[str, str] = {}
        """Why each failed step has failed, by its name."""

    def run(self, redo: Collection[str] = (), skip: Collection[str] = ()) -> None:
        folder = self._folder
        _refuse_strays(folder.steps, redo, skip)
        if lost := [s.name for s in folder.changed() if s.name != CHECK] + folder.gone:
            self._say(f'The equipment has changed, which outdates these steps: {", ".join(lost)}.')
            self._bench.ask('If that is not meant, press Ctrl-C now; nothing has been touched.')
        with contextlib.closing(folder):
            folder.adopt()
            try:
                self._go_through(redo, skip)
            finally:
                write_overview(folder)

    def _go_through(self, redo: Collection[str], skip: Collection[str]) -> None:
        folder = self._folder
        if redo:
            folder.share_take(None)
        for number, step in enumerate(folder.steps, 1):
            for other in folder.owed():  # each time, since a step may have outdated one of them
                if other.name in skip:
                    folder.note(other, 'skipped', [])
            if step.name not in redo and step not in folder.owed():
                continue
            self._say(f'\nStep {number} of {len(folder.steps)}, {step.name}: {step.title}')
            choice: str = 'repeat'
            while choice == 'repeat' and not self._attempt(step):
                choice = self._bench.after_failure(step)
            if choice == 'skip':
                del self.failures[step.name]
                if step in folder.owed():
                    folder.note(step, 'skipped', folder.entries[step.name]['remarks'])
            elif choice == 'stop':
                return

    def _attempt(self, step: CommissioningStep) -> bool:
        """A step that is being redone keeps its earlier result until it has a new one."""
        folder = self._folder
        try:
            if step.name == CHECK:
                self._bench.check(folder)
                folder.note(step, 'done', ['No mistake was found.'])
            elif step.name == BALANCE:
                self._balance(step)
            else:
                self._keep(step, *self._fit(step))
        except (InputError, RunError) as problem:
            self.failures[step.name] = str(problem)
            if step.name == CHECK or step in folder.owed():
                folder.note(step, 'failed', [_for_here(str(problem))])
            if isinstance(problem, RunError) and step.name != CHECK:
                raise  # a device has failed, and the coils may need somebody's hand
            self._say(f'The step {step.name} FAILED: {problem}')
            return False
        self.failures.pop(step.name, None)
        self.succeeded.add(step.name)
        return True

    def _fit(self, step: CommissioningStep) -> tuple[Outcome, Path]:
        """Reuses the previous step's recording if it is of the same kind, or else records anew."""
        assert step.take and step.fit
        folder, take = self._folder, step.take
        config = set_for(take, folder.config_for(step))
        if (latest := folder.latest_take) and latest['name'] == take.name:
            place = folder.path / latest['path']
            has_failed = (
                step.name in self.failures or folder.entries[step.name]['state'] == 'failed'
            )
            try:
                return step.fit(read_take(place, config)), place
            except InputError:
                if place.exists() and not has_failed:
                    raise
        return self._record_and_fit(step, config)

    def _record_and_fit(self, step: CommissioningStep, config: Config) -> tuple[Outcome, Path]:
        """The recording goes on during each fit, and ends with the first that succeeds."""
        assert step.take and step.fit
        folder, take = self._folder, step.take
        folder.share_take(None)
        self._bench.ask(take.request)
        place = folder.new_place('recordings', take.name)
        least = max(take.seconds * self._scale, take.shortest)
        *shorter, most = (least * stretch for stretch in take.stretches)
        driven = with_field_program(take, config, place, least, most + _SPARE)
        with self._bench.recording(take.name, driven, place, most + _SPARE) as wait_until:
            for seconds in shorter:
                wait_until(seconds)
                folder.share_take(take.name, place)
                try:
                    outcome = step.fit(log := read_take(place, config))
                    self._judge_for_later_steps(step, log)
                    return outcome, place
                except Undetermined as refusal:
                    folder.share_take(None)
                    self._say(f'That is not enough yet, so the recording goes on. {refusal}')
            wait_until(most)
            folder.share_take(take.name, place)
        return step.fit(read_take(place, config)), place

    def _judge_for_later_steps(self, step: CommissioningStep, log: Log) -> None:
        """Raises Undetermined if a later step needs more motion. Its other errors can wait."""
        for other in self._folder.owed():
            if other.fit and other.judges_motion and other.take == step.take and other != step:
                try:
                    other.fit(log)
                except Undetermined:
                    raise
                except InputError:
                    pass

    def _keep(self, step: CommissioningStep, outcome: Outcome, recording: Path) -> None:
        folder, place = self._folder, self._folder.new_place('steps', step.name)
        outcome.advice = list(map(_for_here, outcome.advice))
        outcome.overlay |= self._bench.world_keys(folder.equipment, outcome.overlay)
        overlay = place / f'{step.name}.yaml'
        outcome.write_overlay(overlay, step.name, f'The step {step.name} of adcs commission.')
        details = {'advice': outcome.advice, 'rows': outcome.rows(), 'figures': outcome.figures}
        (place / DETAILS).write_bytes(orjson.dumps(details, option=orjson.OPT_SERIALIZE_NUMPY))
        said = [*outcome.verdicts, *outcome.details]
        folder.note(step, 'done', said, overlay=overlay, recording=recording)
        self._say('\n'.join(outcome.remarks()))

    def _balance(self, step: CommissioningStep) -> None:
        folder, place = self._folder, self._folder.new_place('steps', step.name)
        config = folder.config_for(step)
        is_unaligned = folder.entries.get('mocap', {}).get('state') in ('failed', 'skipped')
        if is_unaligned and config.truth and config.truth.mocap.mount == (0, 0, 0, 1):
            config = config.model_copy(update={'truth': None})  # its vertical may be far off
        balancing, overlay = Balancing(config, self._say), place / OVERLAY
        sentences = balance_table(
            balancing,
            self._bench.table(config, place, _SWING_TIME * self._scale),
            place,
            _ROUNDS,
            lambda: folder.note(step, 'to do', ['The balancing is not finished.'], overlay=overlay),
        )
        if not balancing.is_balanced:
            raise Undetermined(' '.join(s for s in sentences if s is sentences[0] or 'travel' in s))
        folder.note(step, 'done', sentences, overlay=overlay)


def _for_here(text: str) -> str:
    """The text without the advice to record a sweep, since commissioning records its own."""
    return text.replace(f' {SWEEP_ADVICE}', '')


def _refuse_strays(
    steps: Sequence[CommissioningStep], redo: Collection[str], skip: Collection[str]
) -> None:
    names = [step.name for step in steps]
    if strays := [name for name in [*redo, *skip] if name not in names]:
        raise InputError(f'this lab has no step "{strays[0]}"; it has {", ".join(names)}')
    if both := [name for name in redo if name in skip]:
        raise InputError(f'the step {both[0]} cannot be both redone and skipped')
