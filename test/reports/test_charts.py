"""What a chart shows is what happened, at any zoom, on a phone and on paper."""

import dataclasses
import functools
import json

import numpy as np
import pytest

import pages
from adcs_ros.analysis.estimates import replay_log
from adcs_ros.campaigns.campaign import run_campaign
from adcs_ros.campaigns.campaign_report import extremes
from adcs_ros.campaigns.variations import CampaignPlan
from adcs_ros.configuration.loading import merge, read_layers
from adcs_ros.numerics.samples import Samples
from adcs_ros.reports import page as page_module
from adcs_ros.reports.charts import BAD, DARK, TIME, chart, line
from adcs_ros.reports.findings_section import in_handy_unit
from adcs_ros.reports.outputs import write_results
from adcs_ros.reports.page import Page
from adcs_ros.simulation import simulate
from pages import drawn, plot, shades, zoom
from scenarios import GYRO, MAG, SUN, orbit

PULSES = np.arange(5401) % 10 < 3
RANGES = "[...document.querySelectorAll('.js-plotly-plot')].map((one) => one.layout.xaxis.range)"
OVERHANG = """[...document.querySelectorAll('h1, p, td, th, pre, code, .key, .main-svg')]
    .filter((one) => one.checkVisibility())
    .map((one) => Math.max(one.getBoundingClientRect().right - document.documentElement.clientWidth,
        one.scrollWidth - one.clientWidth - 1)).reduce((a, b) => Math.max(a, b))"""


@pytest.fixture(scope='module')
def show():
    with pages.browser() as opener:
        yield opener


@pytest.fixture(scope='module')
def run(tmp_path_factory):
    """Ninety minutes with no Sun sensor, but with wild samples, a silence and pulses."""
    silent = {'faults': [{'kind': 'silent', 'start': 900, 'duration': 200}]}
    sensors = {'gyro': GYRO | {'rate': 2}, 'mag': MAG | {'rate': 2} | silent}
    sensors['nadir'] = SUN | {'type': 'nadir', 'rate': 1}
    log = simulate(orbit(sensors), 5400).log
    log.sensors['nadir'].values[1500:5120:20] = [1, 0, 0]
    rods = {'rods': {'type': 'housekeeping', 'columns': ['rod'], 'fuse': False, 'source': 'topic'}}
    log = dataclasses.replace(
        log,
        config=orbit(sensors | rods),
        sensors=log.sensors | {'rods': Samples(log.sensors['nadir'].t, 0.2 * PULSES[:, None])},
    )
    folder = tmp_path_factory.mktemp('a_folder_with_a_very_long_name_' + 'that_cannot_break_' * 4)
    summary = write_results(folder, log, functools.partial(replay_log, log, None, False))[0]
    return folder, summary, log


@pytest.fixture(scope='module')
def desktop(show, run):
    return show(run[0] / 'report.html')


def test_a_zoom_shows_each_real_sample_on_every_chart(desktop, run):
    rows = np.genfromtxt(run[0] / 'estimate.csv', delimiter=',', names=True)
    t, roll = rows['t'] - rows['t'][0], np.degrees(rows['roll'])
    zoom(desktop, 'Gyro bias', 3000, 3060)
    assert set(map(tuple, desktop.evaluate(RANGES))) == {(3000, 3060)}
    x, y = drawn(desktop, 'Attitude')['roll']
    shown, real = (x >= 3000) & (x <= 3060), (t >= 3000) & (t <= 3060)
    assert real.sum() == 121 and x[shown] == pytest.approx(t[real])
    assert y[shown] == pytest.approx(roll[real], abs=1e-3)
    x, y = drawn(desktop, 'Housekeeping: rods')['rod']
    assert x.tolist() == list(range(2999, 3062)) and y == pytest.approx(0.2 * PULSES[2999:3062])

    desktop.get_by_label('Show the whole run').dispatch_event('click')
    x, y = drawn(desktop, 'Attitude')['roll']
    known = np.isfinite(x)
    assert y[known] == pytest.approx(roll[np.searchsorted(t, x[known] - 1e-3)], abs=1e-3)
    assert np.ptp(roll) > 350 and np.nanmax(np.abs(np.diff(y))) < 180  # no line across a wrap


def test_the_innovations_have_no_hole_and_each_rejected_sample_is_marked(desktop, run):
    zoom(desktop, 'Innovations', 0, 5400)
    found = drawn(desktop, 'Innovations')
    rejected = run[1]['sensors']['nadir']['rejected']
    assert found['nadir, rejected'].shape[1] == rejected >= 170
    assert np.mean(np.abs(found['mag'][1] - 1) < 0.25) > 0.2


def test_an_eclipse_is_shaded_with_no_sun_sensor_and_a_fault_on_every_chart(desktop, run):
    log = run[2]
    t = np.arange(5400.0)
    dark = t[log.config.world().sunlit(log.truth.t[0] + t) < 0.5]
    for title in desktop.locator('figure h3').all_text_contents():
        assert shades(desktop, title, DARK) == [pytest.approx((dark[0], dark[-1]), abs=3)]
        assert any(a < 910 and b > 1095 for a, b in shades(desktop, title, BAD))


