"""Small testbeds for the tests, simulated in memory."""

import dataclasses

import numpy as np

from adcs_ros import estimate
from adcs_ros.configuration.loading import Layer, read_layers, resolve
from adcs_ros.geometry.quaternions import difference_body, interpolate, unit
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings.log import Log
from adcs_ros.simulation import simulate

GYRO = {'type': 'gyro', 'rate': 1, 'noise_density': 1e-4, 'bias_walk': 1e-6, 'bias_sigma': 1e-3}
MAG = {'type': 'magnetometer', 'rate': 1, 'sigma': 3e-7}
SUN = {'type': 'sun', 'rate': 1, 'sigma': 0.01}
NADIR = {'type': 'nadir', 'rate': 1, 'sigma': 0.012}
TRACKERS = {
    'star1': {'type': 'star_tracker', 'mount': [0, 0.3826834, 0, 0.9238795]},
    'star2': {'type': 'star_tracker', 'mount': [0, 0, 0.7071068, 0.7071068]},
}
SUNRISE, SUNSET = '2026-03-20T13:07:00', '2026-03-20T12:32:00'
"""Just after the preset orbit leaves the Earth's shadow, and just after it enters."""


def orbit(sensors=None, seed=0, **sections):
    """The `orbit` preset with other sensors, in daylight, from an attitude that the seed picks."""
    sensors = {'gyro': GYRO, 'mag': MAG, 'sun': SUN} if sensors is None else sensors
    attitude = unit(np.random.default_rng(seed).normal(size=4)).tolist()
    truth = {'seed': seed, 'attitude': attitude, 'start': SUNRISE}
    ours = [{'sensors': None}, {'sensors': sensors, 'truth': truth}, sections]
    return resolve([*read_layers(['orbit']), *(Layer('test', data) for data in ours)])


def changed(config, **sections):
    return resolve([Layer('test', config.model_dump()), Layer('test', sections)])


class Trial:
    """A log, what a filter made of it, and the errors at each row."""

    def __init__(self, log, config=None, smooth=False):
        self.log, self.result = log, estimate(log, config, smooth=smooth)
        self.t = self.result.t - log.truth.t[0]
        truth = interpolate(self.result.t, log.truth.t, log.truth.values)
        self.error = difference_body(self.result.q, truth)
        self.health = {health.name: health for health in self.result.health}
        self.faults = [event for event in self.result.events if event.condition.is_fault]

    def _rows(self, start, end):
        rows = (self.t >= start) & (self.t < end)
        assert rows.any()
        return rows

    def rms_deg(self, start=0, end=np.inf):
        return np.degrees(np.sqrt(np.square(self.error[self._rows(start, end)]).sum(axis=1).mean()))

    def nees(self, start=0, end=np.inf):
        rows = self._rows(start, end)
        whitened = np.linalg.solve(self.result.covariance[rows], self.error[rows, :, None])[..., 0]
        return (whitened * self.error[rows]).sum(axis=1).mean()

    def fooled_share(self, start=0):
        """Of the rows, those that are both over 1° and over 3σ off."""
        rows = self._rows(start, np.inf)
        error, sigma = (np.linalg.norm(v[rows], axis=1) for v in (self.error, self.result.sigma))
        return ((error > np.radians(1)) & (error > 3 * sigma)).mean()

    def since_start(self, event):
        return event.t - self.log.truth.t[0]


def run(config, duration, smooth=False):
    return Trial(simulate(config, duration).log, smooth=smooth)


def edited(log, name, edit):
    """The log with one sensor's values passed through a function."""
    samples = log.sensors[name]
    values = edit(samples.values.copy())
    return dataclasses.replace(log, sensors=log.sensors | {name: Samples(samples.t, values)})


def log_of(config, truth=None, **sensors):
    return Log('a test', config, sensors, truth)
