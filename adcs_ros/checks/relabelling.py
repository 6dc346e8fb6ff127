"""The `axes` line that makes a sensor and the gyro agree.

The turns alone cannot tell a vector b from −b. Its angle to another sensor's vector can, since that
must be the angle between their references.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from adcs_ros.estimation.settings import Setup
from adcs_ros.geometry.quaternions import unit
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.model import Kind
from adcs_ros.sensors.sensor_base import Sensor
from adcs_ros.validation.errors import InputError
from adcs_ros.world.surroundings import Laboratory

RELABELLINGS = np.array(
    sorted(
        (
            np.eye(3)[list(order)] * np.array(signs)[:, None]
            for order in itertools.permutations(range(3))
            for signs in itertools.product((1, -1), repeat=3)
        ),
        key=lambda matrix: -np.trace(matrix),
    )
)
"""Every swap and flip of axes, the least change first."""
UNCHANGED = np.broadcast_to(np.eye(3), RELABELLINGS.shape)
DIPPING_LATITUDE = 25.0  # degrees, beyond which the field's vertical part has a sure sign
_CLEAR_COSINE = 0.2  # RMS; vectors nearer to a right angle do not show each other's sign
_NORTHERN_LATITUDE = 45.0  # degrees; advice for the south is its opposite
_CLEAR_DIP = 0.25  # product of the sines of the dips that are seen and expected
_COMPARED = 200  # samples

Fits = Callable[[str, Array, Array], Array]
"""Given a sensor, and stacks of corrections in body axes to it and to the gyro: which pairs fit."""


def corrections(sensor: Sensor) -> Array:
    """What each relabelling of its own axes does to its vectors in body axes."""
    own_to_body = sensor.to_body @ sensor.relabelling.T
    return np.asarray(own_to_body @ RELABELLINGS @ np.linalg.inv(own_to_body))


def _spelt(relabel: Array) -> str:
    return ', '.join('-' * int(row.sum() < 0) + 'xyz'[np.abs(row).argmax()] for row in relabel)


def axes_line(sensor: Sensor, relabel: Array) -> str:
    """The `axes` line that replaces the sensor's present one, with the relabelling included."""
    return f'"axes: [{_spelt(relabel @ sensor.relabelling)}]"'


