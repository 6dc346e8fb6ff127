"""The console's web server: the page's files, the run's report, and a socket for each page."""

import asyncio
import errno
import logging
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError

from adcs_ros.console.access import ADDRESS, gate
from adcs_ros.console.bulletin import Bulletin
from adcs_ros.console.desk import Desk
from adcs_ros.console.open_page import OpenPage
from adcs_ros.console.page_commands import LARGEST_MESSAGE
from adcs_ros.reports.page import plotly_script
from adcs_ros.validation.errors import RunError

USUAL_PORT = 8765
MOST_PAGES = 16
_PORTS_TRIED = 50
_PING_PERIOD = 20.0  # s; a page that does not answer within half of that is dropped
_LAST_WORDS = 0.5  # s for a socket to close
_PAGE_FOLDER = Path(__file__).with_name('page')
_TYPES = {'.html': 'text/html', '.css': 'text/css', '.js': 'text/javascript'}
_HEADERS = {
    'Cache-Control': 'no-store',
    'Cross-Origin-Resource-Policy': 'same-origin',
    'Referrer-Policy': 'no-referrer',
    'X-Content-Type-Options': 'nosniff',
    # Plotly writes styles into the page, but needs no script there.
    'Content-Security-Policy': "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
}
_REPORT_POLICY = (
    "sandbox allow-scripts allow-downloads; default-src 'none'; script-src 'unsafe-inline'; "
    "style-src 'unsafe-inline'; img-src data: blob:; frame-ancestors 'self'"
)
"""The report has its scripts inside it, so it is kept away from the console's socket."""


class Server:
    def __init__(self, token: str, bulletin: Bulletin, desk: Desk) -> None:
        self._token, self._bulletin, self._desk = token, bulletin, desk
        self.viewers: set[OpenPage] = set()
        self.report: Path | None = None
        self._files = {path.name: path for path in _PAGE_FOLDER.iterdir() if path.suffix in _TYPES}
        self._files |= {'': _PAGE_FOLDER / 'index.html', 'plotly.js': plotly_script()}
        app = web.Application(middlewares=[gate(token)], client_max_size=LARGEST_MESSAGE)
        app.router.add_get('/socket', self._socket)
        app.router.add_get('/report', self._report)
        app.router.add_get('/{name:[^/]*}', self._file)
        app.on_response_prepare.append(_add_headers)
        # A malformed request gets its error response, but prints nothing in the terminal.
        logging.getLogger('aiohttp.server').addFilter(_is_our_failure)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=_LAST_WORDS)

    async def start(self, first_port: int) -> str:
        """Listens on the first free port from that one on, or for 0 on any. Returns the address."""
        await self._runner.setup()
        for port in range(first_port, min(first_port + _PORTS_TRIED, 2**16)):
            try:
                await web.TCPSite(self._runner, ADDRESS, port).start()
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    raise
            else:
                return f'http://{ADDRESS}:{self._runner.addresses[0][1]}/?token={self._token}'
        raise RunError(f'the console found no free port among {_PORTS_TRIED} from {first_port}')

    def offer_frames(self) -> None:
        for viewer in self.viewers:
            viewer.offer_frame()

    async def close(self) -> None:
        if closing := [asyncio.create_task(viewer.socket.close()) for viewer in self.viewers]:
            await asyncio.wait(closing, timeout=_LAST_WORDS)
        await self._runner.cleanup()

    async def _file(self, request: web.Request) -> web.StreamResponse:
        if not (path := self._files.get(request.match_info['name'])):
            raise web.HTTPNotFound
        kind = f'{_TYPES[path.suffix]}; charset=utf-8'
        return web.FileResponse(path, headers={'Content-Type': kind})

    async def _report(self, _request: web.Request) -> web.StreamResponse:
        if not self.report:
            raise web.HTTPNotFound(text='The report is written when the run ends.')
        return web.FileResponse(self.report, headers={'Content-Security-Policy': _REPORT_POLICY})

    async def _socket(self, request: web.Request) -> web.StreamResponse:
        if len(self.viewers) >= MOST_PAGES:
            raise web.HTTPServiceUnavailable(text=f'{MOST_PAGES} pages are open; close one.')
        socket = web.WebSocketResponse(
            max_msg_size=LARGEST_MESSAGE, heartbeat=_PING_PERIOD, compress=False
        )
        viewer = OpenPage(socket, self._bulletin, self._desk)
        self.viewers.add(viewer)
        try:
            await socket.prepare(request)
            await viewer.serve()
        finally:
            self.viewers.remove(viewer)
        return socket


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


def _is_our_failure(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
