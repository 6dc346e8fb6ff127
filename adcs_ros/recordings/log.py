"""A recording, in memory."""

from dataclasses import dataclass, field
from pathlib import Path

from adcs_ros.configuration.pending_faults import Faults
from adcs_ros.configuration.schema import Config
from adcs_ros.numerics.samples import Samples


@dataclass(frozen=True)
class Log:
    name: str
    config: Config
    """What it was read with, including any sensors that were found."""
    sensors: dict[str, Samples]
    truth: Samples | None = None
    cage_field: Samples | None = None
    cage_current: Samples | None = None
    """As commanded, signed by the polarity."""
    notes: list[str] = field(default_factory=list)
    """Choices made in reading it."""
    warnings: list[str] = field(default_factory=list)
    files: tuple[Path, ...] = ()
    """Those that its tables were read from."""
    cage_wanted: Samples | None = None
    """The commands that the cage obeyed, stamped with when their fields should be there."""
    cage_answer: Samples | None = None
    """The field as the cage's controller measured it."""
    faults: Faults = field(default_factory=dict)
    """Those that an emulator has put into the samples already."""
