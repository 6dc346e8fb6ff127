"""One open page, on its socket.

A page gets a frame only after it has asked for one. So nothing queues up for a slow page: it misses
the frames in between, and its next one has the newest of everything.
"""

import asyncio
import contextlib
import time
from collections import deque
from typing import Any

import orjson
from aiohttp import WSMsgType, web

from adcs_ros.console.bulletin import Bulletin, Reader
from adcs_ros.console.desk import Desk
from adcs_ros.console.page_commands import Command, Refused, parse

_MOST_REPLIES = 16


class OpenPage:
    def __init__(self, socket: web.WebSocketResponse, bulletin: Bulletin, desk: Desk) -> None:
        self.socket, self._reader, self._desk = socket, Reader(bulletin), desk
        self.heard = time.monotonic()
        self._has_asked, self._due = True, asyncio.Event()
        self._replies: deque[dict[str, Any]] = deque(maxlen=_MOST_REPLIES)
        self._working: dict[str, asyncio.Task[None]] = {}

    def offer_frame(self) -> None:
        if self._has_asked:
            self._has_asked = False
            self._due.set()

    async def serve(self) -> None:
        """Until the page has gone."""
        sender = asyncio.create_task(self._send_frames())
        try:
            async for message in self.socket:
                if message.type in (WSMsgType.TEXT, WSMsgType.BINARY):
                    self._take(message.data)
                    await asyncio.sleep(0)  # its command starts, even if the page closes next
        finally:
            sender.cancel()
            self._desk.leave(self, 'its page was closed')

    def _take(self, text: str | bytes) -> None:
        self.heard = time.monotonic()
        try:
            command = parse(text)
        except Refused as refusal:
            self._reply('', str(refusal), ok=False)
            return
        if command.do == 'next':
            self._has_asked = True
        elif command.do in self._working:
            self._reply(command.do, 'The last such command has not been answered yet.', ok=False)
        else:  # in a task of its own, so that a stop never waits behind another command
            self._working[command.do] = asyncio.create_task(self._obey(command))

    async def _obey(self, command: Command) -> None:
        try:
            self._reply(command.do, await self._desk.obey(self, command), ok=True)
        except Refused as refusal:
            self._reply(command.do, str(refusal), ok=False)
        finally:
            del self._working[command.do]

    def _reply(self, to: str, text: str, ok: bool) -> None:
        self._replies.append({'to': to, 'text': text, 'ok': ok})

    async def _send_frames(self) -> None:
        with contextlib.suppress(ConnectionError):
            while await self._due.wait():
                self._due.clear()
                own = {'control': self._desk.control_of(self), 'replies': list(self._replies)}
                self._replies.clear()
                await self.socket.send_str(orjson.dumps(self._reader.news() | own).decode())
