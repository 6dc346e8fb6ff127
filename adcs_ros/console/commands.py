"""What a page may send. Each command is a JSON object, and `do` says which it is."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, TypeAdapter, ValidationError

from adcs_ros.hardware.cage.settings import LARGEST_FIELD

LONGEST_NOTE = 500  # characters
LARGEST_MESSAGE = 4096  # bytes, which is enough for the longest note in any script


class Refused(Exception):
    """The message tells the person at the page why."""


class _Command(BaseModel):
    model_config = ConfigDict(extra='forbid', frozen=True, allow_inf_nan=False, strict=True)


class Plain(_Command):
    do: Literal[
        'next',
        'stop',
        'take_control',
        'give_up_control',
        'resume',
        'reset',
        'end',
        'confirm',
        'abort',
    ]
    """`next` asks for a frame. `resume` ends a field that was set by hand."""


_Tesla = Annotated[float, Field(ge=-LARGEST_FIELD, le=LARGEST_FIELD)]


class SetField(_Command):
    do: Literal['set_field']
    field: tuple[_Tesla, _Tesla, _Tesla]
    """The whole field, in laboratory axes."""


class SetFault(_Command):
    do: Literal['set_fault']
    sensor: str
    kind: Literal['noisy', 'biased', 'stuck', 'saturated', 'silent', 'none']
    size: float = Field(default=0.0, ge=-1e6, le=1e6)
    """In SI units: the offset on the sensor's x axis, or the limit at which it saturates."""


class AddNote(_Command):
    do: Literal['note']
    text: Annotated[
        str,
        # A ROS string would end at a zero.
        StringConstraints(
            strip_whitespace=True, min_length=1, max_length=LONGEST_NOTE, pattern=r'^[^\x00]*$'
        ),
    ]


Command = Plain | SetField | SetFault | AddNote
_READER: TypeAdapter[Command] = TypeAdapter(Annotated[Command, Field(discriminator='do')])


def parse(text: str | bytes) -> Command:
    try:
        return _READER.validate_json(text)
    except ValidationError as error:
        problem = error.errors()[0]
        if problem['loc'][:2] == ('set_field', 'field'):
            raise Refused(
                f'A field needs three numbers, each within ±{LARGEST_FIELD * 1e6:.0f} µT.'
            ) from None
        where = ''.join(f'{part}: ' for part in problem['loc'][1:2])
        raise Refused(f'That command is not understood ({where}{problem["msg"]}).') from None
