"""Speed beside other packages, on the same log in the same run."""

import itertools
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer

from adcs_ros.analysis.estimates import estimate
from adcs_ros.analysis.simulation import simulate, write_bag
from adcs_ros.configuration.loading import Layer, load_config, resolve
from adcs_ros.errors import InputError
from adcs_ros.geometry.time import DAY
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.bag_writer import typestore
from adcs_ros.sensors.infrared import arrays_among
from adcs_ros.sensors.infrared.reading import FrameReader

RATE = 100
_STEPS, _PEER_STEPS = 60_000, 2_000
_TESTBED = {
    'spacecraft': {'inertia': [0.265, 0.246, 0.427]},
    'table': {'offset': [0, 0, -1e-3]},
    'truth': {'mode': 'table', 'angular_velocity': [0.3, -0.2, 0.5]},
    'sensors': {
        'gyro': {'type': 'gyro', 'rate': RATE},
        'accel': {'type': 'accelerometer', 'rate': RATE},
        'mag': {'type': 'magnetometer', 'rate': RATE},
    },
}


@dataclass(frozen=True)
class Comparison:
    work: str
    step_us: float
    peer: str | None = None
    peer_step_us: float | None = None

    @property
    def ratio(self) -> float | None:
        """How many times faster than the peer."""
        return self.peer_step_us / self.step_us if self.peer_step_us else None


def run_benchmarks() -> Iterator[Comparison]:
    yield from _filters()
    yield _thermal_frames()
    yield _simulation()


def _thermal_frames() -> Comparison:
    config = load_config('orbit_infrared')
    frames, reader = (
        simulate(config, 199).log.sensors,
        FrameReader(arrays_among(config.sensors), config.world()),
    )
    return Comparison(
        'six frames read', _best_times({'read': (lambda: reader.read(frames), 200)})['read']
    )


def _simulation() -> Comparison:
    """A day at 1 Hz, simulated and written, beside rosbags only writing its finished messages."""
    config = load_config(
        'orbit',
        overrides=[
            'sensors.nadir=null',
            *(f'sensors.{name}.rate=1' for name in ('gyro', 'mag', 'sun')),
        ],
    )
    with tempfile.TemporaryDirectory() as scratch:
        paths = (Path(scratch, str(number)) for number in itertools.count())
        write_bag(simulate(config, DAY), first := next(paths))
        with Bag(first) as bag:
            messages, topics = list(bag.messages(bag.topics)), bag.topics
        store = typestore()

        def only_write() -> None:
            with Writer(next(paths), version=8, storage_plugin=StoragePlugin.MCAP) as writer:
                connections = {
                    name: writer.add_connection(name, topic.message_type, typestore=store)
                    for name, topic in topics.items()
                }
                for topic, time_ns, data in messages:
                    writer.write(connections[topic], time_ns, data)

        jobs = {'ours': lambda: write_bag(simulate(config, DAY), next(paths)), 'theirs': only_write}
        times = _best_times({name: (job, len(messages)) for name, job in jobs.items()}, rounds=2)
    return Comparison('simulated message', times['ours'], 'rosbags, writing', times['theirs'])


def _filters() -> list[Comparison]:
    """A step is one gyro, one accelerometer and one magnetometer sample, already in memory."""
    try:
        import vqf
        from ahrs.filters import EKF, UKF
    except ImportError as error:
        raise InputError(f'The benchmark needs its peers ({error}): pip install ahrs vqf') from None
    mekf = resolve([Layer('bench', _TESTBED)])
    usque = resolve([Layer('bench', _TESTBED | {'estimator': {'filter': 'usque'}})])
    log = simulate(mekf, (_STEPS - 1) / RATE).log
    gyro, accel, mag = (
        np.ascontiguousarray(log.sensors[name].values) for name in ('gyro', 'accel', 'mag')
    )
    few = {'gyr': gyro[:_PEER_STEPS], 'acc': accel[:_PEER_STEPS], 'frequency': RATE}
    nanotesla = mag[:_PEER_STEPS] * 1e9
    times = _best_times({
        'MEKF': (lambda: estimate(log, mekf), _STEPS),
        'USQUE': (lambda: estimate(log, usque), _STEPS),
        'ahrs.filters.EKF': (lambda: EKF(mag=nanotesla, frame='ENU', **few), _PEER_STEPS),
        'ahrs.filters.UKF': (lambda: UKF(**few), _PEER_STEPS),
        'vqf': (lambda: vqf.VQF(1 / RATE).updateBatch(gyro, accel, mag), _STEPS),
    })  # fmt: skip
    pairs = [('MEKF', 'ahrs.filters.EKF'), ('MEKF', 'vqf'), ('USQUE', 'ahrs.filters.UKF')]
    return [Comparison(f'adaptive {ours}', times[ours], peer, times[peer]) for ours, peer in pairs]


def _best_times(
    jobs: Mapping[str, tuple[Callable[[], object], int]], rounds: int = 5
) -> dict[str, float]:
    """Microseconds a step. The jobs take turns, so that a busy moment costs them all alike."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, (job, steps) in jobs.items():
            with warnings.catch_warnings():
                warnings.simplefilter('ignore')
                start = time.perf_counter()
                job()
                best[name] = min(best[name], (time.perf_counter() - start) / steps * 1e6)
    return best
