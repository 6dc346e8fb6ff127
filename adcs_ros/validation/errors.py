"""The errors that users are meant to read."""


class InputError(Exception):
    """A file, key or argument is wrong. The message names the cause; commands exit with 2."""


class RunError(Exception):
    """The input was fine but the work could not go on. Commands exit with 1."""


class DeviceError(RunError):
    """A device is absent, or does not answer as it should."""
