"""Every kind of report, drawn in a real browser."""

import dataclasses
import functools
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from adcs_ros import load_config
from adcs_ros.analysis.estimates import replay_log
from adcs_ros.geometry.quaternions import from_rotation_vector, multiply
from adcs_ros.numerics.samples import Samples
from adcs_ros.papers import tally
from adcs_ros.papers.study import TableRow
from adcs_ros.reports.outputs import write_results
from adcs_ros.simulation import simulate, write_bag
from pages import unpacked
from scenarios import GYRO, MAG, SUN, changed, orbit

HOSTILE = '<img src=x onerror="document.title=1">&lt;'
FLAGS = (
    '--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking '
    '--disable-component-update --disable-sync --dump-dom --enable-logging=stderr'
)


@pytest.fixture
def draw(tmp_path):
    """The page as the browser has it, without its scripts. Every figure must have been drawn."""

    def dom(report):
        if not (chromium := shutil.which('chromium')):
            pytest.skip('chromium is not installed')
        words = [
            *FLAGS.split(),
            *['--no-sandbox'] * (os.geteuid() == 0),
            f'--user-data-dir={tmp_path}/browser',
        ]
        done = subprocess.run(
            [chromium, *words, report.as_uri()], capture_output=True, text=True, timeout=120
        )
        page = re.sub(r'<script.*?</script>', '', done.stdout, flags=re.S)
        assert 'Uncaught' not in done.stderr
        assert (
            page.count('<div class="js-plotly-plot"')
            == done.stdout.count('<script class="figure"')
            > 0
        )
        assert not re.search(r'<(img|link rel="stylesheet"|iframe|a [^>]*href="http)', page)
        return page

    return dom


def figures(report):
    return [
        json.loads(text)
        for text in re.findall(r'application/json">(.*?)</script>', report.read_text('utf-8'))
    ]


def test_a_days_report_is_small_keeps_a_spike_and_keeps_text_as_text(tmp_path, draw):
    fault = {'faults': [{'kind': 'stuck', 'start': 40_000, 'duration': 900}]}
    log = simulate(orbit({'gyro': GYRO | {'rate': 5}, 'mag': MAG | fault, 'sun': SUN}), 86400).log
    truth = log.truth.values.copy()
    truth[300_001] = truth[300_101]
    log = dataclasses.replace(
        log, name=HOSTILE, notes=[HOSTILE], warnings=[HOSTILE], truth=Samples(log.truth.t, truth)
    )
    summary, review, scored = write_results(
        tmp_path, log, functools.partial(replay_log, log, None, False)
    )
    with (tmp_path / 'estimate.csv').open() as table:
        assert sum(1 for _ in table) - 1 == summary['estimates'] == 432_001
    assert len(review.story.result) < 100  # the rest of the rows are not in memory
    report = tmp_path / 'report.html'
    assert report.stat().st_size < 10e6
    error = figures(report)[1]
    spike = np.degrees(np.abs(scored.error[300_001]).max())
    assert spike > 20 and max(
        np.abs(unpacked(report, line[side])).max()
        for line in error['data'][2::3]
        for side in ('low', 'y')
    ) == pytest.approx(spike, rel=1e-4)
    shades = [shape['fillcolor'] for shape in error['layout']['shapes']]
    assert shades.count('#8a94a6') >= 15 and '#d01c1c' in shades
    page = draw(report)
    assert 'this is its envelope: the least and the greatest value of each 4.4 s' in page
    assert page.count('&lt;img src=x') == 3 and re.search(r'<h1>Error \S+° RMS', page)


def test_a_comparison(adcs, tmp_path, draw):
    write_bag(simulate(load_config('orbit'), 120), tmp_path / 'bag')
    (tmp_path / '<a href="http:x">y.yaml').write_text('estimator: {filter: triad}')
    variants = [
        '<a href="http:x">y.yaml',
        'estimator.filter=usque sensors.mag={fuse: false, sigma: 1}',
    ]
    done = adcs('compare', 'bag', '--out', 'out', *(f'--variant={text}' for text in variants))
    assert done.returncode == 0, done.stderr
    given, triad, fewer = json.loads((tmp_path / 'out/summary.json').read_text())['variants']
    assert (
        given['rms_deg'] < min(triad['rms_deg'], fewer['rms_deg']) and 'mag' not in fewer['sensors']
    )
    assert (
        load_config(tmp_path / 'out' / fewer['folder'] / 'config.yaml').estimator.filter == 'usque'
    )
    assert '<h1>"as given" has the least error' in draw(tmp_path / 'out/report.html')


def test_a_score(adcs, tmp_path, draw):
    simulated = simulate(load_config('orbit'), 120)
    write_bag(simulated, tmp_path / 'bag')
    truth = simulated.log.truth[np.r_[:500, 700:1201]]
    turned = multiply(truth.values, from_rotation_vector(np.radians([0, 0, 3])))
    header = 't,qx,qy,qz,qw'
    rows = np.column_stack([truth.t, turned])
    np.savetxt(tmp_path / '<img src=x>.csv', rows, delimiter=',', header=header)
    assert adcs('score', '<img src=x>.csv', '--truth', 'bag', '--out', 'out').returncode == 0
    page = draw(tmp_path / 'out/report.html')
    assert (
        '<h1>Error 3.00° RMS after the first 12 s (3.00° over the whole run)</h1>' in page
        and 'turn of 3.00° about (0, 0, -1)' in page
    )
    assert '<h3>Attitude in the orbit</h3>' in page
    about_z = figures(tmp_path / 'out/report.html')[1]['data'][2]['y']
    assert about_z.count(None) == 1  # the line breaks at the gap
    assert [y for y in about_z if y is not None] == pytest.approx([-3] * 1001)


