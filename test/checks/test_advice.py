"""A warning names the mistake that was made, with the line that mends it, and no other."""

import dataclasses
import re

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation

from adcs_ros import Estimator, InputError, estimate, load_config
from adcs_ros.calibration import FITS
from adcs_ros.checks.audit import audit
from adcs_ros.checks.relabelling import RELABELLINGS
from adcs_ros.numerics.samples import Samples
from adcs_ros.simulation import simulate
from scenarios import GYRO, MAG, changed, edited, log_of, orbit

ROOM = load_config('imu', overrides=['sensors.mag.unit=uT'])
IRON = np.array([62.0, -54.0, 411.0])


def waved(reach=(0.7, 0.6, 2.0), pace=1.0, field=(0, 19, -45)):
    """Twenty seconds of an IMU that is turned by hand, made with SciPy alone."""
    rng, t = np.random.default_rng(0), np.arange(2001) / 100
    turn = Rotation.from_euler('xyz', reach * np.sin(pace * t[:, None] * [1.3, 0.9, 0.5]))
    values = {
        'gyro': ((turn[:-1].inv() * turn[1:]).as_rotvec() * 100, 0.002),
        'accel': (turn[1:].inv().apply([0, 0, 9.81]), 0.03),
        'mag': (turn[1:].inv().apply(field), 0.4),
    }
    return {n: Samples(t[1:], v + s * rng.normal(size=v.shape)) for n, (v, s) in values.items()}


def but(streams, name, edit):
    return streams | {name: Samples(streams[name].t, edit(streams[name].values))}


def lines(warning):
    return [yaml.safe_load(line) for line in re.findall(r'"(\w+: [^"]+)"', warning)]


@pytest.mark.parametrize('iron', [IRON, IRON / 10])
def test_a_hard_iron_is_named_with_its_line(iron):
    streams = but(waved(), 'mag', lambda field: field + iron)
    warnings = estimate(log_of(ROOM, **streams)).warnings
    (warning,) = [text for text in warnings if 'hard iron' in text]
    (line,) = lines(warning)
    assert line['hard_iron'] == pytest.approx(iron * 1e-6, abs=5e-7)
    assert not any('"unit' in text or '"axes' in text for text in warnings)
    assert estimate(log_of(changed(ROOM, sensors={'mag': line}), **streams)).warnings == []


@pytest.mark.parametrize(
    ('reach', 'edit', 'keys'),
    [
        ((0.7, 0.6, 2), lambda field: field * 10, [{'unit': 'mG'}]),
        ((0.7, 0.6, 2), lambda field: (field + IRON) * 1e3, [{'unit': 'nT'}]),
        ((0, 0, 3), lambda field: field + IRON, []),
        ((0, 0, 0), lambda field: field * 10, [{'unit': 'mG'}]),
    ],
)
def test_a_wrong_unit_is_told_from_hard_iron(reach, edit, keys):
    (warning,) = audit(but(waved(reach), 'mag', edit), ROOM)
    assert lines(warning) == keys
    assert ('may be hard iron' in warning) == (not reach[0])


def test_the_estimator_for_single_samples_gives_the_same_advice():
    streams, estimator = but(waved(), 'mag', lambda field: field * [10, 10, -10]), Estimator(ROOM)
    for row in range(1000):
        for name, samples in streams.items():
            estimator.add(name, samples.t[row], samples.values[row])
    advised = [line for text in estimator.warnings for line in lines(text)]
    assert advised[:2] == [{'unit': 'mG'}, {'axes': ['x', 'y', '-z']}]


@pytest.mark.parametrize('name', ['gyro', 'accel', 'mag'])
def test_the_first_line_mends_any_swap_or_flip(name):
    right = waved()
    assert audit(right, ROOM) == []
    placed = changed(ROOM, environment={'lab': {'latitude_deg': 50}})
    for relabel in RELABELLINGS[1::4]:
        wrong = but(right, name, relabel.__rmatmul__)
        (warning,) = audit(wrong, ROOM)
        mended = changed(placed, sensors={name: lines(warning)[0]})
        assert (mended.sensors[name].relabelling == relabel).all() and audit(wrong, mended) == []


def test_the_line_for_a_mirrored_magnetometer_depends_on_the_hemisphere():
    wrong = but(waved(field=(0, 19, 45)), 'mag', lambda field: field * [-1, 1, 1] + IRON)
    _, warning = audit(wrong, ROOM)
    assert 'where the field points up, give it "axes: [-x, y, z]"' in warning
    _, warning = audit(wrong, changed(ROOM, environment={'lab': {'latitude_deg': -35}}))
    assert lines(warning) == [{'axes': ['-x', 'y', 'z']}]


def test_an_accelerometer_that_reads_gravity_itself():
    (warning,) = audit(but(waved(), 'accel', np.negative), ROOM)
    assert warning.startswith('accel') and lines(warning) == [{'axes': ['-x', '-y', '-z']}]
    assert audit(waved(field=(0, 19, 45)), ROOM) == []


@pytest.mark.parametrize('pace', [8, 12, 20])
def test_a_gyro_that_clips_is_not_blamed_for_its_axes(pace):
    streams = but(waved(pace=pace), 'gyro', lambda rate: rate.clip(-2.2, 2.2))
    assert audit(streams, ROOM) == []


@pytest.fixture(scope='module')
def by_gps():
    sensors = {
        'gyro': GYRO,
        'mag': MAG | {'hard_iron': [12e-6, -7e-6, 4e-6]},
        'gps': {'type': 'gps'},
    }
    flown = orbit(sensors, truth={'angular_velocity': [0.1, 0.12, 0.3]})
    told = changed(
        flown,
        sensors={'mag': {'hard_iron': None}},
        environment={'orbit': {'tle': None, 'gps': 'gps'}},
        truth=None,
        estimator={'self_calibration': False},
    )
    return dataclasses.replace(simulate(flown, 900).log, config=told, truth=None)


def test_an_altitude_in_km_is_named_and_can_be_used(by_gps):
    in_km = edited(by_gps, 'gps', lambda fixes: fixes * [1, 1, 1e-3])
    (warning,) = [text for text in estimate(in_km).warnings if 'altitude' in text]
    with pytest.raises(InputError, match='altitude_unit: km'):
        FITS['mag'](in_km)
    mended = dataclasses.replace(
        in_km, config=changed(in_km.config, sensors={'gps': lines(warning)[0]})
    )
    assert estimate(mended).q == pytest.approx(estimate(by_gps).q, abs=1e-6)
    for log in (by_gps, mended):
        found = FITS['mag'](log).overlay['sensors']['mag']['hard_iron']
        assert found == pytest.approx([12e-6, -7e-6, 4e-6], abs=3e-7)


@pytest.mark.parametrize(
    ('factors', 'cause'),
    [
        ([np.pi / 180] * 2 + [1], 'not radians'),
        ([1e7, 1e7, 1], 'no angle'),
        ([1, 1, 1e3], 'm or km'),
    ],
)
def test_other_units_of_a_fix_are_named(by_gps, factors, cause):
    (warning,) = audit(
        {'gps': edited(by_gps, 'gps', lambda f: f * factors).sensors['gps']}, by_gps.config
    )
    assert cause in warning
