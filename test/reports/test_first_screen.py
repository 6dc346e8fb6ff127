"""The four answers of a report, `compare`'s ranking, and the folders that results go into."""

import dataclasses
import functools
import json
import math
import shlex
import sys

import numpy as np
import pytest

import adcs_ros
import pages
from adcs_ros import InputError
from adcs_ros.analysis.course import Course
from adcs_ros.analysis.estimates import replay_log
from adcs_ros.analysis.impacts import impact_deg
from adcs_ros.cli.main import app
from adcs_ros.estimation.results import Estimates, Finding
from adcs_ros.geometry.quaternions import difference_body, from_rotation_vector, multiply
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings.candidate_topics import Track
from adcs_ros.reports import invocation
from adcs_ros.reports.outputs import write_results
from adcs_ros.simulation import simulate
from scenarios import GYRO, MAG, SUN, changed, orbit

SENSORS = {'gyro': GYRO | {'rate': 2}, 'mag': MAG | {'rate': 2}, 'sun': SUN | {'rate': 2}}
UNGUARDED = {'self_calibration': False, 'adaptive': False, 'fault_handling': False}
IRON = [4e-6, -3e-6, 2e-6]


@functools.cache
def sound():
    return simulate(orbit(SENSORS), 400).log


def blind(log=None, **streams):
    """With no truth, and with other values for some sensors."""
    log = log or sound()
    own = {name: Samples(log.sensors[name].t, values) for name, values in streams.items()}
    return dataclasses.replace(log, truth=None, sensors=log.sensors | own)


def with_iron():
    return blind(mag=sound().sensors['mag'].values + IRON)