def test_a_comparison_without_a_truth(adcs, tmp_path):
    (tmp_path / 'log.csv').write_text(
        't,gyro_x,gyro_y,gyro_z\n' + ''.join(f'{n / 10},0,0,1\n' for n in range(11))
    )
    assert (
        adcs(
            'compare', 'log.csv', '--variant', 'sensors.gyro.unit=deg/s', '--out', 'out'
        ).returncode
        == 0
    )
    (difference,) = figures(tmp_path / 'out/report.html')[0]['data']
    assert difference['y'][-1] == pytest.approx(np.degrees(1) - 1, abs=1e-3)


def test_a_campaign(adcs, tmp_path, draw):
    varied = [
        '--vary=estimator.filter=[mekf, triad]',
        '--vary=sensors.mag.sigma=loguniform(1e-7, 1e-6)',
    ]
    assert (
        adcs(
            'montecarlo', '--config=alfacrux', '--runs=3', '--duration=300', *varied, '--out=out'
        ).returncode
        == 0
    )
    assert 'RMS once settled, over 6 runs of 300 s</h1>' in draw(tmp_path / 'out/report.html')


def test_the_papers(adcs, tmp_path, draw):
    done = adcs('reproduce', '--runs=1', '--workers=1', '--out=out')
    assert done.returncode == 0, done.stderr
    papers = json.loads((tmp_path / 'out/papers.json').read_text())
    # In the papers' axes, NJUST-2's yaw is best, and AlfaCrux's step spoils ψ, its axis of spin.
    assert papers['njust2'][1]['their_method'] == pytest.approx([0.0041, 0.0075, 0.0075], rel=0.15)
    assert np.argmax(papers['alfacrux'][8]['their_method']) == 2
    assert np.linalg.norm(papers['njust2'][1]['our_default']) < 0.005
    assert papers['camelot'][1]['their_method'] == pytest.approx(22, rel=0.3)
    assert papers['camelot'][5]['our_default'] < 1
    for row in papers['alfacrux'][:14]:  # a step in the bias takes minutes to prove
        assert np.linalg.norm(row['our_default']) < (0.15 if 'gyro_step' in row['what'] else 0.1)
    assert papers['alfacrux'][15]['our_best'] < papers['alfacrux'][15]['our_default'] < 0.43
    assert papers['alfacrux'][17]['our_default'] < papers['alfacrux'][17]['their_method']  # drag
    assert papers['uvsq_sat'][1]['our_default'] < papers['uvsq_sat'][1]['their_method']
    assert 'of 14 experiments' in done.stdout and 'of 10 that can be compared' in done.stdout
    page = draw(tmp_path / 'out/report.html')
    assert all(f'<h2>{name}' in page for name in ('CAMELOT', 'NJUST-2', 'UVSQ-SAT', 'AlfaCrux'))

    # A user can run any of them again from the configurations that it leaves.
    assert (
        adcs(
            'simulate', '--config=out/uvsq_sat/half_a_day.yaml', '--duration=43200', '--out=sim'
        ).returncode
        == 0
    )
    assert (
        adcs(
            'estimate', 'sim/bag', '--config=out/uvsq_sat/half_a_day.mekf.yaml', '--out=sim'
        ).returncode
        == 0
    )
    seen = json.loads((tmp_path / 'sim/summary.json').read_text())['sightings']
    assert len(seen) == 4 and all(
        0.98 < one['accuracy'] < 1 or one['precision'] == 1 for one in seen.values()
    )


def test_the_check_without_a_truth_shows_a_wrong_mount(tmp_path):
    narrow = SUN | {'fov_deg': 60, 'fuse': False, 'mount': [0.5] * 4}
    config = orbit(
        {'gyro': GYRO, 'mag': MAG, 'sun': SUN, 'narrow': narrow},
        spacecraft={'inertia': [0.04, 0.03, 0.02]},
    )
    log = dataclasses.replace(simulate(config, 3000).log, truth=None)
    wrong = dataclasses.replace(
        log, config=changed(config, sensors={'narrow': {'mount': [-0.5, -0.5, 0.5, 0.5]}})
    )
    right, mistaken = (
        write_results(tmp_path, one, functools.partial(replay_log, one, None, False))[0][
            'sightings'
        ]['narrow']
        for one in (log, wrong)
    )
    assert right['accuracy'] > 0.99 and right['precision'] > 0.95
    assert mistaken['accuracy'] < 0.98 and not mistaken['precision']


def test_an_experiment_counts_once_against_its_best_method_and_every_loss_is_told():
    rows = [
        TableRow('Error', 9.0, 8.0, 2.0, experiment='a', method='poor'),
        TableRow('Error', 3.0, 1.0, 2.0, experiment='a', method='good', handicap='It is tuned.'),
        TableRow('Error', 1.0, (3.0, 4.0), (4.0, 3.1), experiment='b', indicative=True),
        TableRow('Time', None, 1.0, 2.0),
    ]
    counted = tally.counted(rows)
    assert 'better in 0, level in 1 and worse in 1 of 2' in tally.verdict(counted)
    assert 'better in 1, level in 0 and worse in 0 of 1' in tally.published_verdict(counted)
    explained, unexplained = tally.losses(rows)
    assert explained == 'Error: a, good. It is tuned.' and unexplained.startswith('Time. No cause')
