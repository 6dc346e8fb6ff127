"""Monte Carlo campaigns: their figures, and that nothing but the plan decides them."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from adcs_ros import estimate
from adcs_ros.analysis.accuracy import accuracy
from adcs_ros.analysis.moments import convergence_time
from adcs_ros.campaigns.found_errors import judged, pooled
from adcs_ros.campaigns.trial import alarms
from adcs_ros.campaigns.variations import CampaignPlan
from adcs_ros.configuration.loading import merge, read_layers
from adcs_ros.configuration.true_errors import TrueError
from adcs_ros.estimation.results import Condition, Event, Finding
from adcs_ros.simulation import simulate
from scenarios import MAG, changed, orbit
from waiting import wait

RUNS, FAULT = 16, 'sensors.sun.faults=[{kind: stuck, start: 900, duration: 100}]'
WORDS = ['montecarlo', '--config=camelot', '--duration=5800', f'--runs={RUNS}', f'--set={FAULT}']


def start(folder, *words):
    command = [sys.executable, '-m', 'adcs_ros', *WORDS, '--out', folder, *words]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def journal(folder):
    path = folder / 'runs.jsonl'
    return path.read_text().splitlines() if path.exists() else []


def finished(process, folder):
    said = process.communicate(timeout=200)[0]
    assert process.returncode == 0, said
    return json.loads((folder / 'summary.json').read_text().replace(str(folder), 'OUT'))


def test_a_campaign_is_the_same_on_any_workers_whatever_befalls_them(tmp_path):
    alone = finished(start(tmp_path / 'one', '--workers=1'), tmp_path / 'one')
    assert (alone['cases'][0]['runs'], alone['failures']) == (RUNS, [])

    folder = tmp_path / 'interrupted'
    with start(folder, '--workers=2') as process:
        wait(lambda: journal(folder))
        worker = Path(f'/proc/{process.pid}/task/{process.pid}/children').read_text().split()[0]
        os.kill(int(worker), signal.SIGKILL)
        wait(lambda: len(journal(folder)) >= 6)
        process.kill()
    before = journal(folder)[:6]
    with (folder / 'runs.jsonl').open('a') as cut:
        cut.write('{"case": 0, "run": 15, "val')
    assert finished(start(folder, '--workers=3'), folder) == alone
    assert journal(folder)[:6] == before and len(journal(folder)) == RUNS + 1
    with start(folder, '--seed=1') as other:
        assert 'with another seed' in other.communicate()[0]

    distributed, folder = pytest.importorskip('distributed'), tmp_path / 'cluster'
    local = {
        'host': '127.0.0.1',
        'dashboard_address': None,
        'scheduler_kwargs': {'dashboard_address': '127.0.0.1:0'},
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        process = start(folder, f'--scheduler={cluster.scheduler_address}')
        wait(lambda: journal(folder) or process.poll() is not None)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        assert len(journal(folder)) < RUNS
        assert finished(process, folder) == alone


def test_the_figures_are_those_of_the_pooled_errors_and_a_failure_costs_only_itself(adcs, tmp_path):
    by_gyro, varied = 'estimator.process=gyro', '--vary=sensors.sun.sigma=[0.012, -1]'
    done = adcs(*WORDS, '--set', by_gyro, '--runs=3', varied, '--out=out')
    assert done.returncode == 0 and 'Run 2 (sensors.sun.sigma=-1) failed' in done.stderr
    summary = json.loads((tmp_path / 'out/summary.json').read_text())
    case, plan = (
        summary['cases'][0],
        CampaignPlan.of(merge(read_layers(['camelot'], [FAULT, by_gyro])), 5800, 0, False, []),
    )
    assert (case['runs'], len(summary['failures'])) == (3, 3)

    logs = [simulate(plan.config(plan.values({}, run)), 5800).log for run in range(3)]
    assert len({tuple(log.truth.values[0]) for log in logs}) == 3
    scores = [accuracy(estimate(log), log.truth) for log in logs]
    angle = np.degrees(np.linalg.norm(np.concatenate([s.error[s.settled] for s in scores]), axis=1))
    dark = logs[0].config.world().sunlit(np.concatenate([s.t[s.settled] for s in scores])) < 0.5
    for phase, angles in (('day', angle[~dark]), ('night', angle[dark])):
        expected = [np.sqrt(np.mean(angles**2)), *np.percentile(angles, [50, 68, 95, 99])]
        assert list(case['errors'][phase].values()) == pytest.approx(expected, rel=0.025)
    assert case['errors']['day']['p95_deg'] < case['errors']['night_3']['p95_deg']
    assert case['nees'] == pytest.approx(np.mean([s.nees for s in scores]))
    assert case['detection_delay_s']['sun stuck']['p95'] < 10 and case['convergence_s']['p95'] < 30


def test_alarms_are_matched_with_their_faults():
    faults = [{'kind': 'noisy', 'start': 100, 'duration': 50}, {'kind': 'stuck', 'start': 700}]
    config = changed(orbit(), sensors={'mag': MAG | {'faults': faults}})
    story = [
        (20, 'mag', 'NOISY'), (21, 'mag', 'BIASED'), (40, 'mag', 'OK'),
        (103, 'mag', 'NOISY'), (110, 'gyro', 'BIASED'), (170, 'mag', 'OK'),
        (500, 'sun', 'ECLIPSED'),
    ]  # fmt: skip
    isolated = (20, 21, 103)  # once without a cause, and once for the first fault
    events = [Event(1000 + t, name, Condition[word], t in isolated, '') for t, name, word in story]
    assert alarms(config, events, 1000, 900) == {
        'faults': [{'fault': 'mag noisy', 'delay_s': 3}, {'fault': 'mag stuck', 'delay_s': None}],
        'false_alarms': 2,
        'false_isolations': 1,
    }


def test_findings_are_judged_by_the_true_errors():
    errors = [
        TrueError('mag', 'mount', [0.01, 0.02, 0.03]),
        TrueError('gyro', 'varies_with', [1, 2, 3], 'board'),
        TrueError('gyro', 'varies_with', [7, 8, 9], 'heater'),
    ]
    mount = Finding('mag', 'mount', [0.011, 0.02, 0.027], [0.001] * 3, 'rad', '')
    slope = Finding('gyro', 'varies_with', [7, 8, 10], [1] * 3, 'rad/s per unit of heater', '')
    clock = Finding('orbit', 'time_offset', 5.0, 1.0, 's', '')
    runs = [judged(found, errors) for found in ([mount, slope], [mount, clock], [], [])]
    assert [f['sigmas_off'] for f in runs[0]['findings']] == [[1, 0, -3], [0, 0, 1]]
    together = pooled([*runs, {'run': 'of an older release'}])
    assert (together['within_2_sigma'], together['runs_with_a_false_one']) == (0.7, 0.25)
    assert {label: list(n.values()) for label, n in together['by_error'].items()} == {
        'gyro varies_with board': [4, 0, 0, None],
        'gyro varies_with heater': [4, 1, 0, 1],
        'mag mount': [4, 2, 0, 2 / 3],
        'orbit time_offset': [0, 1, 1, 0],
    }


def test_a_campaign_says_whether_a_drawn_error_was_found(adcs, tmp_path):
    words = ['--runs=2', '--duration=1500', '--vary=truth.errors.hard_iron=[0, 1e-5]']
    done = adcs('montecarlo', *words, '--workers=1', '--out=out')
    clean, rough = json.loads((tmp_path / 'out/summary.json').read_text())['cases']
    assert 'mag hard_iron' not in clean['findings']['by_error']
    iron = rough['findings']['by_error']['mag hard_iron']
    assert (iron['present'], iron['found']) == (2, 2) and iron['within_2_sigma'] >= 0.5
    assert clean['false_isolations_per_10_hours'] == 0
    assert 'a false finding in 0 % of the runs' in done.stdout
    assert 'mag hard_iron' in (tmp_path / 'out/report.html').read_text('utf-8')


def test_passing_through_the_right_attitude_is_no_convergence():
    angle = np.array([9, 9, 0.1, 9, 9, *[0.1] * 10])
    assert convergence_time(np.arange(15.0), angle, 0.1) == 5
    assert convergence_time(np.arange(14.0), angle[:-1], 0.1) is None
