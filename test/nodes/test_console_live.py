"""The console in headless Chromium, on live runs."""

import os
import re
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from adcs_ros import load_config
from adcs_ros.simulation import simulate, write_bag
from adcs_ros.world.surroundings import TYPICAL_ROOM_FIELD
from waiting import wait

FLAGS = (
    '--disable-quic --disable-background-networking --disable-component-update --disable-sync '
    '--enable-unsafe-swiftshader'
)
PATIENCE_MS = 90_000
MARKUP = '<img src=x onerror="document.title=1"> 5 µT &lt;'
NO_WEBGL = 'HTMLCanvasElement.prototype.getContext = () => null'
DRAWN_POINTS = """(id) => [...document.querySelectorAll(`[data-key="${id}"] .js-line`)]
    .map((line) => line.getAttribute('d')).join('').length"""

LABELS_APART = """[...document.querySelectorAll('#scene-labels span')]
    .map((label) => label.getBoundingClientRect())
    .every((a, i, all) => a.height > 14 && all.slice(0, i).every((b) =>
        a.right <= b.left + 1 || b.right <= a.left + 1 || a.bottom <= b.top + 1 ||
        b.bottom <= a.top + 1))"""


@pytest.fixture
def browse():
    """Opens a run's console. Without a GPU the 3D view is costly, so only one page has it."""
    if not (chromium := shutil.which('chromium')):
        pytest.skip('chromium is not installed')
    expect.set_options(timeout=PATIENCE_MS)
    problems, requests = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS.split())

        def open_page(run, whole=False):
            run.wait_for('Console: ')
            size = {'width': 1400, 'height': 800} if whole else {'width': 760, 'height': 420}
            page = browser.new_page(viewport=size)
            page.set_default_timeout(PATIENCE_MS)
            page.on('pageerror', problems.append)
            page.on('console', lambda line: 'Policy' in line.text and problems.append(line.text))
            page.on('request', lambda request: requests.append(request.url))
            if not whole:
                page.add_init_script(NO_WEBGL)
            page.goto(re.search(r'Console: (http://127\.0\.0\.1:\S+)', run.output())[1])
            return page

        yield open_page
        browser.close()
    assert not problems
    assert all(url.startswith('http://127.0.0.1:') for url in requests)


def set_field(page, microtesla):
    for axis, value in zip('xyz', microtesla, strict=True):
        page.fill(f'#field-{axis}', str(value))
    page.click('#set-field')
    expect(page.locator('#cage-state')).to_have_text('set by hand')


def press_twice(page, button):
    """A double click only arms it."""
    page.dblclick(button)
    page.wait_for_timeout(600)
    assert page.inner_text(button).startswith('Press again')
    page.click(button)


def test_a_session_at_the_demo(browse, spawn, overlay, tmp_path):
    out = tmp_path / 'out'
    lighter = overlay(
        sensors={'gyro': {'rate': 10}, 'nadir': None}, requirements={'knowledge_deg': 30}
    )
    words = ['--out', out, '--config', lighter]
    run = spawn(sys.executable, '-m', 'adcs_ros', 'demo', '--console', *words)
    page = browse(run, whole=True)
    expect(page.locator('#status')).to_have_text('Tracking')
    assert 'token' not in page.url
    expect(page.locator('#yaw')).not_to_have_text(page.inner_text('#yaw'))
    expect(page.locator('#scene canvas')).to_be_visible()
    corner = "() => document.getElementById('scene').data[1].x[1]"
    first = wait(lambda: page.evaluate(corner))
    wait(lambda: page.evaluate(corner) not in (first, None))
    for plot in ('error', 'rate', 'bias', 'nis', 'field'):
        wait(lambda plot=plot: page.evaluate(DRAWN_POINTS, plot) > 30)
    expect(page.locator('#requirements')).to_contain_text(re.compile(r'Knowledge.*°met'))
    page.set_viewport_size({'width': 1280, 'height': 600})  # what a browser leaves of a laptop
    expect(page.locator('#sensors tr').last).to_be_in_viewport(ratio=1)
    expect(page.locator('#scene-labels')).to_contain_text('mag')
    assert page.evaluate(LABELS_APART)
    page.close()

    page = browse(run)
    page.select_option('#fault-sensor', 'sun')
    page.select_option('#fault-kind', 'stuck')
    page.click('#break')
    sun = page.locator('#sensors tr', has_text=re.compile('^sun'))
    expect(sun).to_contain_text('stuck')
    expect(page.locator('header.warn #status-meaning')).to_contain_text('sun is stuck')
    expect(page.locator('#events .fault').first).to_contain_text('sun is stuck')
    os.kill(run.nodes()['console'], signal.SIGKILL)
    expect(page.locator('#events')).to_contain_text('The console node was killed')
    expect(page.locator('#injected')).to_have_text('Broken on purpose: sun (stuck)')
    page.click('#heal')
    expect(sun).to_have_text(re.compile('Hzok$'))
    page.fill('#note', MARKUP)
    page.click('#add-note')
    expect(page.locator('#events')).to_contain_text(MARKUP)
    expect(page.locator('#stop')).to_be_in_viewport(ratio=1)
    press_twice(page, '#reset')
    expect(page.locator('#events')).to_contain_text('The estimator was reset')

    os.kill(run.nodes()['truth'], signal.SIGSTOP)
    expect(page.locator('#banner')).to_contain_text('The data have stopped')
    assert {page.inner_text(f'#{name}') for name in ('error', 'bound', 'yaw')} == {'–'}
    os.kill(run.nodes()['truth'], signal.SIGCONT)
    expect(page.locator('#banner')).to_be_hidden()

    press_twice(page, '#end')
    report = page.frame_locator('#report')
    expect(report.locator('.js-plotly-plot').first).to_be_visible()
    expect(report.locator('.adcs-answers')).to_contain_text('The estimator was reset at')
    for text in (MARKUP, 'sun was made stuck on purpose'):
        expect(report.locator('table', has_text='note')).to_contain_text(text)
    assert run.process.wait(60) == 0 and (out / 'report.html').exists()