def test_a_hover_gives_each_curve_with_its_unit_and_a_drag_zooms(desktop):
    bias = plot(desktop, 'Gyro bias')
    bias.hover(position={'x': 500, 'y': 100}, force=True)
    said = bias.wait_for_selector('.hoverlayer .legend').text_content()
    assert said.count('°/s') == 3 and all(f'{axis}: ' in said for axis in 'xyz')
    box = bias.bounding_box()
    desktop.mouse.down()
    desktop.mouse.move(box['x'] + 700, box['y'] + 100, steps=3)
    desktop.mouse.up()
    ((start, end),) = set(map(tuple, desktop.evaluate(RANGES)))
    assert 700 < end - start < 1200


def test_it_reads_on_a_phone_where_a_swipe_scrolls_and_prints_uncut(show, run):
    page = show(run[0] / 'report.html', pages.PHONE)
    page.evaluate("document.querySelectorAll('details').forEach((one) => one.open = true)")
    assert page.evaluate('innerWidth') == 380 and page.evaluate(OVERHANG) <= 0
    error = plot(page, 'Error')
    error.evaluate('(plot) => plot.scrollIntoView()')
    before, touch = page.evaluate('scrollY'), page.context.new_cdp_session(page)
    for kind, y in [('Start', 350), *(('Move', y) for y in range(330, 90, -40))]:
        point = [{'x': 200 + y / 10, 'y': y}]
        touch.send('Input.dispatchTouchEvent', {'type': f'touch{kind}', 'touchPoints': point})
    touch.send('Input.dispatchTouchEvent', {'type': 'touchEnd', 'touchPoints': []})
    page.wait_for_function(f'scrollY > {before} + 100')
    assert set(map(tuple, page.evaluate(RANGES))) == {(0, 5400)}
    page.get_by_label('Zoom in').dispatch_event('click')
    assert set(map(tuple, page.evaluate(RANGES))) == {(1800, 3600)}

    page.set_viewport_size({'width': 688, 'height': 1000})  # between the margins of A4
    page.emulate_media(media='print')
    assert page.evaluate(OVERHANG) <= 0


def test_awkward_values_come_back_and_a_page_too_large_gets_envelopes(show, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0.009, 0.011, 300_000))
    held = 170 + 0.01 * rng.normal(size=len(t))
    held[[0, 30_010, 30_011]], held[30_020] = np.nan, 1e30
    monkeypatch.setattr(page_module, '_MOST_PACKED', 1_550_000)
    page = Page('A title', '')
    for title, y in ('held', held), *((str(n), rng.normal(size=len(t))) for n in range(2)):
        page.figure(title, '', chart([line(t, y, 'y', '#000000')], TIME, 'angle (°)'))
    page.write(tmp_path / 'page.html')
    shown = show(tmp_path / 'page.html')
    zoom(shown, 'held', t[30_001], t[30_099])
    x, y = drawn(shown, 'held')['y']
    rows = np.searchsorted(t, x[0] - 1e-3) + np.arange(len(x))
    assert len(x) > 99 and y == pytest.approx(held[rows], abs=1e-3, nan_ok=True)
    assert np.nanmax(np.abs(x - t[rows])) < 1e-5
    notes = shown.locator('figure p').all_text_contents()
    assert 'envelope' in notes[2] and 'envelope' not in notes[0]


def test_a_campaign_draws_every_case_and_names_its_best_and_worst(show, tmp_path):
    sigmas = [0.001 * 1.4**n for n in range(16)]
    base = merge(read_layers(['orbit'], ['estimator.process=gyro', 'sensors.nadir=null']))
    plan = CampaignPlan.of(base, 20, 0, False, [f'sensors.sun.sigma={sigmas[::-1]}'])
    summary = run_campaign(plan, 1, tmp_path, lambda *_: None, 1, options=['--config', 'orbit'])
    page = show(tmp_path / 'report.html')
    names = {case['name'] for case in summary['cases']}
    assert len(names) == 16 and names <= set(drawn(page, 'Through the run'))
    assert len(drawn(page, 'Distribution')) == 16
    runs = [json.loads(text) for text in (tmp_path / 'runs.jsonl').read_text().splitlines()]
    assert [run['number'] for run in runs] == list(range(1, 17))
    for (text, command), pick in zip(extremes(summary), (min, max), strict=True):
        run = pick(runs, key=lambda run: run['rms_deg'])
        assert f'Run {run["number"]} ' in text and f'run_{run["number"]}/bag' in command
        assert f'sensors.sun.sigma={run["values"]["sensors.sun.sigma"]} ' in command
    page.locator('.command button').last.click()
    assert page.evaluate('getSelection().toString()') == command


def test_numbers_are_written_for_people(tmp_path):
    assert in_handy_unit(58.6, 's', 3) == '58.6 s' and in_handy_unit(0.0586, 's', 3) == '58.6 ms'
    assert in_handy_unit([2e-2, 1, 3e-11], 'T', 3) == '20000, 1000000, 0.00003 µT'
    page = Page('Silent for 1.2e+03 s in run1e+03.csv', '')
    page.table(['value'], [[in_handy_unit(np.arange(18), '1', 3)]])
    page.write(tmp_path / 'page.html')
    assert (tmp_path / 'page.html').read_text('utf-8').count('</td>') == 6
    assert '<h1>Silent for 1200 s in run1e+03.csv' in (tmp_path / 'page.html').read_text('utf-8')
