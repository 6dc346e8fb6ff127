"""The commands that need no ROS, as a user runs them."""

import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import adcs_ros
import foreign_bags
from adcs_ros.benchmarks import fresh_clone
from adcs_ros.cli.bench import bench
from adcs_ros.simulation import simulate, write_bag

FAULT = 'sensors.mag.faults=[{kind: noisy, start: 60, duration: 30}]'


@pytest.fixture
def replayed(adcs, tmp_path):
    assert (
        adcs(
            'simulate', '--config', 'orbit', '--set', FAULT, '--duration', 150, '--out', '<b>'
        ).returncode
        == 0
    )
    done = adcs('estimate', '<b>/bag', '--out', 'out')
    assert done.returncode == 0, done.stderr
    return done, tmp_path / 'out'


def test_simulate_then_estimate_gives_the_results(replayed, tmp_path):
    done, out = replayed
    table = np.genfromtxt(out / 'estimate.csv', delimiter=',', names=True)
    assert table.dtype.names[:8] == ('t', 'qx', 'qy', 'qz', 'qw', 'sigma_x', 'sigma_y', 'sigma_z')
    config = adcs_ros.load_config(out / 'config.yaml')
    log = adcs_ros.read_log(tmp_path / '<b>/bag', config)
    result = adcs_ros.estimate(log, config)
    assert np.array_equal(
        np.array(table.tolist())[:, :8], np.column_stack([result.t, result.q, result.sigma])
    )

    summary = json.loads((out / 'summary.json').read_text())
    error = (Rotation.from_quat(result.q).inv() * Rotation.from_quat(log.truth.values)).magnitude()
    settled = error[result.t >= summary['settled_from']]
    assert summary['rms_deg'] == pytest.approx(np.degrees(np.sqrt(np.mean(settled**2))))
    assert (summary['format'], summary['sensors']['gyro']['received'], len(settled)) == (
        1,
        1501,
        1351,
    )
    event = summary['events'][0]
    assert (event['sensor'], event['condition'], event['isolated']) == ('mag', 'noisy', True)
    assert 60 < event['t'] - summary['start'] < 63
    assert 'mag was noisy: its samples scatter' in done.stdout


def test_smoothing_lowers_the_error(replayed, adcs):
    assert adcs('estimate', '<b>/bag', '--smooth', '--out', 'out/smooth').returncode == 0
    filtered, smoothed = (
        json.loads((replayed[1] / name).read_text())['rms_deg']
        for name in ('summary.json', 'smooth/summary.json')
    )
    assert smoothed < 0.8 * filtered


def test_estimate_says_what_it_chose_and_imports_no_ros(tmp_path):
    script = "import sys; sys.modules['rclpy'] = None; from adcs_ros.cli.main import main; main()"
    bag = foreign_bags.write(tmp_path / 'in.bag', 'ros1')
    done = subprocess.run(
        [sys.executable, '-c', script, 'estimate', bag, '--out', tmp_path / 'out'],
        capture_output=True,
        text=True,
        check=True,
    )
    assert 'magnetometer on /rig/compass' in done.stdout


