"""The safety rules, for every back end. Nothing else sets a current or a polarity.

- No setpoint is beyond its limit, or changes faster than its slew limit, except to zero on a stop.
- A polarity changes only while the setpoint is zero and the current is measured to be zero.
- A controller is given the field that such setpoints would make. Zero field is not "off".
- Without a fresh command the outputs are off. After any failure they are off for good.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum
from typing import TypeVar

import numpy as np

from adcs_ros.hardware.cage.cage_settings import CageAxis, CageSettings
from adcs_ros.hardware.cage.coils import Coils
from adcs_ros.hardware.cage.controller import Controller
from adcs_ros.hardware.cage.readback import Readback
from adcs_ros.hardware.cage.rig import Rig, Supply
from adcs_ros.host.journal import BY_HAND
from adcs_ros.numerics.samples import Array
from adcs_ros.validation.errors import DeviceError

Result = TypeVar('Result')
LONGEST_RAMP = 5.0
"""Seconds after a first command by which the field is reported, even if it has not arrived."""
ENDED, OFF = 'the run has ended', 'off, until the node is started again'
_DECAY_TIME, _DECAY_CHECKS = 1.5, 15  # s for a current to be seen at zero, once switched off
_FOLLOWING_TIME = 3.0  # s for which a current may differ from what is wanted, without a warning
_OVERLOAD = 1.1  # of max_current, which leaves room for a supply's overshoot
_LARGEST_FIELD = 1.0  # T; more than this is a mistaken unit


def by_hand(axes: list[str]) -> str:
    return f'The current in {", ".join(axes)} could not be seen at zero: {BY_HAND}.'


class GuardState(Enum):
    IDLE = 'off, until a command comes'
    DRIVING = 'driving'
    STOPPED = 'stopped'


@dataclass(eq=False)
class _Axis:
    name: str
    limits: CageAxis
    supply: Supply
    readback: Readback
    switched: bool
    polarity: int
    """0 until the switch has been set."""
    setpoint: float = 0.0
    measured: float = 0.0
    """`setpoint` and `measured` are the supply's own amps, before the polarity switch."""
    unseen: float = 0.0
    """The current that `measured` misses because the reading lags. No safety rule uses it."""
    ready_at: float = -math.inf
    followed_at: float = math.inf
    failed: bool = False

    @property
    def is_dead(self) -> bool:
        return self.setpoint == 0 and abs(self.measured) <= self.limits.zero_current

    def is_overloaded_by(self, amps: float) -> bool:
        return not abs(amps) <= _OVERLOAD * self.limits.max_current + self.limits.zero_current


