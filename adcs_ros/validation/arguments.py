"""Checking what Python code hands to the public functions."""

from typing import Any

from adcs_ros.validation.errors import InputError


def expect(value: object, kinds: Any, name: str, rule: str) -> None:
    """The message reads "log must come from read_log, and this is a str"."""
    if not isinstance(value, kinds):
        raise InputError(f'{name} must {rule}, and this is {described(value)}')


def described(value: object) -> str:
    kind = type(value).__name__
    return 'None' if value is None else f'{"an" if kind[0] in "aeiouAEIOU" else "a"} {kind}'
