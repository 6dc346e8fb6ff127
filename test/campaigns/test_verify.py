"""Requirements judged on motions whose figures are known, and `adcs verify` on the example."""

import json
import shlex
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from typer.testing import CliRunner

from adcs_ros import InputError, load_config, read_log
from adcs_ros.analysis.accuracy import Accuracy
from adcs_ros.analysis.judging import judge
from adcs_ros.cli.main import app
from adcs_ros.numerics.samples import Samples
from scenarios import SUNSET, changed, log_of, orbit

EXAMPLES = Path(__file__).parents[2] / 'examples'
T = np.arange(10001) / 10


def judged(requirements, turns=None, error_deg=None, config=None):
    """Of a body with those attitudes, whose estimate has that error; NaN for no estimate."""
    config = changed(config or orbit(), requirements=requirements)
    t, knowledge = config.start_date() + T, None
    if error_deg is not None:
        given = ~np.isnan(error_deg)
        error = np.outer(np.radians(error_deg[given]), [0.6, 0, 0.8])
        knowledge = Accuracy.of(t[given], error, error * np.nan, error[:, 0], t[0])
    truth = Samples(t, (turns or Rotation.identity(len(t))).as_quat())
    return {one.name: one for one in judge(log_of(config, truth), knowledge)}


def test_knowledge_is_the_rms_after_settling_and_silence_does_not_pass():
    error = np.where(T < 100, 90.0, np.where(T < 550, 1.0, 2.0))
    found = judged({'knowledge_deg': 2}, error_deg=error)['knowledge']
    assert found.passed and found.margin == pytest.approx(2 - 2.5**0.5, 1e-3)
    assert not judged({'knowledge_deg': 2, 'settling_s': 90}, error_deg=error)['knowledge'].passed
    shy = judged({'knowledge_deg': 2}, error_deg=np.where(T < 545, 0.1, np.nan))['knowledge']
    assert not shy.passed and 'only 50% of the time' in shy.sentence()
    assert not judged({'knowledge_deg': 2})['knowledge'].passed


def test_pointing_is_the_angle_from_the_boresight_to_each_kind_of_target():
    turned = Rotation.from_euler('zy', np.tile([40, 3], (len(T), 1)), degrees=True)
    inertial = {'pointing_deg': 5, 'target': 'inertial'}
    assert judged(inertial | {'direction': [0, 0, 2]}, turned)['pointing'].value == pytest.approx(3)
    whole = judged(inertial | {'attitude': [0, 0, 0, -1]}, turned)['pointing']
    assert whole.value == pytest.approx(np.degrees(turned[0].magnitude())) and not whole.passed

    config = orbit()
    t, space = config.start_date() + T, config.world()
    for target, towards in (('nadir', space.nadir(t)), ('sun', space.sun(t))):
        axis = np.cross([1, 0, 0], towards)
        short = (np.arccos(towards[:, 0]) - np.radians(2)) / np.linalg.norm(axis, axis=1)
        asked = {'pointing_deg': 1, 'target': target, 'boresight': [1, 0, 0]}
        found = judged(asked, Rotation.from_rotvec(axis * short[:, None]))['pointing']
        assert found.margin == pytest.approx(-1)
    dark = judged(asked, config=orbit(truth={'start': SUNSET}))['pointing']
    assert not dark.passed and 'shadow' in dark.remark


@pytest.mark.parametrize('late_deg_s', [0.3, 360])
def test_the_rate_is_the_highest_in_the_second_half(late_deg_s):
    rate = np.where(T < 490, 20.0, np.where(T < 900, 0.1, late_deg_s))
    turns = Rotation.from_rotvec(np.outer(np.cumsum(rate) / 10, [0, 0.6, 0.8]), degrees=True)
    assert judged({'rate_deg_s': 0.5}, turns)['rate'].value == pytest.approx(late_deg_s, 1e-4)


@pytest.mark.parametrize(
    ('duration', 'back_at', 'seconds'), [(100, 440, 40), (None, 440, 140), (100, 2000, None)]
)
def test_recovery_counts_until_the_error_is_back_for_good(duration, back_at, seconds):
    fault = {'kind': 'stuck', 'start': 300, 'duration': duration}
    config = changed(orbit(), sensors={'sun': {'faults': [fault]}})
    error = np.where((T > 305) & (back_at > T) & (abs(T - 415) > 5), 10.0, 0.5)
    found = judged({'knowledge_deg': 1, 'recovery_s': 200}, error_deg=error, config=config)
    assert found['recovery'].value == pytest.approx(seconds)
    assert found['knowledge'].passed == found['recovery'].passed == (seconds is not None)


