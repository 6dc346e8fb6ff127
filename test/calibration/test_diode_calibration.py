"""Diodes' gains and normals, from readings that SciPy makes and from the emulator's in orbit."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adcs_ros import InputError, load_config
from adcs_ros.calibration import FITS
from adcs_ros.geometry.quaternions import unit
from adcs_ros.numerics.samples import Samples
from adcs_ros.simulation import simulate
from scenarios import changed, edited, log_of, orbit

FACES = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]])
NORMALS = unit(FACES + 0.04 * np.random.default_rng(0).normal(size=(6, 3)))
GAINS = np.array([1.1, 0.92, 1.0, 1.05, 0.85, 0.97])
DIODES = {'type': 'photodiodes', 'rate': 1}
ROOM = changed(
    load_config(),
    environment={'lab': {'sun': [1, 0, 0.5]}},
    truth={'mode': 'mocap'},
    sensors={'diodes': DIODES},
)


def under_a_lamp(seed, rocking=0.5, ambient=0.0):
    """The lamp is 2 m away and 2° from where it is said to be. The diodes are off the pivot."""
    rng, t = np.random.default_rng(seed), np.arange(2000) / 10
    angles = np.column_stack([rocking * np.sin(0.7 * t), rocking * np.sin(0.43 * t), 0.15 * t])
    turn = Rotation.from_euler('xyz', angles)
    toward = unit(turn.inv().apply(2 * unit([1, 0.03, 0.52])) - [0.03, -0.02, 0.1])
    light = np.maximum(toward @ NORMALS.T, 0) * GAINS + ambient + 0.01 * rng.normal(size=(2000, 6))
    return log_of(ROOM, Samples(t, turn.as_quat()), diodes=Samples(t, 900 * light))


def misses_deg(outcome, diodes):
    """Of each normal, and its standard uncertainty."""
    found = [outcome.findings[f'sensors.diodes.normals.{k}'] for k in diodes]
    misses = np.linalg.norm([one.value for one in found] - NORMALS[diodes], axis=1)
    return np.degrees([misses, [one.sigma for one in found]])


def assert_finds(outcomes, diodes, full_sun):
    misses, sigmas = np.hstack([misses_deg(outcome, diodes) for outcome in outcomes])
    assert misses.max() < 0.5 and (misses < 4 * sigmas).all()
    assert 0.3 < np.sqrt(np.square(misses / sigmas).mean()) < 1.6
    for outcome in outcomes:
        sensor = changed(ROOM, sensors=outcome.overlay['sensors']).sensors['diodes']
        strengths = np.multiply(sensor.gains, sensor.full_sun)[diodes]
        assert strengths == pytest.approx(full_sun * GAINS[diodes], rel=0.01)


def test_on_a_table_whose_underside_stays_dark():
    outcomes = [FITS['diodes'](under_a_lamp(seed)) for seed in range(3)]
    assert_finds(outcomes, [0, 1, 2, 3, 4], 900)
    assert 'did not show diode 5' in outcomes[0].advice[0]
    assert outcomes[0].overlay['sensors']['diodes']['normals'][5] == [0, 0, -1]


def test_in_orbit_with_the_earths_light():
    outcomes = []
    for seed in range(3):
        told = orbit({'diodes': DIODES}, seed, truth={'angular_velocity': [0.1, 0.12, 0.3]})
        true = {'diodes': {'normals': NORMALS.tolist(), 'gains': GAINS.tolist()}}
        log = simulate(changed(told, sensors=true), 3000).log
        outcomes.append(FITS['diodes'](dataclasses.replace(log, config=told)))
    assert_finds(outcomes, [0, 1, 2, 3, 4, 5], 1)


def test_swapped_wires_and_a_lit_room_are_found_and_named():
    log = edited(
        under_a_lamp(0, ambient=0.05), 'diodes', lambda light: light[:, [2, 1, 0, 3, 4, 5]]
    )
    outcome = FITS['diodes'](log)
    normals = outcome.overlay['sensors']['diodes']['normals']
    assert np.array(normals)[[2, 0]] == pytest.approx(NORMALS[[0, 2]], abs=np.radians(0.5))
    assert any('darken the room' in text for text in outcome.advice)


def test_what_the_light_cannot_show_is_refused():
    log = under_a_lamp(0)
    late = dataclasses.replace(log, truth=Samples(log.truth.t + 3, log.truth.values))
    for refused, advice in [
        (under_a_lamp(0, rocking=0), 'rocking it'),
        (dataclasses.replace(log, truth=None), 'cannot calibrate themselves'),
        (late, 'the clocks'),
    ]:
        with pytest.raises(InputError, match=advice):
            FITS['diodes'](refused)
