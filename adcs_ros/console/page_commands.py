"""What a page may send. Each command is a JSON object, and `do` says which it is."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, TypeAdapter, ValidationError

from adcs_ros.hardware.cage.cage_settings import LARGEST_FIELD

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

    def check(self) -> None:
        if self.kind == 'biased' and not self.size:
            raise Refused('A bias of 0 would change nothing. Type another size.')
        if self.kind == 'saturated' and self.size <= 0:
            raise Refused('Type a size above 0: the largest value that the sensor is to read.')


class AddNote(_Command):
    do: Literal['note']
    text: Annotated[
        str,
        # A ROS string would end at a zero.
        StringConstraints(
            strip_whitespace=True, min_length=1, max_length=LONGEST_NOTE, pattern=r'^[^\x00]*$'
        ),
    ]


_OF_A_NOTE = {
    'string_too_short': 'The note is empty. Type some text first.',
    'string_too_long': f'A note may have at most {LONGEST_NOTE} characters.',
    'string_pattern_mismatch': 'The note has a character that a bag cannot hold.',
}
Command = Plain | SetField | SetFault | AddNote
_READER: TypeAdapter[Command] = TypeAdapter(Annotated[Command, Field(discriminator='do')])


def parse(text: str | bytes) -> Command:
    try:
        return _READER.validate_json(text)
    except ValidationError as error:
        problem = error.errors()[0]
        raise Refused(_refusal(problem['loc'][:2], problem['type'])) from None


def _refusal(place: tuple[int | str, ...], kind: str) -> str:
    if place == ('set_field', 'field'):
        return f'A field needs three numbers, each within ±{LARGEST_FIELD * 1e6:.0f} µT.'
    if place == ('set_fault', 'size'):
        return 'That size is far beyond what any sensor reads. Type a smaller number.'
    if place == ('note', 'text') and kind in _OF_A_NOTE:
        return _OF_A_NOTE[kind]
    return 'That command is not understood. Reload the page, and try again.'