class Guard:
    """Call `start`, then `step` at the cage's rate, and `close` whatever happens."""

    def __init__(
        self,
        settings: CageSettings,
        coils: Coils,
        rig: Rig,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
        before_off: Callable[[], None] = lambda: None,
    ) -> None:
        self._before_off = before_off
        self._settings, self._coils, self._switch = settings, coils, rig.switch
        self._controller, self._clock, self._sleep = rig.controller, clock, sleep
        self._axes = []
        for name, supply in rig.supplies.items():
            limits = settings.by_axis[name]
            switched = rig.switch is not None and not settings.is_bipolar(limits)
            readback = Readback(settings.readback_time(limits))
            self._axes.append(_Axis(name, limits, supply, readback, switched, int(not switched)))
        self._wanted = coils.room_field
        self._commanded_at = self._stepped_at = -math.inf
        self.state, self.reason = GuardState.IDLE, ''
        self.trim = np.zeros(3)
        """The field that a reference magnetometer measures, less the model's field, T."""
        self.limited = False
        """Whether the wanted field is out of reach."""
        self.arrived = False
        """Whether the currents now measured were set to make the wanted field."""
        self.answered = False
        """Whether a controller has measured the field in the last step."""
        self._on_target = False

    def start(self) -> None:
        """Take charge, with everything off, whatever an earlier run left behind."""
        with self._stopping_on_failure():
            for axis in self._axes:
                self._ask(axis, axis.supply.prepare)
            if unsure := self._await_zero():
                raise DeviceError(f'current flows in {", ".join(unsure)} with the output off')
            if self._switch:
                self._switch.connect()
            if self._controller:
                self._controller.prepare()

    def command(self, field: Array) -> None:
        """Raises ValueError for a field that is NaN or absurd; it does not count as a command."""
        if not (np.abs(field) < _LARGEST_FIELD).all():
            raise ValueError(f'the commanded field {field} is not a finite one in tesla')
        self._wanted, self._commanded_at = field, self._clock()

    def step(self) -> None:
        """Measure, then move each current a step toward the command."""
        if self.state is GuardState.STOPPED:
            return
        with self._stopping_on_failure():
            for axis in self._axes:
                self._measure(axis)
            if self._switch:
                self._switch.verify()
            is_ready = self._hear(self._controller) if self._controller else True
            now = self._clock()
            elapsed = min(now - self._stepped_at, 1 / self._settings.rate)
            self._stepped_at = now
            if is_ready and now - self._commanded_at <= self._settings.command_timeout:
                self._drive(now, elapsed)
            elif self.state is GuardState.DRIVING:
                self.state, self.reason = GuardState.IDLE, 'the commands have stopped'
                if unsure := self._switch_off():
                    raise DeviceError(f'{", ".join(unsure)} did not go off')

    def stop(self, reason: str) -> list[str]:
        """Sets zero and switches off, for good. Returns the axes that could not be seen at zero."""
        if self.state is not GuardState.STOPPED:
            self.state, self.reason = GuardState.STOPPED, reason
        return self._switch_off()

    def close(self) -> list[str]:
        unsure = self.stop(ENDED)
        for device in [*(axis.supply for axis in self._axes), self._switch, self._controller]:
            if device:
                device.close()
        return unsure

    def currents(self, measured: bool) -> Array:
        """The currents in the x, y and z coils, A: as last measured, or as set."""
        found = np.zeros(3)
        for axis in self._axes:
            found['xyz'.index(axis.name)] = axis.polarity * (
                axis.measured + axis.unseen if measured else axis.setpoint
            )
        return found

    def field(self) -> Array:
        return self._coils.field(self.currents(measured=True)) + self.trim

    def correct(self, reference_field: Array, elapsed: float) -> None:
        """Close the loop. This learns the model's error, so a limit cannot wind it up."""
        if self.arrived and np.isfinite(reference_field).all():
            share = min(elapsed / self._settings.loop_time, 0.3)
            most = self._settings.max_trim
            self.trim = np.clip(self.trim + share * (reference_field - self.field()), -most, most)

    def laggards(self) -> list[str]:
        """The axes whose current is not what is wanted: an open circuit, or too few volts."""
        late = self._clock() - _FOLLOWING_TIME
        return [axis.name for axis in self._axes if axis.followed_at < late]

    @contextlib.contextmanager
    def _stopping_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self.stop(str(error) or type(error).__name__)
            raise

    def _ask(self, axis: _Axis, action: Callable[..., Result], *arguments: object) -> Result:
        try:
            return action(*arguments)
        except DeviceError as error:
            axis.failed = True
            raise DeviceError(f'axis {axis.name}: {error}') from None

    def _measure(self, axis: _Axis) -> None:
        asked_at = self._clock()
        axis.measured = self._ask(axis, axis.supply.measure)
        axis.unseen = axis.readback.unseen(axis.measured, axis.setpoint, asked_at)
        if axis.is_overloaded_by(axis.measured):
            raise DeviceError(
                f'axis {axis.name} carries {axis.measured:.3g} A, above its max_current'
            )

    def _hear(self, controller: Controller) -> bool:
        """Checks the controller's answer. Returns whether it is ready for commands."""
        self.answered = controller.measure()
        if self.answered and self.state is GuardState.DRIVING:
            for axis, amps in zip(self._axes, controller.currents(), strict=True):
                if axis.is_overloaded_by(amps):
                    raise DeviceError(
                        f"the cage's controller answers with a field that needs {amps:.3g} A in "
                        f'{axis.name}, above its max_current'
                    )
        return controller.is_ready()

    def _drive(self, now: float, elapsed: float) -> None:
        if self.state is GuardState.IDLE:
            self.state, self.reason = GuardState.DRIVING, ''
            for axis in self._axes:
                self._ask(axis, axis.supply.switch_on)
                axis.followed_at = now
        needed = self._coils.currents(self._wanted - self.trim)
        targets = np.minimum(np.maximum(needed, self._coils.lowest), self._coils.highest)
        self.limited = bool(self._coils.is_beyond_reach(self._wanted - self.trim))
        self.arrived, self._on_target = self._on_target, True
        for axis in self._axes:
            target = float(targets['xyz'.index(axis.name)])
            zero = axis.limits.zero_current
            if abs(axis.polarity * axis.measured - target) <= 0.1 * abs(target) + 2 * zero:
                axis.followed_at = now
            goal = self._route(axis, target) if axis.switched else target
            most = axis.limits.max_slew * elapsed
            setpoint = min(max(goal, axis.setpoint - most), axis.setpoint + most)
            if setpoint != axis.setpoint:
                before, axis.setpoint = axis.setpoint, setpoint
                self._ask(axis, axis.supply.set_current, setpoint)
                axis.readback.note_replaced(before, self._clock())
            self._on_target &= abs(axis.polarity * setpoint - target) <= zero
        if self._controller:
            self._controller.set_field(self._coils.field(self.currents(measured=False)))

    def _route(self, axis: _Axis, target: float) -> float:
        """What a unipolar supply should give, on the way to a signed current."""
        assert self._switch and self._settings.polarity
        # A target within the dead band reverses nothing, so that noise cannot rattle the contacts.
        if target * axis.polarity <= 0 and abs(target) > axis.limits.zero_current and axis.is_dead:
            axis.polarity = 1 if target > 0 else -1
            self._switch.set_polarity(axis.name, axis.polarity)
            axis.ready_at = self._clock() + self._settings.polarity.contact_time
        return max(0.0, target * axis.polarity) if self._clock() >= axis.ready_at else 0.0

    def _switch_off(self) -> list[str]:
        """Each device is tried even if others fail. Supplies that still answer go first."""
        self.arrived = self.answered = self._on_target = self.limited = False
        with contextlib.suppress(BaseException):
            self._before_off()
        self._axes.sort(key=lambda axis: axis.failed)
        for axis in self._axes:
            axis.setpoint, axis.unseen, axis.followed_at = 0.0, 0.0, math.inf
            with contextlib.suppress(BaseException):  # not even an interrupt may cut this short
                axis.supply.switch_off()
        unsure = self._await_zero()
        if self._controller:
            unsure = self._controller.switch_off(self._sleep)
        if self._switch:
            with contextlib.suppress(Exception):
                self._switch.release()
            for axis in self._axes:
                axis.polarity = int(not axis.switched)
        return unsure

    def _await_zero(self) -> list[str]:
        live, mute = list(self._axes), []
        for _ in range(_DECAY_CHECKS):
            for axis in list(live):
                try:
                    axis.measured = axis.supply.measure()
                except Exception:
                    mute.append(axis)
                if axis in mute or axis.is_dead:
                    live.remove(axis)
            if not live:
                break
            self._sleep(_DECAY_TIME / _DECAY_CHECKS)
        return sorted(axis.name for axis in live + mute)
