"""An Orbit Mean-Elements Message (OMM, CCSDS 502.0): what a TLE holds, under names."""

import difflib
import os
import re
from datetime import datetime, timedelta, timezone
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, NonNegativeInt, field_validator, model_validator
from sgp4.api import SGP4_ERRORS, Satrec

from adcs_ros.validation.section import Settings

_FOR_SGP4 = {
    'CENTER_NAME': ('EARTH',),
    'REF_FRAME': ('TEME',),
    'TIME_SYSTEM': ('UTC',),
    'MEAN_ELEMENT_THEORY': ('SGP4', 'SGP/SGP4'),
    'EPHEMERIS_TYPE': ('0', '2', '3'),  # 4 is SGP4-XP, whose elements mean something else
}
_MISSPELT = 0.85  # likeness to one of our fields, above which a key is not just another field
_MOST_NAMED = 5  # of a file's satellites
_EPOCH = re.compile(r'(\d{4})-(?:(\d{3})|\d\d-\d\d)([T ]\d\d:\d\d:\d\d.*)')
_Name = Annotated[str, Field(coerce_numbers_to_str=True)]
_Angle = Annotated[float, Field(ge=-360, le=360)]


class OmmSettings(Settings):
    OBJECT_NAME: _Name | None = None
    """The satellite's name."""
    OBJECT_ID: _Name | None = None
    """Its international designator."""
    NORAD_CAT_ID: NonNegativeInt | None = None
    """Its catalogue number, of any length."""
    EPOCH: datetime
    """When the elements hold, in UTC."""
    MEAN_MOTION: float = Field(gt=0, lt=20)
    """Revolutions a day."""
    ECCENTRICITY: float = Field(ge=0, lt=1)
    """The orbit's eccentricity."""
    INCLINATION: float = Field(ge=0, le=180)
    """Degrees."""
    RA_OF_ASC_NODE: _Angle
    """Right ascension of the ascending node, in degrees."""
    ARG_OF_PERICENTER: _Angle
    """Argument of perigee, in degrees."""
    MEAN_ANOMALY: _Angle
    """At the epoch, in degrees."""
    BSTAR: float
    """SGP4's drag term, per Earth radius."""

    @model_validator(mode='before')
    @classmethod
    def _fields_that_matter(cls, given: Any) -> Any:
        """Drops the many fields of a catalogue that do not affect the orbit."""
        if not isinstance(given, dict):
            return given
        fields = _tidy(given)
        for key, allowed in _FOR_SGP4.items():
            if _as_label(fields.get(key, allowed[0])) not in allowed:
                raise ValueError(
                    f'{key} is {fields[key]}, but SGP4 needs {allowed[0]}; use the general '
                    'perturbations (GP) elements that CelesTrak gives'
                )
        return {
            key: value
            for key, value in fields.items()
            if not key.startswith('MEAN_MOTION_D')
            and difflib.get_close_matches(key, cls.model_fields, 1, _MISSPELT)
        }

    @field_validator('EPOCH', mode='before')
    @classmethod
    def _to_the_second(cls, epoch: Any) -> Any:
        """A spreadsheet drops the seconds, and each is 8 km along the orbit."""
        if isinstance(epoch, datetime):
            return epoch
        if not (found := _EPOCH.fullmatch(str(epoch))):
            raise ValueError(
                f'must be a date and a time with its seconds, as in 2026-03-20T12:00:00, not '
                f'{str(epoch)[:40]}'
            )
        year, day_of_year, time = found.groups()
        if not day_of_year:
            return epoch
        day = datetime(int(year), 1, 1) + timedelta(int(day_of_year) - 1)
        if day.year != int(year):
            raise ValueError(f'{year} has no day {day_of_year}')
        return f'{day:%Y-%m-%d}{time}'

    @field_validator('EPOCH')
    @classmethod
    def _in_utc(cls, epoch: datetime) -> datetime:
        if epoch.tzinfo:
            return epoch.astimezone(timezone.utc)
        return epoch.replace(tzinfo=timezone.utc)

    @model_validator(mode='after')
    def _is_an_orbit(self) -> 'OmmSettings':
        if error := self.satellite().error:
            raise ValueError(f'is no orbit: {SGP4_ERRORS[error]}')
        return self

    def satellite(self) -> Satrec:
        from sgp4 import omm  # loads an XML parser, which most nodes do without

        # None of these moves the satellite, and sgp4 refuses catalogue numbers above 339999.
        labels = {'CLASSIFICATION_TYPE': 'U', 'OBJECT_ID': ''}
        zeros = ('NORAD_CAT_ID', 'EPHEMERIS_TYPE', 'ELEMENT_SET_NO', 'REV_AT_EPOCH')
        unused = labels | dict.fromkeys((*zeros, 'MEAN_MOTION_DOT', 'MEAN_MOTION_DDOT'), '0')
        epoch = self.EPOCH.replace(tzinfo=None).isoformat(timespec='microseconds')
        omm.initialize(satellite := Satrec(), dict(self) | unused | {'EPOCH': epoch})
        return satellite


def one_record(given: Any, catalogue_number: int | None) -> Any:
    """The fields of one satellite, from a path, a list of mappings or one mapping."""
    place = 'it'
    if isinstance(given, str | os.PathLike):
        from adcs_ros.world.omm_files import read_records

        place, given = str(given), read_records(Path(given).expanduser())
    elif isinstance(given, dict | OmmSettings):
        given = [dict(given)]
    if not given or not isinstance(given, list) or not all(isinstance(r, dict) for r in given):
        raise ValueError('must be the fields of an OMM, or the path of its file')
    every = [*map(_tidy, given)]
    wanted = [
        record
        for record in every
        if catalogue_number is None
        or _as_label(record.get('NORAD_CAT_ID')) == str(catalogue_number)
    ]
    if wanted and all(record == wanted[0] for record in wanted):
        return wanted[0]
    names = {_as_label(one.get('NORAD_CAT_ID')): one.get('OBJECT_NAME') for one in wanted or every}
    if wanted and len(names) == 1:
        raise ValueError(
            f'{place} has {len(wanted)} sets of elements for one satellite; keep the one whose '
            'EPOCH is nearest to your log'
        )
    listed = [number + f' ({name})' * bool(name) for number, name in names.items()]
    more = f' and {len(listed) - _MOST_NAMED} more' * (len(listed) > _MOST_NAMED)
    what = 'several satellites' if wanted else f'no satellite {catalogue_number}'
    raise ValueError(
        f'{place} has {what}; set environment.orbit.catalogue_number to one of '
        f'{", ".join(listed[:_MOST_NAMED])}{more}'
    )


def _as_label(value: Any) -> str:
    """A whole number may have been saved as 00900 or as 900.0."""
    return re.sub(r'^0*(\d+?)(\.0*)?$', r'\1', str(value).upper())


def _tidy(record: dict[Any, Any]) -> dict[str, Any]:
    """CelesTrak leaves a field empty where it has no value."""
    pairs = ((key, v.strip() if isinstance(v, str) else v) for key, v in record.items())
    return {str(key).upper(): value for key, value in pairs if value not in (None, '')}
