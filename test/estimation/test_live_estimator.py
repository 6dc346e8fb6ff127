"""Samples one at a time, without ROS."""

from concurrent.futures import Executor, Future

import numpy as np
import pytest

from adcs_ros import estimate, load_config
from adcs_ros.estimation.live import LiveEstimator
from adcs_ros.estimation.results import Condition, Status
from adcs_ros.geometry.quaternions import difference_body
from adcs_ros.simulation import simulate
from scenarios import MAG, changed, orbit

TABLE, ARRAYS = load_config('table_cage'), load_config('orbit_infrared')
ROUGH = {'hard_iron': 1e-5}
SET_UPS = {
    'cage': TABLE,
    'infrared by GPS': changed(
        ARRAYS,
        environment={'orbit': {'gps': 'gps'}},
        sensors={'gps': {'type': 'gps'}, 'mag': MAG, 'pd': {'type': 'photodiodes', 'jitter': 0.01}},
        estimator={'process': 'dynamics'},
    ),
    'free-running arrays': changed(
        ARRAYS, sensors={name: {'free_running': True} for name in ARRAYS.sensors if name != 'gyro'}
    ),
    'dynamics': changed(TABLE, estimator={'process': 'dynamics', 'filter': 'usque'}),
    'room': changed(
        TABLE, cage=None, sensors={'sun': None, 'nadir': None, 'accel': {'at_pivot': False}}
    ),
    'triad': changed(load_config('orbit'), estimator={'filter': 'triad'}, sensors={'gyro': None}),
    'outage': changed(
        load_config('orbit'),
        sensors={'gyro': {'faults': [{'kind': 'silent', 'start': 3, 'duration': 4}]}},
    ),
}


def arrivals(log, delay=lambda name: 0.0):
    """(time of arrival, name, stamp, value), in order of arrival."""
    streams = log.sensors | ({'cage/field': log.cage_field} if log.cage_field else {})
    return sorted(
        (
            (t + delay(name), name, t, v)
            for name, s in streams.items()
            for t, v in zip(s.t, s.values, strict=True)
        ),
        key=lambda a: a[0],
    )


def feed(live, samples):
    settled, prompt, refreshed = [], [], -np.inf
    for now, name, t, value in samples:
        if row := live.add(name, t, value, now):
            prompt.append(row.rows)
        if now - refreshed > 0.1:
            old, fresh = live.refresh(refreshed := now)
            settled.append(old.rows)
            prompt.append(fresh.rows)
    return np.concatenate([*settled, live.finish().rows]), np.concatenate(prompt)


@pytest.mark.parametrize('name', SET_UPS)
def test_settled_estimates_equal_the_replay_whatever_the_order_of_arrival(name):
    log, rng = simulate(SET_UPS[name], 12).log, np.random.default_rng(0)
    settled, _ = feed(LiveEstimator(log.config), arrivals(log, lambda _: rng.uniform(0, 0.4)))
    assert np.array_equal(settled, estimate(log).rows)


class SlowFitter(Executor):
    """Each fit ends only when it has been asked about twenty times, or is waited for."""

    fits = 0

    def submit(self, function, *arguments):
        self.fits += 1
        future, asked = Future(), iter(range(20))
        future.done = lambda: next(asked, None) is None
        future.result = lambda: function(*arguments)
        return future


@pytest.mark.parametrize(
    ('config', 'duration'),
    [
        (orbit({'mag': MAG}, spacecraft={'inertia_sigma': 0}), 500),
        (orbit(), 310),
        (changed(ARRAYS, sensors={'mag': MAG | {'rate': 5}}, truth={'errors': ROUGH}), 12),
    ],
    ids=['a lone magnetometer', 'stopped during a fit', 'miscalibrated'],
)
def test_a_slow_fit_holds_up_no_prompt_estimate_and_changes_no_settled_one(config, duration):
    log, fitter = simulate(config, duration).log, SlowFitter()
    live = LiveEstimator(config, fitter=fitter)
    settled, prompt = feed(live, arrivals(log))
    replayed = estimate(log)
    assert fitter.fits and np.array_equal(settled, replayed.rows)
    assert np.array_equal(prompt[:, 0], replayed.t) and prompt[-1, -1] == settled[-1, -1]
    assert settled[-1, -1] != Status.WAITING and live.take_events() == replayed.events


