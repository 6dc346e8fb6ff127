"""Fixes without a height, against the heights that the emulated receiver gave."""

import numpy as np
import pytest

from adcs_ros import InputError, estimate, read_log
from adcs_ros.checks.sample_sizes import size_warning
from adcs_ros.geometry.quaternions import difference_body
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings.fix_heights import with_heights
from adcs_ros.sensors.gps import Gps
from adcs_ros.simulation import simulate
from scenarios import GYRO, MAG, changed, orbit

GPS = Gps(type='gps')


def flown(seconds, **elements):
    kepler = {'epoch': '2026-03-20', 'semi_major_axis': 6.9e6, 'inclination_deg': 97} | elements
    sensors = {'gyro': GYRO, 'mag': MAG, 'gps': {'type': 'gps'}}
    config = orbit(sensors, environment={'orbit': {'tle': None, 'kepler': kepler}})
    return simulate(config, seconds).log


def flat(fixes):
    return Samples(fixes.t, fixes.values * [1, 1, np.nan])


@pytest.fixture(scope='module')
def whole():
    return flown(900)


@pytest.fixture
def read(whole, tmp_path):
    def read(titles, **keys):
        gyro, mag, gps = (whole.sensors[name] for name in ('gyro', 'mag', 'gps'))
        rows = np.column_stack([gyro.t, gyro.values, mag.values, gps.values[:, : len(titles)]])
        header = ','.join(['t,gyro_x,gyro_y,gyro_z,mag_x,mag_y,mag_z', *titles])
        np.savetxt(tmp_path / 'log.csv', rows, delimiter=',', header=header)
        by_gps = {'orbit': {'kepler': None, 'gps': 'gps'}}
        config = changed(whole.config, truth=None, environment=by_gps, sensors={'gps': keys})
        return read_log(tmp_path / 'log.csv', config)

    return read


def test_a_log_without_heights_gives_the_attitude_of_one_with_them(read):
    wanted = estimate(read(['gps_lat', 'gps_lon', 'gps_alt'])).q[-1]
    by_period = read(['Latitude', 'Longitude'], columns=['Latitude', 'Longitude'])
    assert 'km for gps, from the period of its orbit' in by_period.notes[-1]
    for log in (by_period, read(['gps_lat', 'gps_lon'], altitude=5.3e5, altitude_unit='km')):
        assert np.degrees(np.linalg.norm(difference_body(estimate(log).q[-1], wanted))) < 0.2


@pytest.mark.parametrize(('radius', 'inclination'), [(6.75e6, 51), (7.2e6, 98), (7e6, 0)])
def test_the_height_follows_from_the_period(radius, inclination):
    fixes = flown(3000, semi_major_axis=radius, inclination_deg=inclination).sensors['gps'][::20]
    given = flat(fixes)
    given.values[5:9], given.values[20:30] = 0, given.values[19]  # no lock, in two ways
    given.values[5:9, 2] = np.nan
    found = with_heights('gps', GPS, given)[0].values[:, 2]
    assert np.isnan(found[5:9]).all()
    assert found[30:] == pytest.approx(fixes.values[30:, 2], abs=15e3)  # J2 changes the period


def test_where_the_period_does_not_show_it_the_key_is_named(whole):
    fixes = flat(whole.sensors['gps'])
    eccentric = flown(6000, semi_major_axis=7.5e6, eccentricity=0.08).sensors['gps']
    for given, cause in [
        (fixes[:30], 'too few'),
        (Samples(fixes.t, np.radians(fixes.values)), 'do not move as in a low orbit'),
        (flat(eccentric), 'too uneven'),
    ]:
        with pytest.raises(InputError, match=f'{cause}.*set sensors.gps.altitude'):
            with_heights('gps', GPS, given)


def test_live_fixes_take_the_height_from_the_key(whole):
    fixes, world = flat(whole.sensors['gps']), whole.config.world()
    assert 'gives no height' in size_warning(GPS, fixes, world)
    told = Gps(type='gps', altitude=5e5)
    assert size_warning(told, fixes, world) is None
    assert (told.read(fixes, world).values[:, 2] == 5e5).all()
    with pytest.raises(InputError, match='500 km is 5.0e5'):
        changed(whole.config, sensors={'gps': {'altitude': 500}})
