"""A flight computer that speaks the documented lines, and a UDP socket to put it on."""

import select
import socket
import time

from devices.lines import Device, _Line


class Board(Device):
    """`answer` gives what it says to a step, from that step's stamp as it was written."""

    def __init__(self, answer=lambda t: f'attitude,{t},0,0,0,1\ndone\n', thinking=0.0):
        super().__init__()
        self._answer, self._thinking = answer, thinking

    def obey(self, line):
        name, _, t = line.partition(',')
        if name != 'step':
            return None
        time.sleep(self._thinking)
        return self._answer(t).encode()

    def lines(self, name):
        cells = (line.split(',') for line in list(self.heard))
        return [[float(cell) for cell in rest] for first, *rest in cells if first == name]


class Udp(_Line):
    """It answers whoever wrote to it."""

    def __init__(self, device, port=0):
        self._server = socket.socket(type=socket.SOCK_DGRAM)
        self._server.bind(('127.0.0.1', port))
        self.port, self.sizes = self._server.getsockname()[1], []
        super().__init__(device)

    def _serve(self):
        rest = b''
        with self._server:
            while self._open:
                if select.select([self._server], [], [], 0.01)[0]:
                    data, self._peer = self._server.recvfrom(65536)
                    self.sizes.append(len(data))
                    rest = self.device.receive(rest + data, self._send)

    def _send(self, data):
        self._server.sendto(data, self._peer)
