"""Anyone's attitudes and truths, from files, and the command that scores them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import adcs_ros
import foreign_bags
from adcs_ros.cli.main import app
from adcs_ros.reports.live_results import write_live_results
from adcs_ros.simulation import simulate, write_bag

T = np.arange(50) / 100
TURN = Rotation.from_rotvec([0, 3, 0], degrees=True)
SIGMA = np.radians([1.0, 2.0, 3.0])
NEES = (3 / 2) ** 2


def true(t):
    return Rotation.from_euler('zx', np.stack([t, 2 * np.square(t)], axis=-1))


TRUE, GIVEN = true(T).as_quat(), (true(T) * TURN).as_quat()


@pytest.fixture
def score(tmp_path, monkeypatch):
    """The command's summary, without the cost of a process."""
    monkeypatch.chdir(tmp_path)
    save('truth.csv', 't,truth_qx,truth_qy,truth_qz,truth_qw', T, TRUE)
    save('mine.csv', 't,qx,qy,qz,qw', T, GIVEN)

    def run(words):
        app(['score', '--out', 'out', *words.split()], standalone_mode=False)
        return json.loads((tmp_path / 'out/summary.json').read_text('utf-8'))

    return run


def save(name, header, *columns):
    table = np.column_stack(columns)
    np.savetxt(name, table, '%.17g', ',', header=header, comments='', encoding='utf-8')


def message(kind, turn):
    """A function that makes such a message, for `foreign_bags.write`."""

    def make(store, stamp_ns):
        def new(name, *fields):
            return store.types[name if '/' in name else f'geometry_msgs/msg/{name}'](*fields)

        q = new('Quaternion', *(true((stamp_ns % 10**9) * 1e-9) * turn).as_quat())
        header, zero = foreign_bags.header(store, stamp_ns), new('Vector3', 0, 0, 0)
        pose = new('Pose', new('Point', 1, 2, 3), q)
        noisy = new('PoseWithCovariance', pose, np.zeros(36))
        twist = new('TwistWithCovariance', new('Twist', zero, zero), np.zeros(36))
        unknown, covariance = np.zeros(9), np.diag(SIGMA**2).ravel()
        fields = {
            'QuaternionStamped': [q],
            'PoseStamped': [pose],
            'PoseWithCovarianceStamped': [noisy],
            'TransformStamped': ['table', new('Transform', zero, q)],
            'nav_msgs/msg/Odometry': ['table', noisy, twist],
            'sensor_msgs/msg/Imu': [q, covariance, zero, unknown, zero, unknown],
        }
        return new(kind, header, *fields[kind])

    return make


@pytest.mark.parametrize('storage', ['mcap', 'ros1'])
@pytest.mark.parametrize(
    'kind',
    [
        'QuaternionStamped',
        'PoseStamped',
        'PoseWithCovarianceStamped',
        'TransformStamped',
        'nav_msgs/msg/Odometry',
        'sensor_msgs/msg/Imu',
    ],
)
def test_each_type_of_message_is_scored_and_can_be_the_truth(score, tmp_path, kind, storage):
    topics = {
        '/raw': foreign_bags.imu,
        '/sat/mine': message(kind, TURN),
        '/vicon/table': message(kind, Rotation.identity()),
    }
    foreign_bags.write(tmp_path / 'in.bag', storage, topics=topics)
    found = score('in.bag --truth-topic vicon/table')
    assert found['rms_deg'] == pytest.approx(3) and found['notes'] == ['the topic /sat/mine']
    assert found.get('nees') == (pytest.approx(NEES) if 'Imu' in kind else None)
    with pytest.raises(adcs_ros.InputError, match='has attitudes on /sat/mine, /vicon/table'):
        score('in.bag')
    with pytest.raises(adcs_ros.InputError, match='raw has no attitude'):
        score('in.bag --topic raw')
    if kind.endswith(('QuaternionStamped', 'Imu')):  # which may be a sensor's, unlike a pose
        with pytest.raises(adcs_ros.InputError, match='no truth.*--truth-topic'):
            score('in.bag --topic mine')
    else:
        assert score('in.bag --topic mine')['notes'] == ['the topic /vicon/table as the truth']


@pytest.mark.parametrize(
    ('header', 'columns', 'flags'),
    [
        ('t,qx,qy,qz,qw,sigma_x,sigma_y,sigma_z', [T, GIVEN, [SIGMA] * 50], ''),
        ('Time (ms),QW,QX,QY,QZ', [T * 1000, np.roll(GIVEN, 1, axis=1)], ''),
        ('t,qx,qy,qz,qw', [np.arange(50) * 10, GIVEN], '--set csv.time_unit=ms'),
        ('t,Quaternion X,Quaternion Y,Quaternion Z,Quaternion W', [T, GIVEN], ''),
        ('t,ekf_qx,ekf_qy,ekf_qz,ekf_qw', [T, GIVEN], ''),
        ('t,qx,qy,qz,qw,sigma_x_deg,sigma_y_deg,sigma_z_deg', [T, GIVEN, [[1, 2, 3]] * 50], ''),
        (
            'when,q0,q1,q2,q3,a (°),b (°),c (°)',
            [T, np.roll(GIVEN, 1, axis=1), [[1, 2, 3]] * 50],
            '--columns when,q1,q2,q3,q0,a,b,c',
        ),
    ],
)
def test_columns_are_found_by_name(score, header, columns, flags):
    save('mine.csv', header, *columns)
    save('truth.csv', 't (s),truth_qx,truth_qy,truth_qz,truth_qw', T, TRUE)
    if 'time_unit' in flags:  # which is also the truth's
        save('truth.csv', 't,truth_qx,truth_qy,truth_qz,truth_qw', T * 1000, TRUE)
    found = score(f'mine.csv --truth truth.csv {flags}')
    assert found['rms_deg'] == pytest.approx(3) and found['compared'] == 50
    assert found.get('nees') == (pytest.approx(NEES) if len(columns) == 3 else None)


