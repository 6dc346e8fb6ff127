"""Which page has control, and what becomes of its commands.

- Any page may stop the cage, abort a procedure or add a note. All else needs control, which one
  page has at a time.
- A field that was set by hand ends when that page loses control, closes or falls silent.
"""

from collections.abc import Callable
from typing import Protocol

from adcs_ros.console.page_commands import AddNote, Command, Refused, SetFault, SetField
from adcs_ros.validation.section import Vector

LONGEST_SILENCE = 3.0
"""Seconds. A page that is alive asks for a frame ten times a second, even in a hidden tab."""


class RunControls(Protocol):
    """What the console can do to a run. Each may raise `Refused`; a text is for the page."""

    async def stop_cage(self) -> str: ...
    async def reset_estimator(self) -> str: ...
    async def confirm_prompt(self) -> str: ...
    async def abort_procedure(self) -> str: ...
    async def set_fault(self, fault: SetFault) -> str: ...
    def check_field(self, field: Vector) -> str: ...
    def hold_field(self, field: Vector) -> None:
        """The field lasts only while this is called again and again."""

    def note(self, text: str) -> bool:
        """Returns whether it went into a bag."""

    def end_run(self) -> str: ...


class Visitor(Protocol):
    heard: float
    """When the page last sent anything."""


class Desk:
    def __init__(self, testbed: RunControls, clock: Callable[[], float]) -> None:
        self._testbed, self._clock = testbed, clock
        self._holder: Visitor | None = None
        self._field: Vector | None = None

    def control_of(self, page: Visitor) -> str:
        return 'free' if self._holder is None else 'yours' if self._holder is page else 'taken'

    def tick(self) -> None:
        if self._holder and self._clock() - self._holder.heard > LONGEST_SILENCE:
            self.leave(self._holder, 'its page fell silent')
        if self._field is not None:
            self._testbed.hold_field(self._field)

    def leave(self, page: Visitor, why: str) -> None:
        if page is self._holder:
            self._holder = None
            self._end_field(why)

    async def obey(self, page: Visitor, command: Command) -> str:
        """Returns what to tell the page, or raises `Refused`."""
        testbed = self._testbed
        if isinstance(command, AddNote):
            if not testbed.note(command.text):
                raise Refused('No bag is being recorded, so the note is only in the events.')
            return 'The note is in the bag.'
        if command.do == 'stop':
            self._field = None
            return await testbed.stop_cage()
        if command.do == 'abort':
            return await testbed.abort_procedure()
        if command.do == 'give_up_control':
            self.leave(page, 'its page gave up control')
            return ''
        if self._holder and self._holder is not page:
            if command.do != 'take_control':
                raise Refused('Another page has control. Press "Take control" first.')
            self.leave(self._holder, 'another page took control')
        self._holder = page

        if isinstance(command, SetField):
            return self._set_field(command.field)
        if isinstance(command, SetFault):
            command.check()
            return await testbed.set_fault(command)
        if command.do == 'reset':
            return await testbed.reset_estimator()
        if command.do == 'confirm':
            return await testbed.confirm_prompt()
        if command.do == 'end':
            return testbed.end_run()
        if command.do == 'resume':
            self._end_field('its page ended it')
        return ''

    def _set_field(self, field: Vector) -> str:
        remark = self._testbed.check_field(field)
        self._field = field
        parts = ', '.join(f'{part * 1e6:g}' for part in field)
        self._testbed.note(f'The field was set by hand to ({parts}) µT.')
        return remark

    def _end_field(self, why: str) -> None:
        if self._field is not None:
            self._field = None
            self._testbed.note(f'The field set by hand is over: {why}.')
