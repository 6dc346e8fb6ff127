"""The live sensor nodes have the errors that the same seed gives a simulation."""

import numpy as np
import pytest
from adcs_ros.msg import Channels
from geometry_msgs.msg import Vector3Stamped

import graph_checks
from adcs_ros import read_log
from adcs_ros.configuration.as_built import AsBuilt
from adcs_ros.world.scene import Scene

pytestmark = pytest.mark.usefixtures('own_domain')


def test_the_nodes_agree_on_the_errors_and_feel_a_commanded_dipole(start):
    quiet = [
        'sensors.mag.sigma=1e-12',
        'sensors.gyro=null',
        'sensors.sun=null',
        'sensors.board=null',
    ]
    quiet += [f'sensors.{name}.fuse=false' for name in ('mag', 'panels', 'rods')]
    quiet += ['truth.errors.hard_iron_walk=0', 'truth.onboard.pulse_dipole=0']
    run = start('--config', 'orbit_realistic', *(f'--set={setting}' for setting in quiet))
    with graph_checks.probe() as probe:
        rods = probe.listen(Channels, 'rods')
        commands = probe.node.create_publisher(Vector3Stamped, 'dipole/command', 1)
        command = Vector3Stamped()
        command.vector.y = 0.125

        def has_held():
            commands.publish(command)
            return sum(message.values[1] == 0.125 for message in rods) >= 4

        probe.until(has_held)
    run.ctrl_c()

    log = read_log(run.out / 'bag')
    truth, built = log.truth, AsBuilt(log.config)
    dipole = np.tile([0, 0.125, 0], (len(truth), 1))
    scene = Scene(truth.t, truth.values, 0 * dipole, dipole_body=dipole)
    held = log.sensors['rods'].t[log.sensors['rods'].values[:, 1] > 0][2]
    for name, tolerance in (('mag', 1e-10), ('panels', 1e-6)):
        expected, live = built.emulator(name).sample(scene), log.sensors[name]
        ours, theirs = (np.searchsorted(samples.t, held - 0.01) for samples in (expected, live))
        assert expected.t[ours] == pytest.approx(live.t[theirs], abs=1e-5)
        assert expected.values[ours] == pytest.approx(live.values[theirs], abs=tolerance)