class Adviser:
    """`seen` has each direction sensor's vectors in body axes, in order of time.

    `cage_field` is the magnetometers' reference if the coils are on.
    """

    def __init__(
        self,
        setup: Setup,
        gyro: str,
        seen: Mapping[str, Samples],
        fits: Fits,
        cage_field: Samples | None = None,
    ) -> None:
        self._sensors, self._world = setup.sensors, setup.world()
        self._gyro, self._seen, self._fits, self._cage_field = gyro, seen, fits, cage_field

    def advice(self, doubted: Sequence[str], witnesses: Sequence[str]) -> list[str]:
        """Sentences with no full stop, for those of `doubted` that a relabelling would mend.

        `witnesses` have seen much the same turns as the gyro.
        """
        gyro, fits = self._sensors[self._gyro], self._fits
        by_own = {name: fits(name, corrections(self._sensors[name]), UNCHANGED) for name in doubted}
        by_gyro = {name: fits(name, UNCHANGED, corrections(gyro)) for name in doubted}
        objecting = [name for name in doubted if by_own[name].any() or by_gyro[name].any()]
        if set(witnesses) - set(objecting):
            by_gyro = dict.fromkeys(doubted, np.zeros(len(RELABELLINGS), bool))

        def mend_gyro(fitting: Array) -> str:
            return f'give {self._gyro} {axes_line(gyro, RELABELLINGS[fitting.argmax()])}'

        common = np.all([by_gyro[name] for name in objecting], axis=0)
        if len(objecting) > 1 and common.any():
            return [
                f'{self._disagree(", ".join(objecting))} The others agree with each other, so '
                f'{mend_gyro(common)}'
            ]
        found, trusted = [], [name for name in self._seen if name not in objecting]
        for name in objecting:
            own = self._mend(name, by_own[name], trusted)
            if own and by_gyro[name].any():
                own += f'. If {name} is the one that is right, {mend_gyro(by_gyro[name])} instead'
            elif by_gyro[name].any():
                own = f'{self._gyro} is mirrored; {mend_gyro(by_gyro[name])}'
            found += [f'{self._disagree(name)} {own}'] * bool(own)
        return found

    def _disagree(self, names: str) -> str:
        return f'{names} and {self._gyro} disagree about the axes.'

    def _mend(self, name: str, fitting: Array, trusted: Sequence[str]) -> str:
        sensor = self._sensors[name]
        if not fitting.any():
            return ''
        likely = fitting & self._pointing_rightly(name, trusted)
        guessed = not likely.any()
        if guessed:
            likely = fitting & self._pointing_rightly(name, trusted, _NORTHERN_LATITUDE)
        # With no other evidence, a turned sensor is more common than a mirrored one.
        turned = fitting & (np.linalg.det(RELABELLINGS) > 0)
        relabel = RELABELLINGS[
            next(rows for rows in (likely, turned, fitting) if rows.any()).argmax()
        ]
        text = (
            f'They would agree if the x, y, z of {name} were its {_spelt(relabel)}: give {name} '
            f'{axes_line(sensor, relabel)}'
        )
        if not guessed:
            return text
        opposite = axes_line(sensor, -relabel)
        if likely.any():
            return (
                f'{text}. South of the magnetic equator, where the field points up, give it '
                f'{opposite} instead'
            )
        return f'{text}, or {opposite} if it then points the opposite way'

    def on_signs(self, witnesses: Sequence[str]) -> list[str]:
        """Advice for a sensor with all three axes reversed, which the gyro cannot reveal."""
        by_type = {self._sensors[name].type: name for name in self._seen}
        accel, mag = by_type.get('accelerometer'), by_type.get('magnetometer')
        if not (accel and mag) or mag not in witnesses:
            return []
        known = self._agreement(mag, accel, None).trace()
        if not (known or self._agreement(mag, accel, _NORTHERN_LATITUDE).trace()) < -_CLEAR_DIP:
            return []
        is_upside_down = np.nanmedian(unit(self._seen[accel].values)[:, 2]) < -_CLEAR_COSINE
        name, other = (accel, mag) if is_upside_down else (mag, accel)
        line = axes_line(self._sensors[name], -np.eye(3))
        if known:
            return [
                f'The dip of the field, by {mag} and {accel}, is opposite to that of '
                f'environment.lab. If that is right, give {name} {line}; or else {other} has all '
                'its axes reversed'
            ]
        return [
            f'{accel} has the body upside down, and {mag} then has the field pointing up. If '
            f'{accel} reads gravity and not the force that holds it up, as on some phones, give it '
            f'{line}. South of the magnetic equator all may be well: give '
            'environment.lab.latitude_deg'
        ] * bool(is_upside_down)

    def _pointing_rightly(
        self, name: str, trusted: Sequence[str], latitude_deg: float | None = None
    ) -> Array:
        """For each correction: whether it gives the expected angles to the trusted sensors."""
        agreement = sum(
            (self._agreement(name, other, latitude_deg) for other in trusted), np.zeros((3, 3))
        )
        return (corrections(self._sensors[name]) * agreement).sum(axis=(1, 2)) > _CLEAR_COSINE**2

    def _agreement(self, name: str, other: str, latitude_deg: float | None) -> Array:
        """The mean of (r₁·r₂) b₂ b₁ᵀ. Summed with a right correction of b₁, it gives (r₁·r₂)².

        `latitude_deg` is assumed where the configuration has none.
        """
        ours, theirs = self._seen[name], self._seen[other]
        theirs = theirs[(theirs.t >= ours.t[0]) & (theirs.t <= ours.t[-1])] if ours else ours
        if not (theirs := theirs[:: len(theirs) // _COMPARED + 1]):
            return np.zeros((3, 3))
        ours = ours[np.minimum(np.searchsorted(ours.t, theirs.t), len(ours) - 1)]
        cosine = (
            self._reference(name, ours.t, latitude_deg)
            * self._reference(other, theirs.t, latitude_deg)
        ).sum(axis=1)
        terms = np.einsum('n,ni,nj->nij', cosine, unit(theirs.values), unit(ours.values))
        terms = terms[np.isfinite(terms).all(axis=(1, 2))]
        return np.asarray(terms.sum(axis=0) / max(len(terms), 1))

    def _reference(self, name: str, t: Array, latitude_deg: float | None) -> Array:
        """Unit vectors, or NaN where they are not known."""
        sensor, world, unknown = self._sensors[name], self._world, np.full((len(t), 3), np.nan)
        model = sensor.model(world)
        if model.caged and (cage := self._cage_field):
            return unit(cage.values[np.minimum(np.searchsorted(cage.t, t), len(cage) - 1)])
        if model.caged or model.kind == Kind.ROOM_FIELD:
            assert isinstance(world, Laboratory)
            field, told = world.settings.field, world.settings.latitude_deg
            latitude = math.radians((latitude_deg or 0) if told is None else told)
            if not field and abs(latitude) < math.radians(DIPPING_LATITUDE):
                return unknown
            of_a_dipole = (0.0, math.cos(latitude), -2 * math.sin(latitude))
            return np.tile(unit(field or of_a_dipole), (len(t), 1))
        try:
            return unit(np.asarray(sensor.reference(t, world)))
        except InputError:  # a TLE of another date
            return unknown
