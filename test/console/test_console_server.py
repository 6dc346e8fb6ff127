"""The console's server on loopback, with a testbed that only remembers what it was asked."""

import asyncio
import contextlib
import os
import re
import subprocess
import time
from pathlib import Path

import aiohttp
import deno
import pytest
from yarl import URL

from adcs_ros.console.bulletin import Bulletin
from adcs_ros.console.desk import LONGEST_SILENCE, Desk
from adcs_ros.console.page_commands import LARGEST_MESSAGE, LONGEST_NOTE
from adcs_ros.console.server import MOST_PAGES, Server

ROOT = Path(__file__).parents[2]
TOKEN = 'the-right-token'
FIELD = {'do': 'set_field', 'field': [1e-5, 0, 0]}


class Bench:
    def __init__(self):
        self.notes, self.fields, self.stops, self.skipped = [], [], 0, 0.0
        self.bulletin, self.desk = Bulletin(), Desk(self, lambda: time.monotonic() + self.skipped)
        self.server = Server(TOKEN, self.bulletin, self.desk)

    async def stop_cage(self):
        self.stops += 1
        return 'off'

    async def reset_estimator(self):
        await asyncio.sleep(60)

    def check_field(self, field):
        return ''

    def hold_field(self, field):
        self.fields.append(field)

    def note(self, text):
        self.notes.append(text)
        return True

    def held(self):
        self.fields.clear()
        self.desk.tick()
        return self.fields

    def open_page(self, **options):
        return self.session.ws_connect(self.url.with_path('/socket', keep_query=True), **options)

    async def frame(self, page):
        await page.send_json({'do': 'next'})
        for _ in range(500):
            self.server.offer_frames()
            with contextlib.suppress(asyncio.TimeoutError):
                return await page.receive_json(timeout=0.02)
        raise AssertionError('no frame came')

    async def control(self, page):
        await self.frame(page)  # this one may have been on its way for a while
        return (await self.frame(page))['control']

    async def ask(self, page, command):
        await (page.send_str if isinstance(command, str) else page.send_json)(command)
        for _ in range(50):
            if replies := (await self.frame(page))['replies']:
                return replies[0]
        raise AssertionError('no reply came')


def served(test):
    async def run():
        bench = Bench()
        bench.url = URL(await bench.server.start(0))
        async with aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as bench.session:
            try:
                await test(bench)
            finally:
                await bench.server.close()

    return lambda: asyncio.run(run())


@served
async def test_a_refusal_is_in_plain_words(bench):
    fault = {'do': 'set_fault', 'sensor': 'mag'}
    async with bench.open_page() as page:
        for command, words in [
            ({'do': 'note', 'text': '  '}, 'The note is empty.'),
            ({'do': 'note', 'text': 'x' * 501}, 'A note may have at most 500'),
            (fault | {'kind': 'biased', 'size': 0}, 'A bias of 0 would change nothing.'),
            (fault | {'kind': 'saturated', 'size': -1}, 'Type a size above 0'),
            (fault | {'kind': 'biased', 'size': 1e9}, 'That size is far beyond'),
            ({'do': 'dance'}, 'That command is not understood. Reload'),
        ]:
            reply = await bench.ask(page, command)
            assert not reply['ok'] and reply['text'].startswith(words)


@served
async def test_each_request_needs_the_token_and_our_own_name(bench):
    async def status(path, query, **headers):
        url = bench.url.with_path(path).with_query(query)
        async with bench.session.get(url, headers=headers) as response:
            return response.status

    right, port = {'token': TOKEN}, bench.url.port
    async with bench.session.get(bench.url) as response:
        (cookie,) = response.cookies.values()
        assert cookie['httponly'] and cookie['samesite'] == 'Strict'
        assert "default-src 'self'" in response.headers['Content-Security-Policy']
    assert bench.url.host == '127.0.0.1'
    for path in ('/', '/main.js', '/plotly.js', '/socket', '/report', '/nothing'):
        assert await status(path, {}) == 403
        for wrong in ('', TOKEN[:-1], TOKEN + 'é'):
            assert await status(path, {'token': wrong}) == 403
        assert await status(path, {}, Cookie=f'{cookie.key}=wrong') == 403
        for host in (f'lab.example:{port}', f'127.0.0.1.example:{port}', 'localhost.example'):
            assert await status(path, right, Host=host) == 403
        for origin in ('http://lab.example', 'null', f'http://127.0.0.1:{port + 1}'):
            assert await status(path, right, Origin=origin) == 403
    assert await status('/main.js', {}, Cookie=f'{cookie.key}={cookie.value}') == 200
    tunnel = {'Host': 'localhost:9000', 'Origin': 'http://localhost:9000'}
    assert await status('/', right, **tunnel) == 200
    assert await status('/server.py', right) == await status('/report', right) == 404
    with pytest.raises(aiohttp.WSServerHandshakeError, match='403'):
        await bench.open_page(origin='http://lab.example')
    with pytest.raises(aiohttp.WSServerHandshakeError, match='403'):
        await bench.session.ws_connect(bench.url.with_path('/socket'))