@pytest.fixture
def here(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, in a folder with a log that has no truth."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr('sys.argv', ['adcs'])  # which the commands that it suggests begin with

    def save(log):
        table = np.column_stack([log.sensors['gyro'].t, *(log.sensors[n].values for n in SENSORS)])
        header = ','.join(['t', *(f'{name}_{axis}' for name in SENSORS for axis in 'xyz')])
        np.savetxt('log.csv', table, delimiter=',', header=header, comments='')
        (tmp_path / 'lab.yaml').write_text(log.config.to_yaml(), 'utf-8')

    def run(line):
        for command in line.split(' && '):
            app(shlex.split(command.removeprefix('adcs ')), standalone_mode=False)
        return capsys.readouterr().out

    save(sound())
    run.save, run.summary = (
        save,
        lambda name: json.loads((tmp_path / name / 'summary.json').read_text()),
    )
    return run


def test_sound_sensors_are_trusted_and_a_filter_that_is_surely_wrong_is_not():
    assert adcs_ros.estimate(blind()).trust['verdict'] == 'good'
    assert adcs_ros.estimate(with_iron()).trust['verdict'] == 'good'
    unguarded = changed(sound().config, estimator=UNGUARDED)
    assert adcs_ros.estimate(blind(), unguarded).trust['verdict'] == 'good'
    wrong = adcs_ros.estimate(with_iron(), unguarded)
    assert adcs_ros.score(sound(), wrong.t, wrong.q, wrong.sigma)['nees'] > 100
    assert wrong.trust['verdict'] == 'bad' and 'mag' in ' '.join(wrong.trust['reasons'])
    assert 'self_calibration=true' in wrong.summary['next_steps'][0]['commands'][0]


def test_a_gyro_alone_is_not_said_to_have_settled():
    alone = changed(sound().config, sensors={'mag': None, 'sun': None})
    result = adcs_ros.estimate(blind(), alone)
    shown = result._repr_html_()
    assert result.trust['verdict'] == 'bad' and 'hardly turned' not in shown
    assert 'did not settle' in shown and 'Add a sensor' in shown


def test_a_fault_is_a_stretch_to_distrust_and_the_cause_of_the_worst_moment():
    stuck = {'sun': {'faults': [{'kind': 'stuck', 'start': 20, 'duration': 100}]}}
    summary = adcs_ros.estimate(
        blind(simulate(changed(sound().config, sensors=stuck), 400).log)
    ).summary
    (stretch,) = [one for one in summary['trust']['stretches'] if 'sun was stuck' in one['reason']]
    span = np.subtract([stretch['start'], stretch['end']], summary['start'])
    assert summary['trust']['verdict'] == 'doubtful' and span == pytest.approx([20, 120], abs=12)
    assert summary['worst']['cause'] == 'fault'


def test_an_eclipse_is_the_cause_where_nothing_is_wrong():
    log = simulate(orbit({name: one | {'rate': 0.5} for name, one in SENSORS.items()}), 5400).log
    summary = adcs_ros.estimate(blind(log)).summary
    assert (summary['trust']['verdict'], summary['worst']['cause']) == ('good', 'eclipse')
    assert log.config.world().sunlit(np.array([summary['worst']['t']]))[0] == 0


def test_the_commands_that_it_gives_mend_a_unit_and_an_iron(here):
    here.save(blind(gyro=np.degrees(sound().sensors['gyro'].values)))
    here('estimate log.csv --config lab.yaml --set estimator.self_calibration=false --out unit')
    assert here.summary('unit')['trust']['verdict'] == 'bad'
    here(*here.summary('unit')['next_steps'][0]['commands'])
    assert here.summary('unit/mended')['trust']['verdict'] == 'good'

    here.save(with_iron())
    said = here("estimate log.csv --config lab.yaml --out 'an iron'")
    (step,) = here.summary('an iron')['next_steps']
    assert all(f'  {command}\n' in said for command in step['commands'])
    here(' && '.join(step['commands']))
    assert not here.summary('an iron/calibrated')['findings']


def test_a_command_begins_as_the_user_began_it(monkeypatch, request):
    monkeypatch.chdir(request.config.rootpath)
    for started, typed in ('-c', './adcs'), ('/usr/bin/adcs', 'adcs'):
        monkeypatch.setattr(sys, 'argv', [started])
        assert invocation.typed('check') == f'{typed} check'


@pytest.mark.parametrize(
    ('kind', 'value', 'spoil'),
    [
        ('hard_iron', IRON, lambda log: log.sensors['mag'].values + IRON),
        ('time_offset', 0.5, lambda log: np.roll(log.sensors['mag'].values, 1, axis=0)),
        (
            'soft_iron',
            [0.04, 0, 0, 0, 0, 0, 0, 0, -0.04],
            lambda log: log.sensors['mag'].values * [1.04, 1, 0.96],
        ),
    ],
)
def test_a_findings_impact_is_about_the_turn_that_it_gives_the_field(kind, value, spoil):
    log, field = sound(), spoil(sound())
    true = log.sensors['mag'].values
    turn = np.arctan2(np.linalg.norm(np.cross(true, field), axis=1), (true * field).sum(axis=1))
    course = Course.of(log, adcs_ros.estimate(log))
    found = impact_deg(Finding('mag', kind, value, value, '', ''), blind(mag=field), course)
    assert 0.8 < found / math.degrees(np.median(turn)) < 2.5


def test_the_headline_leads_with_what_is_judged_and_says_what_it_leaves_out(tmp_path):
    log = dataclasses.replace(
        sound(), config=changed(sound().config, requirements={'knowledge_deg': 0.5})
    )
    replay = functools.partial(replay_log, log, None, False)
    theirs = Samples(
        log.truth.t, multiply(log.truth.values, from_rotation_vector([0, 0, math.radians(0.81)]))
    )
    for name in 'software', 'reset':
        (tmp_path / name).mkdir()
    write_results(tmp_path / 'software', log, replay, {'software': Track(theirs)})

    whole = adcs_ros.estimate(log)
    later = {name: one[one.t >= whole.t[400]] for name, one in log.sensors.items()}
    later['sun'] = later['sun'][10:]
    rows = np.vstack(
        [whole.rows[:400], adcs_ros.estimate(dataclasses.replace(log, sensors=later)).rows]
    )
    summary = write_results(
        tmp_path / 'reset',
        sound(),
        lambda keep: dataclasses.replace(whole, rows=keep(Estimates(rows)).rows),
        live={},
    )[0]
    error = np.degrees(np.linalg.norm(difference_body(Estimates(rows).q, log.truth.values), axis=1))
    assert summary['whole_run_rms_deg'] == pytest.approx(np.sqrt(np.mean(error**2)), rel=1e-4)
    assert summary['rms_deg'] > 5 * summary['rms_without_resets_deg']
    assert summary['worst']['cause'] == 'reset'

    with pages.browser() as show:
        page = show(tmp_path / 'software/report.html')
        assert (
            page.locator('h1.failed')
            .inner_text()
            .startswith(
                'FAILS on knowledge. Flight software: error 0.810° RMS after the first 40 s'
            )
        )
        assert page.locator('section.bad .fails').inner_text().startswith('Knowledge FAILS: 0.81°')
        page = show(tmp_path / 'reset/report.html')
        title = page.locator('h1').inner_text()
        assert (
            f'after the first 40 s ({summary["whole_run_rms_deg"]:#.3g}° over the whole run)'
            in title
        )
        assert title.endswith('with 1 reset')
        assert 'was reset at 200 s' in page.locator('.adcs-answers').inner_text()
        cards = page.locator('.adcs-answers').bounding_box()
        assert page.locator('.adcs-answers h2').count() == 4 and cards['y'] + cards['height'] < 800


def test_with_no_truth_the_best_prediction_wins_and_a_tie_has_no_winner(here, tmp_path):
    sure = 'sensors.gyro={noise_density: 1e-8, bias_sigma: 1e-8}'
    sure += ' estimator.adaptive=false estimator.fault_handling=false'
    here(
        f"compare log.csv --config lab.yaml --variant '{sure}' --variant sensors.mag=null --out out"
    )
    found = here.summary('out')
    given, overconfident, one_eyed = found['variants']
    assert overconfident['sigma_deg'] < given['sigma_deg'] and found['winner'] == 'as given'
    assert (
        min(one['prediction_miss_deg'] for one in (overconfident, one_eyed))
        > 1.3 * given['prediction_miss_deg']
    )

    said = here('compare log.csv --config lab.yaml --variant estimator.filter=usque --out out')
    assert 'No winner' in said and here.summary('out')['winner'] is None
    folders = sorted(path.name for path in (tmp_path / 'out').iterdir() if path.is_dir())
    assert folders == ['1_as_given', '2_estimator.filter_usque']


def test_no_command_replaces_the_results_of_another(here, tmp_path):
    small = (
        '--config lab.yaml --set requirements.knowledge_deg=9 --runs 1 --duration 20 --workers 1'
    )
    commands = {
        'verify': f'verify {small} --vary sensors.sun.sigma=[0.02]',
        'campaign': f'montecarlo {small}',
        'run': 'estimate log.csv --config lab.yaml',
        'compared': 'compare log.csv --config lab.yaml --variant estimator.gate=6',
    }
    for name, command in commands.items():
        here(f'{command} --out {name}')
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob('*')}
    for name, command in commands.items():
        for other in set(commands) - {name}:
            with pytest.raises(InputError, match=f'{other} holds other results'):
                here(f'{command} --out {other}')
    assert before == {path: path.stat().st_mtime_ns for path in tmp_path.rglob('*')}

    repeat = here.summary('verify')['requirements']['knowledge']['command']
    here(repeat)
    said = here(f'{commands["verify"]} --out verify')
    assert 'run 1 (sensors.sun.sigma=0.02)' in said and 'verify/earlier_1' in said
    assert (
        not (tmp_path / 'verify/run_1').exists()
        and (tmp_path / 'verify/earlier_1/run_1/bag').exists()
    )
    assert 'Knowledge passes' in here(repeat)
