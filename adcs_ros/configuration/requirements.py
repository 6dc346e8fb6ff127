"""What a team asks of its attitude determination and control."""

from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from adcs_ros.validation.section import Direction, Quaternion, Settings

RATE_SPAN = 1.0
"""Seconds over which a judged rate is averaged, so that motion capture's jitter cancels."""


class Requirements(Settings):
    knowledge_deg: PositiveFloat | None = None
    """The most RMS error of the estimate: the flight software's, or without any, ours."""
    pointing_deg: PositiveFloat | None = None
    """The most RMS angle between `boresight` and `target`."""
    rate_deg_s: PositiveFloat | None = None
    """The highest rate after detumbling, as a mean over each second."""
    recovery_s: PositiveFloat | None = None
    """The longest time to recover from a scheduled fault: from its end, or else from its start."""
    field_ut: PositiveFloat | None = None
    """The most RMS error of the cage's field, µT: the measured field less the wanted one."""
    target: Literal['nadir', 'sun', 'inertial'] = 'nadir'
    """What to point at. The Sun counts only while it shines."""
    boresight: Direction = (0.0, 0.0, 1.0)
    """What is to point at it, in body axes."""
    direction: Direction | None = None
    """An inertial target, in reference axes."""
    attitude: Quaternion | None = None
    """In place of `direction`: the whole attitude to hold, body to reference."""
    recovered_deg: float | None = Field(default=None, gt=0, lt=180)
    """The error within which the estimate has recovered. By default, twice `knowledge_deg`."""
    settling_s: NonNegativeFloat | None = None
    """Seconds at the start that do not count. By default a tenth of the run for the knowledge, and
    half of it for the pointing and the rate."""

    @model_validator(mode='after')
    def _can_be_judged(self) -> 'Requirements':
        limits = self.knowledge_deg, self.pointing_deg, self.rate_deg_s, self.recovery_s
        if not (any(limits) or self.field_ut):
            raise ValueError(
                'needs knowledge_deg, pointing_deg, rate_deg_s, recovery_s or field_ut'
            )
        given = (self.direction is not None) + (self.attitude is not None)
        if given != (self.target == 'inertial'):
            raise ValueError(
                '"target: inertial" needs direction or attitude, and no other takes them'
            )
        if self.recovery_s and not (self.recovered_deg or self.knowledge_deg):
            raise ValueError(
                'recovery_s needs recovered_deg or knowledge_deg, to define a recovery'
            )
        return self