def test_a_field_by_hand_ends_with_its_page_or_console_and_the_stop_is_final(
    browse, start, cage, overlay
):
    room = np.array(TYPICAL_ROOM_FIELD)
    lab = overlay(environment={'lab': {'field': room.tolist()}}, sensors={'gyro': {'type': 'gyro'}})
    run = start('--config', cage.config, '--config', lab, '--set', 'cage.program=none', '--console')

    def makes(microtesla):
        return np.abs(1e6 * (cage.field() + room) - microtesla).max() < 0.5

    page, other = browse(run), browse(run)
    expect(page.locator('#cage-state')).to_have_text('off')
    assert not cage.was_on()
    set_field(page, (30, -20, 10))
    wait(lambda: makes((30, -20, 10)))
    expect(other.locator('#cage tr').nth(1)).to_have_text('Measured, µT30.0−20.010.0')
    expect(other.locator('#set-field')).to_be_disabled()
    page.close()
    wait(cage.is_off, 5)

    other.click('#null-field')
    wait(lambda: makes((0, 0, 0)))
    os.kill(run.nodes()['console'], signal.SIGKILL)
    expect(other.locator('#banner')).to_contain_text('No connection')
    expect(other.locator('#cage tr').nth(1)).to_have_text('Measured, µT–––')
    wait(cage.is_off, 5)

    expect(other.locator('#cage-state')).to_have_text('off')  # the console has been restarted
    expect(other.locator('#events')).to_contain_text('console node was killed by signal 9')
    expect(other.locator('#events')).to_contain_text('set by hand to (30, -20, 10)')
    for typed, refusal in {
        '500': 'x from -243 to 243',  # 3 A at 81 µT/A
        '1,500': 'Write 1500 or 1.500',
        '1 5': 'is not a number',
        '30 µT': 'is not a number',
    }.items():
        other.fill('#field-x', typed)
        other.click('#set-field')
        expect(other.locator('#reply')).to_contain_text(refusal)
    assert cage.is_off()
    set_field(other, ('1,5', '−30', '+2e1'))
    wait(lambda: makes((1.5, -30, 20)))
    expect(other.locator('#cage-proof')).to_contain_text('by the measured currents')
    other.click('#stop')
    expect(other.locator('#reply')).to_contain_text('The coils are off')
    assert cage.is_off()
    expect(other.locator('#set-field')).to_be_disabled()
    assert run.process.poll() is None