def test_a_truth_needs_no_configuration_whatever_else_its_file_holds(score):
    truth = 'truth_qx,truth_qy,truth_qz,truth_qw'
    save('log.csv', f't,gyro_x,sun_x,{truth}', T, T, T, TRUE)
    save('other.csv', 't,qx,qy,qz,qw', T, TRUE)
    save('both.csv', f't,qx,qy,qz,qw,{truth}', T, GIVEN, TRUE)
    for words in 'mine.csv --truth log.csv', 'mine.csv --truth other.csv', 'both.csv':
        assert score(words)['rms_deg'] == pytest.approx(3)
    for log in 'log.csv', adcs_ros.read_log('truth.csv'):
        assert adcs_ros.score(log, T, GIVEN)['rms_deg'] == pytest.approx(3)


def test_a_configuration_aligns_the_truth_as_an_explanation_suggests(score, tmp_path):
    turn = score('mine.csv --truth truth.csv')['explanations'][0]['body_turn']
    (tmp_path / 'mocap.yaml').write_text(
        json.dumps({'truth': {'mode': 'mocap', 'mocap': {'mount': turn}}})
    )
    assert score('mine.csv --truth truth.csv --config mocap.yaml')['rms_deg'] < 1e-5


@pytest.mark.parametrize(
    ('words', 'complaint'),
    [
        ('mine.csv', 'mine.csv: has no truth'),
        ('truth.csv --truth truth.csv', 'found no one set of columns'),
        ('mine.csv --truth nowhere', 'nowhere: no such file'),
        ('mine.csv --truth truth.csv --topic a', 'is not a bag'),
        ('mine.csv --truth truth.csv --truth-topic a', 'is not a bag'),
        ('mine.csv --truth truth.csv --columns t,qx', 'needs the names of'),
        ('mine.csv --truth truth.csv --columns t,a,b,c,d', 'the column a is missing'),
        ('in --truth truth.csv', 'no topic but the truth'),
        ('in --truth truth.csv --topic compass', 'attitudes are read from Imu, Quat'),
        ('in --truth truth.csv --topic mine', 'has no one topic "mine"'),
        ('in --truth truth.csv --columns t,a,b,c,d', 'takes --topic'),
    ],
)
def test_bad_input_is_named_and_writes_nothing(score, tmp_path, words, complaint):
    foreign_bags.write(tmp_path / 'in')
    with pytest.raises(adcs_ros.InputError, match=complaint):
        score(words)
    assert not (tmp_path / 'out').exists()


def test_our_own_results_score_as_their_summary_says_and_are_not_overwritten(score, tmp_path):
    write_bag(simulate(adcs_ros.load_config('orbit'), 100), tmp_path / 'bag')
    app(['estimate', 'bag', '--out', 'run'], standalone_mode=False)
    stored = (tmp_path / 'run/summary.json').read_text('utf-8')
    ours, found = json.loads(stored), score('run/estimate.csv --truth bag')
    for key in 'rms_deg', 'max_deg', 'within_3_sigma', 'settled_from', 'estimates':
        assert found[key] == pytest.approx(ours[key], rel=1e-6, abs=1e-6)
    assert not found['warnings']
    with pytest.raises(adcs_ros.InputError, match='choose another folder'):
        score('run/estimate.csv --truth bag --out run')
    assert (tmp_path / 'run/summary.json').read_text('utf-8') == stored


def test_a_live_runs_bag_is_scored_by_itself(score, tmp_path):
    shutil.copytree(Path(__file__).parents[1] / 'format_1/bag', tmp_path / 'bag')
    live, found = write_live_results(tmp_path, []), score('bag --topic estimate/settled')
    assert found['estimates'] == live['estimates']
    assert (found['rms_deg'], found['nees']) == pytest.approx(
        (live['rms_deg'], live['nees']), rel=0.1
    )


def test_the_command_prints_the_score_and_exits_with_2_for_no_overlap(score, adcs):
    done = adcs('score', 'mine.csv', '--truth', 'truth.csv', '--out', 'out')
    assert done.returncode == 0 and 'Error 3.00° RMS after the first' in done.stdout
    assert 'constant turn of 3.00° about (0, -1, 0) in body axes' in done.stderr
    save('mine.csv', 't,qx,qy,qz,qw', T + 3600, GIVEN)
    done = adcs('score', 'mine.csv', '--truth', 'truth.csv', '--out', 'out')
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert 'no overlap in time' in done.stderr and 'adding -3600 s' in done.stderr
