"""The phases of a scripted test."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PositiveFloat, field_validator, model_validator

from adcs_ros.configuration.requirements import Requirements
from adcs_ros.hardware.cage.cage_settings import LARGEST_FIELD
from adcs_ros.sensors.faults import Fault
from adcs_ros.validation.section import Settings, Vector
from adcs_ros.world.hand import HOLDING_TIME

MOST_PHASES = 500
_SHORTEST, _LONGEST = 0.1, 1e7  # s: a step of the slowest usual sensor, and four months
_LONGEST_TEXT = 200  # characters, which a microcontroller's buffer for a line can hold
_FASTEST_SPIN = 720.0  # °/s
_Seconds = Annotated[float, Field(ge=_SHORTEST, le=_LONGEST)]


class Until(Settings):
    rate_below_deg_s: PositiveFloat | None = None
    """The mean rate over a second is below this. It is the truth's, or else our estimate's."""
    rate_above_deg_s: PositiveFloat | None = None
    """The same rate is above this."""
    sigma_below_deg: PositiveFloat | None = None
    """Our estimator knows the attitude to better than this (1σ)."""
    says: str | None = Field(default=None, min_length=1)
    """The flight software has written a `#` line with this text in it, during the phase."""

    @model_validator(mode='after')
    def _can_be_met(self) -> 'Until':
        if not self.in_words():
            raise ValueError('needs rate_below_deg_s, rate_above_deg_s, sigma_below_deg or says')
        if self.rate_below_deg_s and (self.rate_above_deg_s or 0) >= self.rate_below_deg_s:
            raise ValueError('no rate is above rate_above_deg_s and below rate_below_deg_s')
        return self

    def in_words(self) -> str:
        clauses = {
            'the rate is below {:g} °/s': self.rate_below_deg_s,
            'the rate is above {:g} °/s': self.rate_above_deg_s,
            'σ is below {:g}°': self.sigma_below_deg,
            'the software says "{}"': self.says,
        }
        return ' and '.join(form.format(value) for form, value in clauses.items() if value)


class Phase(Settings):
    name: str
    """For the screens and the results. Each phase has its own."""
    prompt: str | None = Field(default=None, min_length=1, max_length=1000)
    """What the operator is to do. The phase begins once they confirm it."""
    seconds: _Seconds | None = None
    """How long it lasts."""
    until: Until | None = None
    """In place of `seconds`: it lasts until all of these hold."""
    timeout: _Seconds | None = None
    """Seconds after which a phase with `until` ends anyway, and has failed."""
    send: str | None = Field(default=None, coerce_numbers_to_str=True)
    """A command for the flight software, which gets the line `command,t,text` at the start."""
    field: Vector | None = None
    """The cage holds this field, T, in laboratory axes."""
    speed: float | None = Field(default=None, ge=0, le=10_000)
    """In place of `cage.speed`. At 0 the orbit stands still."""
    lamp: bool | None = None
    """Whether the lamp is on. By default it is, unless it follows the orbit's shadow."""
    faults: dict[str, tuple[Fault, ...]] = {}
    """By sensor: a fault, or a list of them. Each `start` counts from the start of the phase."""
    spin_deg_s: float | Vector | None = None
    """In a simulation, a hand gives the body this rate: about the vertical, or in body axes."""
    tilt_deg: float | tuple[float, float] | None = None
    """In a simulation, a hand tilts the table to this roll, or this roll and pitch."""
    requirements: Requirements | None = None
    """What this phase must meet, judged as if it were a whole run."""

    @property
    def longest(self) -> float:
        return self.seconds or self.timeout or 0.0

    @property
    def is_handled(self) -> bool:
        return self.spin_deg_s is not None or self.tilt_deg is not None

    @property
    def needs_no_testbed(self) -> bool:
        """Whether it can be laid over a log that was recorded without it."""
        acts = self.prompt, self.until, self.send, self.field, self.speed, self.lamp
        return not self.is_handled and all(one is None for one in acts)

    @field_validator('name')
    @classmethod
    def _is_a_name(cls, name: str) -> str:
        if not (name.strip() and name.isprintable() and len(name) <= 60):
            raise ValueError('must be one line of at most 60 characters')
        return name

    @field_validator('prompt')
    @classmethod
    def _can_be_shown(cls, prompt: str | None) -> str | None:
        if prompt and not (re.sub(r'\s', '', prompt) or '\0').isprintable():
            raise ValueError('must be plain text, with no control characters')
        return prompt and ' '.join(prompt.split())

    @field_validator('send', mode='before')
    @classmethod
    def _is_one_line(cls, text: Any) -> Any:
        if isinstance(text, bool):
            raise ValueError('must be in quotes, since YAML reads off and on as false and true')
        if isinstance(text, str) and not (
            0 < len(text) <= _LONGEST_TEXT and text.isascii() and text.isprintable()
        ):
            raise ValueError(
                f'must be one line of ASCII, with no line break and at most {_LONGEST_TEXT} '
                'characters'
            )
        return text

    @field_validator('field')
    @classmethod
    def _is_in_tesla(cls, field: Vector | None) -> Vector | None:
        if field and max(map(abs, field)) > LARGEST_FIELD:
            raise ValueError('is in tesla, so 40 µT is written 40e-6')
        return field

    @field_validator('faults', mode='before')
    @classmethod
    def _one_is_a_list(cls, faults: Any) -> Any:
        if not isinstance(faults, dict):
            raise ValueError('must name each sensor, as in {gyro: {kind: silent}}')
        return {name: [own] if isinstance(own, dict) else own for name, own in faults.items()}

    @model_validator(mode='after')
    def _can_be_run(self) -> 'Phase':
        if bool(self.seconds) == bool(self.until) or bool(self.until) != bool(self.timeout):
            raise ValueError(f'"{self.name}" needs either seconds, or until with a timeout')
        if any(fault.start >= self.longest for own in self.faults.values() for fault in own):
            raise ValueError(
                f'"{self.name}" has a fault that starts after it has ended; start counts from the '
                'start of the phase'
            )
        if self.requirements and (self.requirements.settling_s or 0.0) >= self.longest:
            raise ValueError(f'"{self.name}" ends within its settling_s')
        if self.is_handled and self.longest < HOLDING_TIME:
            raise ValueError(f'"{self.name}" needs {HOLDING_TIME:g} s for its spin or tilt')
        spins = self.spin_deg_s if isinstance(self.spin_deg_s, tuple) else [self.spin_deg_s or 0.0]
        if max(map(abs, spins)) > _FASTEST_SPIN:
            raise ValueError(f'"{self.name}" can spin at {_FASTEST_SPIN:g} °/s at most')
        return self


def _each_named_once(phases: tuple[Phase, ...]) -> tuple[Phase, ...]:
    names = [phase.name for phase in phases]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(f'two phases are named "{twice[0]}"')
    return phases


Procedure = Annotated[
    tuple[Phase, ...], Field(max_length=MOST_PHASES), AfterValidator(_each_named_once)
]