@pytest.fixture
def verify(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(
        app, ['verify', '--out=out', '--workers=1', *map(str, words)], catch_exceptions=False
    )


def test_the_python_example_passes_and_with_a_sign_flipped_it_fails(verify, adcs, tmp_path):
    program, source = tmp_path / 'flight.py', (EXAMPLES / 'flight.py').read_text()
    words = ['--config=orbit', '--config', EXAMPLES / 'flight.yaml', '--runs=1', '--duration=600']
    words += ['--set=truth.angular_velocity=[0.025, 0, 0]', '--set=requirements.settling_s=450']
    words += ['--set=sensors.sun.faults=[{kind: silent, start: 300, duration: 20}]']
    words += ['--software', shlex.join([sys.executable, str(program)])]

    def outcome(text):
        program.write_text(text)
        done = verify(*words)
        cases = ElementTree.parse(tmp_path / 'out/junit.xml').findall('testsuite/testcase')
        assert len(cases) == 4 and 'Pointing' in (tmp_path / 'out/report.html').read_text()
        return done.exit_code, [c.get('name') for c in cases if c.find('failure') is not None]

    assert outcome(source) == (0, [])
    code, failed = outcome(source.replace('error, BANDWIDTH**2', 'error, -(BANDWIDTH**2)'))
    assert code == 1 and 'pointing' in failed and 'knowledge' not in failed

    worst = json.loads((tmp_path / 'out/summary.json').read_text())['requirements']['pointing']
    assert adcs(*shlex.split(worst['command'])[1:]).returncode == 0
    again = judge(read_log(tmp_path / 'out/run_1/bag'), None)[1]
    assert again.value == pytest.approx(worst['value'], 1e-6) and again.value > 90


def test_without_software_our_estimator_is_judged_and_the_worst_run_is_named(verify, tmp_path):
    words = '--config=orbit', '--set=requirements.knowledge_deg=1', '--duration=60', '--runs=2'
    done = verify(*words, '--vary=sensors.gyro.noise_density=[1e-4, 0.1]')
    found = json.loads((tmp_path / 'out/summary.json').read_text())['requirements']['knowledge']
    assert done.exit_code == 1 and found['failed_runs'] == 2 and found['margin'] < 0
    assert 'noise_density=0.1' in found['command'] and found['command'] in done.output


def test_a_cluster_gives_the_same_verdict(verify, tmp_path):
    distributed = pytest.importorskip('distributed')
    words = ['--config=orbit', '--set=requirements.knowledge_deg=2', '--duration=5', '--runs=2']
    words += ['--software', shlex.join([sys.executable, str(EXAMPLES / 'flight.py')])]
    assert verify(*words).exit_code == 0
    here = (tmp_path / 'out/summary.json').read_text()
    local = {
        'host': '127.0.0.1',
        'protocol': 'tcp://',
        'scheduler_kwargs': {'dashboard_address': '127.0.0.1:0'},
    }
    with distributed.LocalCluster(
        n_workers=1, processes=False, dashboard_address=None, **local
    ) as cluster:
        assert verify(*words, f'--scheduler={cluster.scheduler_address}').exit_code == 0
    assert (tmp_path / 'out/summary.json').read_text() == here


def test_software_that_dies_fails_with_its_last_words(verify, tmp_path):
    words = '--config=orbit', '--set=requirements.rate_deg_s=100', '--duration=5', '--runs=1'
    assert verify(*words, '--software', 'echo "<oops\033>" >&2; exit 4').exit_code == 1
    failure = ElementTree.parse(tmp_path / 'out/junit.xml').find('testsuite/testcase/failure')
    assert 'exited with status 4' in failure.text and '<oops?>' in failure.text


@pytest.mark.parametrize(
    ('setting', 'complaint'),
    [
        ('truth.seed=1', 'nothing to verify'),
        ('requirements={}', 'needs knowledge_deg'),
        ('requirements={pointing_deg: 1, target: inertial}', 'needs direction or attitude'),
        ('requirements={recovery_s: 1, knowledge_deg: 1}', 'needs a fault'),
        ('requirements={rate_deg_s: 1, settling_s: 6000}', 'raise --duration'),
    ],
)
def test_what_no_run_could_pass_is_refused_at_once(verify, setting, complaint):
    with pytest.raises(InputError, match=complaint):
        verify('--config=orbit', '--set', setting)


def test_no_configuration_can_name_a_program():
    for setting in 'software=ls', 'requirements.software=ls', 'candidates.software.command=ls':
        with pytest.raises(InputError, match='unknown key'):
            load_config('orbit', overrides=[setting])