@pytest.mark.parametrize('name', ['cage', 'dynamics', 'room'])
def test_each_gyro_sample_gets_a_close_estimate_at_once(name):
    log = simulate(SET_UPS[name], 8).log
    settled, prompt = feed(LiveEstimator(log.config), arrivals(log))
    assert np.array_equal(prompt[:, 0], log.sensors['gyro'].t)
    assert np.degrees(np.abs(difference_body(prompt[150:, 1:5], settled[150:, 1:5]))).max() < 0.3


def test_a_late_sample_is_counted_and_reported():
    log = simulate(TABLE, 6).log
    live = LiveEstimator(TABLE)
    feed(
        live,
        [a for a in arrivals(log, lambda name: 1.0 * (name == 'sun')) if a[0] <= log.truth.t[-1]],
    )
    sun = next(health for health in live.health(log.truth.t[-1]) if health.name == 'sun')
    assert sun.counts['late'] == sun.counts['received'] == 26
    assert any('sun is late' in warning for warning in live.warnings(log.truth.t[-1]))


@pytest.mark.parametrize(('later', 'said'), [(0.1, 'has settled'), (9.0, 'has been usable')])
def test_a_sample_inside_the_horizon_is_not_called_unusable(later, said):
    live, t = LiveEstimator(TABLE), TABLE.start_stamp()
    live.add('sun', t, [np.nan] * 3, 0.0)
    live.add('gyro', t + later, [0.0] * 3, later)
    live.refresh(later)
    sun = next(health for health in live.health(later) if health.name == 'sun')
    assert sun.reason == f'messages arrive, but none {said} yet'


def test_a_looping_bag_restarts_the_filter():
    log = simulate(TABLE, 5).log
    once, live = arrivals(log), LiveEstimator(TABLE)
    _, prompt = feed(live, once + [(now + 5.1, *rest) for now, *rest in once])
    assert len(prompt) == 2 * len(log.sensors['gyro'])
    assert np.degrees(np.abs(difference_body(prompt[-1, 1:5], log.truth.values[-1]))).max() < 0.5
    assert sum('jumped back' in event.reason for event in live.take_events()) == 1


def test_one_sensors_wrong_clock_does_not_disturb_the_others():
    log, live = simulate(TABLE, 5).log, LiveEstimator(TABLE)
    samples = [
        (now, name, t + 3600 * (name == 'sun'), value) for now, name, t, value in arrivals(log)
    ]
    settled, _ = feed(live, samples)
    assert len(settled) == len(log.sensors['gyro'])
    assert any("sun's stamps are far ahead" in warning for warning in live.warnings(samples[-1][0]))


def test_silence_is_noticed_when_the_stamps_stop_too():
    log = simulate(orbit(), 20).log
    live = LiveEstimator(log.config)
    feed(live, arrivals(log))
    assert {health.condition for health in live.health(log.truth.t[-1] + 1)} == {Condition.OK}
    assert {health.condition for health in live.health(log.truth.t[-1] + 10)} == {Condition.SILENT}


@pytest.mark.parametrize('name', ['cage', 'room'])
def test_prompt_estimates_stay_close_when_stamps_outrun_the_clock(name):
    log = simulate(SET_UPS[name], 8).log
    hurried = [(now / 100, *sample) for now, *sample in arrivals(log)]
    settled, prompt = feed(LiveEstimator(log.config), hurried)
    assert np.array_equal(prompt[:, 0], log.sensors['gyro'].t)
    assert np.degrees(np.abs(difference_body(prompt[150:, 1:5], settled[150:, 1:5]))).max() < 0.3
