"""Other estimators, scored beside ours."""

import dataclasses
import json
import re

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from adcs_ros import InputError, load_config
from adcs_ros.analysis.candidate_scores import score_candidates
from adcs_ros.cli.estimate import estimate
from adcs_ros.flight import records
from adcs_ros.flight.protocol import Attitude
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings import wire
from adcs_ros.recordings.bag_writer import BagWriter
from adcs_ros.recordings.candidate_topics import Track, read_candidates
from adcs_ros.recordings.messages import Messenger, recorded_topics
from adcs_ros.reports.requirements_section import judge_run, requirement_sentences
from adcs_ros.simulation import simulate

SIGMA = np.radians(2)
RMS_DEG = 2 * np.sqrt(3)


@pytest.fixture(scope='module')
def flown():
    others = 'candidates={mine: {topic: my/attitude}, absent: {}}'
    return simulate(load_config('orbit', overrides=['estimator.process=gyro', others]), 60)


def noisy(truth):
    error = Rotation.from_rotvec(np.random.default_rng(1).normal(size=(len(truth), 3)) * SIGMA)
    return Samples(truth.t, (Rotation.from_quat(truth.values) * error).as_quat())


def record(flown, path):
    """With a pose that comes 40 ms late, and flight software that is down from 20 to 25 s."""
    log, messenger, theirs = flown.log, Messenger(flown.log.config), noisy(flown.log.truth)
    bag = BagWriter(path, log.config, recorded_topics(log.config) | records.SOFTWARE_TYPES)

    def write(topic, times, messages):
        for t, message in zip(times, messages, strict=True):
            bag.write(topic, round(t * 1e9), message)

    for name, samples in log.sensors.items():
        write(name, samples.t, messenger.sensor(name, samples))
    bag.save()
    write('truth', theirs.t, messenger.truth(flown.scene))
    bag.add_topic('my/attitude', wire.POSE)
    poses = wire.CdrEncoder(wire.POSE, 'gcrs').encode(theirs.t, {'orientation': theirs.values})
    write('my/attitude', theirs.t + 0.04, poses)
    up = theirs[np.r_[:200, 250:601]]
    lines = [Attitude(t, tuple(q), (SIGMA,) * 3) for t, q in zip(up.t, up.values, strict=True)]
    write('software/attitude', up.t, records.attitude_messages(log.config, lines))
    write('software/log', up.t[:1], [records.comment_message('up at 5 °C')])
    bag.close()
    return path


def test_a_replay_scores_each_candidate_in_the_bag(flown, tmp_path, capsys):
    bag = record(flown, tmp_path / 'bag')
    estimate([bag], tmp_path / 'out')
    summary = json.loads((tmp_path / 'out/summary.json').read_text())
    mine, software, absent = (summary['candidates'][n] for n in ('mine', 'software', 'absent'))
    assert summary['rms_deg'] < 1  # and so nothing of theirs was fused
    assert mine['rms_deg'] == pytest.approx(RMS_DEG, rel=0.05) and mine['against'] == 'truth'
    assert mine['delay_s'] == pytest.approx(0.04, abs=1e-5) and 'nees' not in mine
    assert (mine['dropouts'], software['dropouts']) == (0, 1)
    assert software['dropout_s'] == pytest.approx(5, abs=1e-3)
    assert software['nees'] == pytest.approx(3, rel=0.1) and software['within_3_sigma'] > 0.99
    assert absent == {'estimates': 0, 'warnings': ['Nothing was recorded on absent.']}
    assert 'delay 40 ms, dropouts none' in capsys.readouterr().out
    assert 'Error of software' in (tmp_path / 'out/report.html').read_text()

    with AnyReader([bag]) as reader:  # another library reads a topic that was added late
        last = {c.topic: reader.deserialize(data, c.msgtype) for c, _, data in reader.messages()}
    assert last['/my/attitude'].pose.orientation.w == noisy(flown.log.truth).values[-1, 3]
    assert last['/software/log'].data == 'up at 5 °C'


def test_a_topic_with_no_attitudes_costs_only_a_warning(flown, tmp_path):
    config = load_config('orbit', overrides=['candidates.mine.topic=mag'])
    track = read_candidates([record(flown, tmp_path / 'bag')], config)['mine']
    assert not track.samples and 'is a sensor_msgs/msg/MagneticField' in track.warnings[0]


@pytest.mark.parametrize(('name', 'against'), [('mekf', 'smoothed'), ('triad', 'estimate')])
def test_without_a_truth_our_estimate_stands_in_and_says_so(flown, name, against):
    config = load_config('orbit', overrides=[f'estimator={{filter: {name}, process: gyro}}'])
    log = dataclasses.replace(flown.log, truth=None, config=config)
    figures = score_candidates(log, {'mine': Track(noisy(flown.log.truth))})['mine'].figures
    assert figures['against'] == against
    assert figures['rms_deg'] == pytest.approx(
        np.hypot(RMS_DEG, figures['against_sigma_deg']), rel=0.15
    )


@pytest.mark.parametrize(
    ('limit', 'verdict'),
    [
        (5, 'passes.*no truth, so this is by our smoothed'),
        (3.6, 'FAILS.*too near'),
        (3, 'FAILS: 3.5'),
    ],
)
def test_without_a_truth_software_passes_only_by_more_than_our_uncertainty(flown, limit, verdict):
    config = load_config(
        'orbit', overrides=['estimator.process=gyro', f'requirements.knowledge_deg={limit}']
    )
    log = dataclasses.replace(flown.log, truth=None, config=config)
    software = score_candidates(log, {'software': Track(noisy(flown.log.truth))})['software']
    assert re.search(verdict, *requirement_sentences(judge_run(log, None, software, 0.0)))
    assert not judge_run(log, None, None, 0.0)['requirements']['knowledge']['passed']


def test_one_that_diverges_or_keeps_another_clock(flown):
    theirs = noisy(flown.log.truth)
    tracks = {
        'diverged': Samples(
            theirs.t, np.where(np.arange(601)[:, None] > 400, np.nan, theirs.values)
        ),
        'uptime': Samples(theirs.t - theirs.t[0], theirs.values),
        'broken': Samples(theirs.t, theirs.values * 0),
    }
    scores = score_candidates(flown.log, {name: Track(one) for name, one in tracks.items()})
    diverged, uptime, broken = (one.figures for one in scores.values())
    assert (diverged['dropouts'], round(diverged['dropout_s'], 3)) == (1, 20)
    assert 'rms_deg' not in uptime and 'no overlap in time' in uptime['warnings'][0]
    assert broken['estimates'] == 0 and 'zero or no number' in broken['warnings'][0]


@pytest.mark.parametrize(
    ('given', 'cause'),
    [
        ('mine: {topic: imu/data}', 'one of our own topics'),
        ('mine: {topic: "a b"}', 'no valid ROS name'),
        ('software: {topic: other}', 'name of the flight software'),
        ('"my filter": {topic: other}', 'cannot name a candidate'),
    ],
)
def test_a_candidate_that_cannot_be(given, cause):
    with pytest.raises(InputError, match=cause):
        load_config('orbit', overrides=[f'candidates={{{given}}}'])
