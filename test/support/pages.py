"""Reading a report's page: its packed arrays in plain Python, and the page itself in Chromium."""

import base64
import contextlib
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

FLAGS = '--disable-gpu --disable-quic --disable-background-networking --disable-component-update'
DESKTOP = {'viewport': {'width': 1280, 'height': 800}}
PHONE = {'viewport': {'width': 380, 'height': 800}, 'is_mobile': True, 'has_touch': True}
_PLOT = """(title) => [...document.querySelectorAll('figure')]
    .find((one) => one.querySelector('h3').textContent === title)
    .querySelector('.js-plotly-plot')"""


def unpacked(report, array):
    """Of an array without gaps."""
    text = re.search(f'id="{array["packed"]}">([^<]*)', report.read_text('utf-8'))[1]
    data = np.frombuffer(base64.b64decode(text), np.uint8)
    widths, bits = np.split(data, [-(-array['count'] // 32)])
    blocks, planes = np.zeros((len(widths), 32), int), np.unpackbits(bits, bitorder='little')
    for bit in range(widths.max()):
        plane, planes = np.split(planes, [32 * (widths > bit).sum()])
        blocks[widths > bit] += plane.reshape(-1, 32).astype(int) << bit
    values = np.where(blocks % 2, -(blocks + 1) // 2, blocks // 2).ravel()[: array['count']]
    for _ in range(array['order']):
        values = values.cumsum()
    return values * array['step']


@contextlib.contextmanager
def browser():
    """Gives a function that opens a report. No script on any of the pages may fail."""
    if not (chromium := shutil.which('chromium')):
        pytest.skip('chromium is not installed')
    problems = []
    with sync_playwright() as playwright:
        running = playwright.chromium.launch(executable_path=chromium, args=FLAGS.split())

        def show(report, device=DESKTOP):
            page = running.new_context(**device).new_page()
            page.set_default_timeout(120_000)
            page.on('pageerror', problems.append)
            page.goto(report.as_uri())
            return page

        yield show
        running.close()
    assert not problems


def plot(page, title):
    return page.evaluate_handle(_PLOT, title).as_element()


def drawn(page, title):
    """The points of each curve as they are on the screen, by name. A break in a line is NaN."""
    traces = plot(page, title).evaluate(
        '(plot) => plot.data.map((one) => [one.name, one.x, one.y])'
    )
    return {name: np.array([x, y], float) for name, x, y in traces}


def zoom(page, title, start, end):
    plot(page, title).evaluate(
        "(plot, range) => Plotly.relayout(plot, {'xaxis.range': range}).then(() => 0)", [start, end]
    )


def shades(page, title, paint):
    shapes = plot(page, title).evaluate('(plot) => plot.layout.shapes')
    return [(one['x0'], one['x1']) for one in shapes if one.get('fillcolor') == paint]
