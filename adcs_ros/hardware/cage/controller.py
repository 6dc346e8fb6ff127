"""A controller that is given the whole field, and sets its own currents."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from adcs_ros.hardware.cage.cage_settings import CageSettings
from adcs_ros.hardware.cage.coils import Coils, in_microtesla
from adcs_ros.numerics.samples import Array
from adcs_ros.validation.errors import DeviceError

SETTLING_TIME = 3.5
"""Seconds in which the field must be back at the room's. `ros2 launch` waits 5 s for a node."""
RESPONSE_TIME = 0.5
"""Seconds after a command in which the room's field proves nothing, as the coils may yet follow."""
LEAST_ROOM_FIELD = 1e-5
"""T. The Earth's field is nowhere below 22 µT, and steel in a building may halve it."""
_LOOK_PERIOD = 0.05  # s
_LEFT_SHARE = 0.1  # of the coils' field may remain and count as off, since the answer lags


class Controller(ABC):
    """Fields are in tesla, in laboratory axes. Any method but `switch_off` may raise DeviceError.

    Its currents are not known, so "off" is confirmed by the field that it answers with.
    """

    def __init__(self, settings: CageSettings, coils: Coils) -> None:
        self._settings, self._coils = settings, coils
        self._zero_currents = np.array([axis.zero_current for axis in settings.by_axis.values()])
        self.answer: Array | None = None
        """The latest field that the controller has measured."""
        self.answered_at = -math.inf
        self.rest: Array | None = None
        """Its answer while it was off, before the first command."""
        self.commanded: Array | None = None
        """The latest field that it was given."""
        self._commanded_at = -math.inf
        self.seen_off = False
        """Whether an answer confirmed the last `switch_off`."""
        self._driven: Array | None = None

    @abstractmethod
    def prepare(self) -> None:
        """Take charge, with the coils off."""

    @abstractmethod
    def _command(self, field: Array) -> None: ...

    @abstractmethod
    def measure(self) -> bool:
        """Returns whether there is a new `answer`. Silence that lasts is a DeviceError."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _tell_off(self) -> None:
        """This is called again and again, until the coils are seen to be off."""

    @abstractmethod
    def _listen(self) -> bool:
        """As `measure`, but silence is not an error."""

    @abstractmethod
    def _owes_answer(self) -> bool:
        """Whether it is a failure if no answer follows the order to switch off."""

    def set_field(self, field: Array) -> None:
        self.commanded, self._commanded_at = field, time.monotonic()
        self._command(field)

    def memory(self) -> Array:
        """The fields that the watchdog needs to switch the controller off. NaN if unknown."""
        fields = self.rest, self.answer, self.commanded
        return np.array([np.full(3, np.nan) if field is None else field for field in fields])

    def recall(self, memory: Array) -> None:
        self.rest, self._driven, self.commanded = (None if np.isnan(f[0]) else f for f in memory)
        self._commanded_at = time.monotonic()

    def is_ready(self) -> bool:
        """Whether a command would reach the controller."""
        return True

    def complaint(self, is_needed: bool) -> str:
        """What is wrong with an idle controller. `is_needed` means that commands are waiting."""
        return ''

    def objections(self, is_astray: bool) -> dict[str, str]:
        """Warnings that quote its replies, by key. `is_astray` means that the field is wrong."""
        return {}

    def rest_warning(self) -> str:
        """A warning, if the controller does not answer with the room's field while it is off."""
        if self.rest is None:
            return ''
        answer = f"While it is off, the cage's controller answers with {in_microtesla(self.rest)}"
        if np.linalg.norm(self.rest) < LEAST_ROOM_FIELD:
            return (
                f'{answer}, which is less than any room has. Check cage.controller.unit, that it '
                'answers with the whole field, and that switch_off is not a field of zero.'
            )
        miss = np.linalg.norm(self.rest - self._coils.room_field)
        if self._coils.knows_room and miss > LEAST_ROOM_FIELD:
            return (
                f'{answer}, but environment.lab.field is {in_microtesla(self._coils.room_field)}. '
                "Check its unit and its axes, or measure the room's field again."
            )
        return ''

    def release_sentence(self) -> str:
        """What to tell the user after a `switch_off` that did not fail."""
        if self.seen_off:
            return 'The coils have been switched off.'
        return (
            'The controller has been told to stop, but nothing confirms that the coils are off. '
            'Look at the controller.'
        )

    def switch_off(self, sleep: Callable[[float], None]) -> list[str]:
        """Returns the axes whose field could not be seen back at the room's."""
        self._driven = self.answer if self._driven is None else self._driven
        live, self.seen_off = list('xyz' * self._owes_answer()), False
        deadline = time.monotonic() + SETTLING_TIME * (self.answer is not None or bool(live))
        try:
            self._tell_off()
            while not self.seen_off and time.monotonic() < deadline:
                if self._listen():
                    live = self._live_axes()
                    has_responded = time.monotonic() > self._commanded_at + RESPONSE_TIME
                    self.seen_off = has_responded and not live
                if not self.seen_off:
                    sleep(_LOOK_PERIOD)
                    self._tell_off()
        except DeviceError:
            return list('xyz')
        self._driven = self._driven if live else None
        return live

    def currents(self) -> Array:
        """The least size that each current can have, by the latest answer, A."""
        assert self.answer is not None
        rooms = [self._coils.room_field, *self._rooms()]
        return np.asarray(np.min([self._amps(self.answer - room) for room in rooms], axis=0))

    def _take(self, answer: Array) -> None:
        self.answer, self.answered_at = answer, time.monotonic()

    def _rooms(self) -> list[Array]:
        """The fields that the controller may answer with while it is off."""
        known = [self._coils.room_field] * self._coils.knows_room
        return known + ([] if self.rest is None else [self.rest])

    def _amps(self, field: Array) -> Array:
        return np.abs(self._coils.currents(field + self._coils.room_field))

    def _live_axes(self) -> list[str]:
        assert self.answer is not None
        self._driven = self.answer if self._driven is None else self._driven
        beyond = [
            self._amps(self.answer - room)
            > self._zero_currents + _LEFT_SHARE * self._amps(self._driven - room)
            for room in self._rooms()
        ]
        least = min(beyond, key=sum, default=[True] * 3)
        return [name for name, live in zip('xyz', least, strict=True) if live]
