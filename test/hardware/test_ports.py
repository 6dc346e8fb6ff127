"""A last order must reach a device that is slow to take it, although the port is then closed."""

import os
import select
import socket
import time
import tty

import pytest

from adcs_ros.hardware.cage.cage_settings import CageSettings
from adcs_ros.hardware.cage.coils import Coils
from adcs_ros.hardware.cage.line_controller import LineController
from adcs_ros.hardware.lamp import LampRelay, LampSettings
from adcs_ros.hardware.ports import Port


@pytest.fixture
def slow_line():
    """A terminal that is still busy with earlier bytes, as a slow serial line is."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.write(theirs, b'\n' * 6000)  # Linux hands on 4 kB, and holds the rest until there is room

    def received():
        data = b''
        while select.select([ours], [], [], 0.5)[0]:
            data += os.read(ours, 4096)
        return data.lstrip(b'\n')

    yield os.ttyname(theirs), received
    os.close(ours), os.close(theirs)


def controller_without_read(port):
    lines = {'port': port, 'set': 'SET {x} {y} {z}', 'switch_off': 'OFF'}
    settings = CageSettings(backend='controller', controller=lines)
    return LineController(settings, Coils(settings, None))


def test_a_controller_that_answers_nothing_gets_its_last_off(slow_line):
    port, received = slow_line
    controller = controller_without_read(port)
    assert controller.switch_off(time.sleep) == []
    controller.close()
    assert received() == b'OFF\n'


def test_the_lamp_gets_its_last_off(slow_line):
    port, received = slow_line
    relay = LampRelay(LampSettings(switch='lcus', port=port))
    relay.switch(False), relay.close()
    assert received() == bytes([0xA0, 1, 0, 0xA1])


@pytest.fixture
def deaf_device():
    """It takes a connection and a few kB, and never reads them."""
    with socket.create_server(('127.0.0.1', 0)) as server:
        server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        yield f'tcp://127.0.0.1:{server.getsockname()[1]}'


def test_bytes_that_stay_in_our_own_queue_are_not_delivered(deaf_device):
    port = Port(deaf_device, 0, 'cage')
    port.unsent = b'OFF\n'
    port.deliver()
    port.unsent = b'\n' * 8000
    with pytest.raises(OSError, match='takes no more bytes'):
        port.deliver()
    assert not port.unsent  # so writing them looked like a success
    port.close()


def test_an_off_that_cannot_be_delivered_leaves_every_axis_in_doubt(deaf_device):
    controller = controller_without_read(deaf_device)
    for _ in range(300):
        controller.set_field(Coils(CageSettings(), None).room_field)
    assert controller.switch_off(time.sleep) == ['x', 'y', 'z']
    controller.close()