@pytest.mark.parametrize(
    ('words', 'message'),
    [
        ('estimate nowhere --out out', 'nowhere: no such file'),
        ('estimate in --config none.yaml --out out', 'none.yaml: no such file'),
        ('estimate in --set estimator.gait=4 --out out', 'the nearest valid one is "gate"'),
        ('estimate in --set oops --out out', 'expected section.key=value'),
        ('estimate in --out config.yaml', 'cannot be the output folder'),
        ('estimate in --out .', 'config.yaml would be overwritten'),
        ('simulate --config imu --out out', 'without a simulated truth'),
        ('simulate --config orbit --duration 1e12 --out out', 'shorten it'),
        ('run --config config.yaml', 'needs sensors'),
        ('run --config imu --duraton 5', 'unknown argument "--duraton"'),
        ('play config.yaml', 'is not a bag'),
        ('run --config imu --only radar', 'has no node "radar"'),
        ('reproduce sputnik', 'there are camelot'),
        ('bench quickly', 'there are steps'),
        ('montecarlo --vary truth.seed=3', 'expected KEY=[one, another]'),
        ('montecarlo --vary sensors.mag.sigam=[1]', 'is "sigma"'),
        ('montecarlo --vary estimator.gate=normal(5)', 'needs two fitting numbers'),
        ('montecarlo --config imu', 'needs a simulated truth'),
        ('calibrate gyro in --out config.yaml', 'would be overwritten'),
        ('exec no-such-program', 'No such file'),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(adcs, tmp_path, words, message):
    foreign_bags.write(tmp_path / 'in')
    (tmp_path / 'config.yaml').write_text('estimator: {}\n')
    done = adcs(*words.split())
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert message in done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ['config.yaml', 'in']


def test_exec_passes_on_flags_and_the_exit_code_and_keeps_dds_local(adcs, monkeypatch):
    monkeypatch.delenv('ROS_AUTOMATIC_DISCOVERY_RANGE')
    done = adcs('exec', 'sh', '-c', 'echo $ROS_AUTOMATIC_DISCOVERY_RANGE; exit 7')
    assert (done.returncode, done.stdout) == (7, 'LOCALHOST\n')


def test_bench_reports_each_peer(adcs, tmp_path):
    assert 'ahrs EKF' in adcs('bench', 'steps', '--out', 'out').stdout
    rows = json.loads((tmp_path / 'out/bench.json').read_text())['rows']
    assert {row['peer'] for row in rows} == {'ahrs EKF', 'vqf', 'ahrs UKF', 'no self-calibration'}
    assert all(row['ratio'] == row['theirs'] / row['ours'] for row in rows)
    goals = {(row['work'], row['peer']): row['goal'].partition(' ')[2] for row in rows}
    assert goals.items() >= {
        (('The preset orbit, a step', 'ahrs EKF'), '≥ 15'),
        (('orbit_realistic, a step', 'ahrs EKF'), '≥ 3'),
        (('Every error, by the gyro, a step', 'ahrs EKF'), '≥ 10'),
        (('MEKF in orbit, by the gyro, a step', 'ahrs EKF'), '≥ 50'),
        (('MEKF in a room, a step', 'vqf'), '≥ 1'),
    }


def test_bench_leaves_the_set_up_out_where_there_is_no_checkout(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(fresh_clone, '_ROOT', tmp_path)
    bench(['set_up'])
    assert 'set_up is left out, since it needs a git checkout' in capsys.readouterr().err


def test_the_celestial_angles_are_those_of_the_z_axis(replayed):
    table = np.genfromtxt(replayed[1] / 'estimate.csv', delimiter=',', names=True)
    angles = np.column_stack([table['z_ra'], np.pi / 2 - table['z_dec'], table['z_roll']])
    q = np.column_stack([table[f'q{axis}'] for axis in 'xyzw'])
    assert (
        Rotation.from_euler('ZYZ', angles).inv() * Rotation.from_quat(q)
    ).magnitude().max() < 1e-9


@pytest.mark.parametrize(('encoding', 'degrees'), [('', b' deg RMS'), ('latin-1', b'\xb0 RMS')])
def test_a_locale_without_our_signs_loses_nothing(tmp_path, encoding, degrees):
    """Nor is any file opened in the locale's encoding, which would be a warning."""
    ascii_only = {'LC_ALL': 'C', 'PYTHONUTF8': '0', 'PYTHONCOERCECLOCALE': '0'}
    variables = os.environ | ascii_only | {'PYTHONIOENCODING': encoding}

    def adcs(*words):
        command = [sys.executable, '-X', 'warn_default_encoding', '-m', 'adcs_ros', *words]
        done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True)
        assert done.returncode == 0, done.stderr
        assert not re.search(rb'adcs_ros/\S+: EncodingWarning', done.stderr)
        return done.stdout

    write_bag(simulate(adcs_ros.load_config('orbit'), 20), tmp_path / 'bag')
    (tmp_path / 'bag').rename(tmp_path / 'März')
    said = adcs('estimate', 'März', '--set', 'csv.time=Zeit (µs)', '--out', 'größe')
    assert degrees in said and b'inside 3 sigma' in said and 'größe/report'.encode() in said
    assert 'März: 201 estimates' in (tmp_path / 'größe/report.html').read_text('utf-8')
    assert adcs_ros.load_config(tmp_path / 'größe/config.yaml').csv.time == 'Zeit (µs)'
    if not encoding:
        (tmp_path / 'é.yaml').write_text('estimator: {filter: triad}  # 3σ', 'utf-8')
        assert degrees in adcs('compare', 'März', '--variant', 'é.yaml', '--out', 'both')
        assert '"name":"é.yaml"' in (tmp_path / 'both/report.html').read_text('utf-8')


def test_an_overlay_with_nothing_to_simulate_is_told_what_it_lacks(adcs):
    done = adcs('simulate', '--config', 'cage_sweep', '--out', 'out')
    assert done.returncode == 2 and 'the configuration under it is missing' in done.stderr


def test_a_long_name_widens_the_checks_column(adcs, request):
    said = adcs(
        'check', '--config', 'orbit', '--config', request.config.rootpath / 'examples/flight.yaml'
    ).stdout
    assert {len(name) for name in re.findall(r'(?m)^\w+ +(?=ok)', said)} == {
        len('wheels_momentum ')
    }


def test_hints_begin_as_the_checkouts_script_and_quote_their_paths(tmp_path, request):
    def said(*words):
        command = [sys.executable, '-c', 'from adcs_ros.cli.main import main; main()', *words]
        done = subprocess.run(command, cwd=request.config.rootpath, capture_output=True, text=True)
        return done.stdout + done.stderr

    lab = tmp_path / 'my lab'
    skips = [f'--skip={step}' for step in ('gyro', 'mag', 'cage', 'clock', 'lab', 'sensors')]
    done = said('commission', '--config', 'table_realistic', '--out', lab, *skips)
    assert f"Next: ./adcs run --config '{lab}'" in done
    assert './adcs commission --out' in (lab / 'report.html').read_text('utf-8')
    record = lab / 'commission.json'
    record.write_text(record.read_text().replace('"skipped"', '"failed"'))
    assert f"./adcs commission --out '{lab}'" in said('check', '--config', lab)
    assert 'see ./adcs play --help' in said('play', 'bag', 'stray')
    assert "Try './adcs estimate --help'" in said('estimate')