def test_a_supply_that_fails_reaches_the_page_the_report_and_the_summary(browse, start, cage):
    run = start('--config', 'table_cage', '--config', cage.config, '--console')
    page = browse(run)
    expect(page.locator('#status')).to_have_text('Tracking')
    os.kill(run.nodes()['estimator'], signal.SIGSTOP)
    run.wait_for('NO ESTIMATE for')
    os.kill(run.nodes()['estimator'], signal.SIGKILL)
    expect(page.locator('#events')).to_contain_text(
        'estimator node was killed by signal 9, and was'
    )
    expect(page.locator('#status')).to_have_text('Tracking')
    expect(page.locator('#alarm')).to_be_hidden()

    cage.lines['y'].unplug()
    order = 'in y could not be seen at zero: SWITCH IT OFF BY HAND'
    expect(page.locator('#status')).to_have_text('Failed')
    expect(page.locator('#banner')).to_contain_text('axis y')
    expect(page.frame_locator('#report').locator('h1')).to_contain_text(
        re.compile(f'FAILED.*{order}')
    )
    assert run.process.wait(60) == 1 and not cage.supplies[1].is_off()
    assert run.summary()['outcome'] == 'failed' and order in run.summary()['failure']
    page.mouse.click(5, 5)
    expect(page.locator('#alarm')).to_contain_text(order)  # though the console has gone
    expect(page.locator('#acknowledge')).to_be_in_viewport(ratio=1)
    page.click('#acknowledge')
    expect(page.locator('#alarm')).to_be_hidden()


def test_a_run_that_is_killed_is_no_clean_finish(browse, start, cage):
    run = start('--config', cage.config, '--config', 'cage_sweep', '--console')
    page = browse(run)
    expect(page.locator('#cage-state')).to_have_text('sweeping')
    run.process.kill()
    expect(page.locator('#ended')).to_contain_text('FAILED, without a report')
    expect(page.locator('#alarm')).to_be_hidden()
    assert cage.is_off()


def test_a_played_bag_shows_its_cage_and_cannot_drive_one(browse, spawn, tmp_path):
    config = load_config('table_cage', overrides=['sensors.gyro.rate=10'])
    write_bag(simulate(config, 200), tmp_path / 'bag')
    run = spawn(sys.executable, '-m', 'adcs_ros', 'play', tmp_path / 'bag', '--console')
    page = browse(run)
    expect(page.locator('#error')).to_have_text(re.compile(r'0\.\d+°'))
    expect(page.locator('#cage tr').nth(1)).to_have_text(re.compile(r'\d$'))
    expect(page.locator('#stop')).to_be_disabled()
    expect(page.locator('#field-form')).to_be_hidden()
    expect(page.locator('#playback')).to_contain_text(re.compile(r'/bag\s+\d:(?!00)\d\d of 3:20'))
    press_twice(page, '#end')
    expect(page.locator('#ended')).to_contain_text('Nothing was recorded')
    assert run.process.wait(60) == 0 and 'The replay was ended early.' in run.output()
    page.locator('[data-key=error]').scroll_into_view_if_needed()
    wait(lambda: page.evaluate(DRAWN_POINTS, 'error') > 30)


def test_a_played_bag_ends_with_a_closing_line(spawn, tmp_path):
    write_bag(simulate(load_config('table_cage'), 1), tmp_path / 'bag')
    run = spawn(sys.executable, '-m', 'adcs_ros', 'play', tmp_path / 'bag', '--console')
    assert run.process.wait(120) == 0 and 'The whole bag has been played.' in run.output()
    assert f'For a report: adcs estimate {tmp_path / "bag"} --out replay' in run.output()


def test_a_procedure_is_confirmed_and_aborted_at_the_page_or_the_terminal(
    browse, start, cage, overlay
):
    phases = [
        {'name': 'one', 'prompt': 'Lift the table.', 'seconds': 1},
        {'name': 'two', 'prompt': f'Spin it. {MARKUP}', 'seconds': 1},
        {'name': 'three', 'seconds': 1000},
        {'name': 'four', 'seconds': 1},
    ]
    lighter = overlay(procedure=phases, sensors={'gyro': {'rate': 10}, 'nadir': None})
    words = '--config', 'table_cage', '--config', cage.config, '--config', lighter, '--console'
    run = start(*words, stdin=subprocess.PIPE)
    page = browse(run)
    expect(page.locator('#prompt')).to_have_text('Lift the table.')
    run.wait_for('>>> Lift the table.')
    assert 'one begins' not in run.output()
    run.process.stdin.write(b'\n')
    run.process.stdin.close()
    expect(page.locator('#prompt')).to_have_text(f'Spin it. {MARKUP}')
    page.click('#confirm')
    expect(page.locator('#phase')).to_contain_text('Phase 3 of 4, three:')
    assert not cage.is_off()
    press_twice(page, '#abort')
    expect(page.locator('header')).to_contain_text('aborted in three')
    assert run.process.wait(60) == 1 and cage.is_off()
    summary = run.summary()
    assert summary['outcome'] == 'failed' and 'aborted in three' in summary['failure']
    assert [one['passed'] for one in summary['phases']] == [True, True, False, False]
    assert 'FAILED: the procedure was aborted' in (run.out / 'report.html').read_text()
    assert (run.out / 'junit.xml').read_text().count('<failure') == 3