@served
async def test_a_busy_port_gives_way_to_the_next(bench):
    second = Bench().server
    assert URL(await second.start(bench.url.port)).port > bench.url.port
    await second.close()


@served
async def test_bad_commands_are_named_and_sizes_are_limited(bench):
    page = await bench.open_page()
    for bad in (
        '',
        '[]',
        '[' * 2000,
        {'do': 'explode'},
        {'do': 'set_field', 'field': [1, 2]},
        {'do': 'set_field', 'field': [50, 0, 0]},
        {'do': 'set_field', 'field': [None, 0, 0]},
        '{"do": "set_field", "field": [NaN, 0, 0]}',
        {'do': 'note', 'text': ' '},
        {'do': 'note', 'text': 'a\0b'},
        '{"do": "note", "text": "\\ud800"}',
        {'do': 'note', 'text': 'x' * (LONGEST_NOTE + 1)},
    ):
        reply = await bench.ask(page, bad)
        assert not reply['ok'] and reply['text'], bad
    assert not bench.notes and not bench.held()
    assert (await bench.ask(page, {'do': 'note', 'text': '磁' * LONGEST_NOTE}))['ok']
    await page.send_str('x' * (LARGEST_MESSAGE + 1))
    assert (await page.receive(timeout=10)).data == aiohttp.WSCloseCode.MESSAGE_TOO_BIG
    with pytest.raises(aiohttp.WSServerHandshakeError, match='503'):
        _ = [await bench.open_page() for _ in range(MOST_PAGES + 1)]


@served
async def test_a_slow_page_misses_frames_and_then_gets_the_newest(bench):
    page = await bench.open_page()
    bench.bulletin.post(fixed='once')
    for number in range(2000):
        bench.bulletin.post(count=number)
        bench.bulletin.rows.append(number)
        bench.server.offer_frames()
        await asyncio.sleep(0)
    assert (await page.receive_json())['sections']['fixed'] == 'once'
    second = await bench.frame(page)
    assert second['sections'] == {'count': 1999} and second['rows'] == list(range(1400, 2000))


@served
async def test_one_page_has_control_and_any_may_stop(bench):
    first, second = await bench.open_page(), await bench.open_page()
    assert (await bench.ask(first, FIELD))['ok'] and bench.held() == [(1e-5, 0, 0)]
    for command in (FIELD, {'do': 'resume'}, {'do': 'reset'}, {'do': 'end'}):
        assert 'Another page has control' in (await bench.ask(second, command))['text']
    await bench.ask(second, {'do': 'give_up_control'})
    assert bench.held() and await bench.control(second) == 'taken'

    await bench.ask(second, {'do': 'take_control'})
    assert not bench.held() and await bench.control(first) == 'taken'
    await bench.ask(second, FIELD)
    await first.send_json({'do': 'note', 'text': 'no control is needed'})
    await bench.ask(first, {'do': 'stop'})
    await bench.frame(first)
    assert bench.stops == 1 and not bench.held() and 'no control is needed' in bench.notes

    await second.send_json({'do': 'reset'})  # it never answers
    assert (await bench.ask(second, {'do': 'stop'}))['text'] == 'off'


@served
async def test_a_field_ends_when_its_page_falls_silent_or_closes(bench):
    page, other = await bench.open_page(), await bench.open_page()
    await bench.ask(page, FIELD)
    bench.skipped = LONGEST_SILENCE + 0.1
    assert not bench.held() and 'fell silent' in bench.notes[-1]
    bench.skipped = 0.0
    assert await bench.control(page) == 'free' and not bench.held()

    await bench.ask(page, FIELD)
    assert bench.held()
    await page.send_json(FIELD)  # its last words must not outlive it
    await page.close()
    while len(bench.server.viewers) > 1:
        await asyncio.sleep(0.01)
    assert await bench.control(other) == 'free' and not bench.held()


@pytest.mark.parametrize('words', [['lint'], ['fmt', '--check']], ids=' '.join)
def test_the_pages_code_is_tidy(words, tmp_path):
    variables = os.environ | {'DENO_NO_UPDATE_CHECK': '1', 'DENO_DIR': str(tmp_path)}
    command = [deno.find_deno_bin(), *words]
    done = subprocess.run(command, cwd=ROOT, env=variables, capture_output=True, text=True)
    assert done.returncode == 0 and re.search(r'Checked \d\d files', done.stderr), done.stderr
