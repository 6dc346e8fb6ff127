"""Commands on topics move the simulated truth, leak into the magnetometer and are recorded."""

import numpy as np
import pytest
from adcs_ros.msg import Channels

import graph_checks
from adcs_ros import read_log
from adcs_ros.geometry.quaternions import conjugate, rotate
from adcs_ros.recordings.bag_reader import Bag


def test_rods_and_wheels_obey_their_topics(start, overlay):
    config = overlay(
        actuators={
            'rods': {'type': 'magnetorquers', 'coupling': 1e-5},
            'wheels': {'type': 'wheels', 'axes': [[0, 0, 1]], 'timeout': 0.5},
        },
        sensors={'sun': None, 'nadir': None, 'mag': {'sigma': 1e-12, 'rate': 10}},
    )
    run = start('--config', 'orbit', '--config', config)
    with graph_checks.probe() as probe:
        momenta = probe.listen(Channels, 'wheels/momentum')
        rods, wheels = (
            probe.node.create_publisher(Channels, f'{name}/command', 1)
            for name in ('rods', 'wheels')
        )

        def has_spun_up():
            rods.publish(Channels(values=[0.01 * (len(momenta) % 7), 9.0, 0.0]))
            wheels.publish(Channels(values=[1e-4]))
            return momenta and momenta[-1].values[0] < -1.5e-4

        probe.until(has_spun_up)
        probe.until(lambda: momenta[-1].values == momenta[-3].values)
    run.ctrl_c()

    log = read_log(run.out / 'bag')
    mag, applied, truth = log.sensors['mag'], log.sensors['rods'], log.truth
    count = min(len(mag), len(truth), len(applied) + 1)
    assert mag.t[:count] == pytest.approx(truth.t[:count], abs=1e-5)
    field = rotate(conjugate(truth.values), log.config.world().field(truth.t))
    leak = mag.values[1:count] - field[1:count]
    assert leak == pytest.approx(1e-5 * applied.values[: count - 1], abs=1e-10)
    assert applied.values[:, 1].max() == 0.2 and len(np.unique(applied.values[:, 0])) > 3
    stored = log.sensors['wheels_momentum'].values[-1, 0]
    assert stored == pytest.approx(-0.1 * log.sensors['wheels'].values.sum(), rel=1e-4)
    with Bag(run.out / 'bag') as bag:
        assert bag.topics['/rods/command'].count > 5
    assert run.summary()['sensors']['wheels_momentum']['fused'] > 10
