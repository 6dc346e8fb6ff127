"""A user's own nodes publish sensors that have errors, and housekeeping."""

import numpy as np
from adcs_ros.msg import AttitudeEstimate, Channels, Health
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Vector3Stamped
from sensor_msgs.msg import Imu, MagneticField

import rough
from graph_checks import BEST_EFFORT
from scenarios import changed, edited

TYPES = {'panels': Channels, 'mag': MagneticField, 'sun': Vector3Stamped, 'gyro': Imu}
FIELDS = {'mag': 'magnetic_field', 'sun': 'vector', 'gyro': 'angular_velocity'}


def message_of(name, t, values):
    message = TYPES[name]()
    message.header.stamp.sec, message.header.stamp.nanosec = int(t), round(t % 1 * 1e3) * 10**6
    if name == 'panels':
        message.values = values.tolist()
    else:
        vector = getattr(message, FIELDS[name])
        vector.x, vector.y, vector.z = values.tolist()
    return message


def play(probe, log):
    """Far faster than the clock, but never far ahead of the estimator."""
    publishers = {n: probe.node.create_publisher(TYPES[n], n, BEST_EFFORT) for n in TYPES}
    answers = probe.listen(AttitudeEstimate, 'estimate')
    probe.until(lambda: all(p.get_subscription_count() >= 2 for p in publishers.values()))
    probe.pause(1)
    rows = [
        (t, n, v)
        for n in TYPES
        for t, v in zip(log.sensors[n].t, log.sensors[n].values, strict=True)
    ]
    for t, name, values in sorted(rows, key=lambda row: row[0]):
        publishers[name].publish(message_of(name, t, values))
        if name == 'gyro' and t > log.truth.t[0] + 2:
            probe.until(lambda: answers and answers[-1].header.stamp.sec >= t - 3, 60)  # noqa: B023


def test_findings_reach_the_topics_the_status_and_the_summary(probe, start, tmp_path):
    log = rough.rough_log(0, 400)
    config = changed(log.config, truth=None, estimator={'max_delay': 10})
    (tmp_path / 'rough.yaml').write_text(config.to_yaml())
    healths = probe.listen(Health, 'health')
    diagnostics = probe.listen(DiagnosticArray, '/diagnostics')
    run = start('--config', tmp_path / 'rough.yaml')
    play(probe, log)

    def told():
        return {pair.key: pair.value for pair in diagnostics[-1].status[0].values}

    probe.until(lambda: diagnostics and 'mag.varies_with' in told())
    assert 'for each unit of panels' in told()['mag.varies_with']
    assert 'Found that' not in diagnostics[-1].status[0].message
    assert any(text.startswith('Found that mag has a hard iron') for text in healths[-1].warnings)
    run.wait_for('Found that mag has a hard iron')
    run.ctrl_c()
    assert 'Warning: Found that' not in run.output()
    (iron,) = (one for one in run.summary()['findings'] if one['kind'] == 'hard_iron')
    assert (np.abs(iron['value'] - rough.HARD_IRON) < 4 * np.array(iron['sigma'])).all()
    assert run.summary()['sensors']['panels']['received'] > 300


def test_the_status_says_why_the_uncertainty_is_wider(probe, start, tmp_path):
    """A current switches each 20 s, and nobody has said that the magnetometer feels it."""
    log = rough.rough_log(0, 400)
    switched = np.repeat(np.random.default_rng(0).normal(size=(21, 3)), 20, axis=0)
    log = edited(log, 'mag', lambda field: field + 1.5 * switched[: len(field)])  # µT
    config = changed(log.config, truth=None, estimator={'max_delay': 10})
    (tmp_path / 'rough.yaml').write_text(config.to_yaml())
    run = start('--config', tmp_path / 'rough.yaml')
    play(probe, log)
    run.wait_for('the uncertainty is widened')
    run.ctrl_c()
