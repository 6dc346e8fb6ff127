"""A device at the far end of a loopback socket or a pseudo-terminal, which can misbehave."""

import contextlib
import os
import select
import socket
import threading
import time
import tty
from collections import deque


class Device:
    """`split` cuts commands from the input, and `obey` returns each one's reply, if it has one."""

    def __init__(self):
        self.heard, self.mishaps, self.mute = [], deque(), False
        self.lateness = 0.35

    def split(self, data):
        *commands, rest = data.split(b'\n')
        return commands, rest

    def receive(self, data, send):
        commands, rest = self.split(data)
        for command in commands:
            self.heard.append(command.decode())
            if (reply := self.obey(command.decode())) is None or self.mute:
                continue
            mishap = self.mishaps.popleft() if self.mishaps else None
            if mishap == 'late':
                time.sleep(self.lateness)
            if mishap != 'absent':
                send(b'\xfe?#' + reply[2:] if mishap == 'garbled' else reply)
        return rest


class _Line:
    def __init__(self, device):
        self.device, self._open = device, True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def unplug(self):
        self._open = False
        self._thread.join()


class Tcp(_Line):
    """One client at a time, as on many instruments."""

    def __init__(self, device, port=0):
        self._server = socket.create_server(('127.0.0.1', port))
        self.resource = f'TCPIP::127.0.0.1::{self._server.getsockname()[1]}::SOCKET'
        super().__init__(device)

    def _serve(self):
        with self._server:
            while self._open:
                if select.select([self._server], [], [], 0.01)[0]:
                    with self._server.accept()[0] as client, contextlib.suppress(OSError):
                        self._talk(client)

    def _talk(self, client):
        rest = b''
        while self._open:
            if select.select([client], [], [], 0.01)[0]:
                if not (data := client.recv(4096)):
                    return
                rest = self.device.receive(rest + data, client.sendall)


class Pty(_Line):
    """Behind a link with a steady name, as udev gives."""

    def __init__(self, device, link):
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(self._theirs))
        self._link, self.resource = link, str(link)
        super().__init__(device)

    def send(self, data):
        if select.select([], [self._ours], [], 0)[1]:
            os.write(self._ours, data)

    def _serve(self):
        rest = b''
        while self._open:
            if select.select([self._ours], [], [], 0.002)[0]:
                rest = self.device.receive(rest + os.read(self._ours, 4096), self.send)
            elif hasattr(self.device, 'idle'):
                self.device.idle(self.send)
        self._link.unlink()
        os.close(self._ours)
        os.close(self._theirs)
