"""What can be said of a link before it is opened: whether it is safe, and fast enough."""

import contextlib
import os
import re
import socket
from collections.abc import Iterator

from adcs_ros.configuration.link_settings import LinkSettings
from adcs_ros.configuration.schema import Config
from adcs_ros.flight.protocol import LineEncoder
from adcs_ros.hardware.drivers import by_port
from adcs_ros.hardware.ports import address_of
from adcs_ros.host.extras import require
from adcs_ros.middleware import topics
from adcs_ros.validation.errors import InputError

_CAGE_TOPICS = (*topics.CAGE_INPUTS, *topics.CAGE_OUTPUTS)
_STAMP_BYTES, _NUMBER_BYTES = 18, 14  # each with its comma; the second is typical
_BITS = 10  # for a byte, with its start and stop bits
_USABLE = 0.9  # of a serial line, since samples come in bursts
_BAUDS = (115200, 230400, 460800, 921600, 2000000)


def is_cage_topic(topic: str) -> bool:
    """Whether the topic is one of the cage's, in any namespace."""
    return f'/{topic}'.endswith(tuple(f'/{name}' for name in _CAGE_TOPICS))


def to_board(config: Config) -> list[str]:
    """The sensors whose samples are sent."""
    return [name for name in LineEncoder(config).sensors if name not in config.from_link()]


def refuse_bad_link(config: Config) -> None:
    """Nothing that the board says may reach the cage, nor may our lines reach its supplies."""
    own = config.from_link()
    if not config.link:
        if own:
            raise InputError(f'sensors.{own[0]} has "source: link", which needs a link section.')
        return
    for name in own:
        if is_cage_topic(config.topic(name)):
            raise InputError(
                f"sensors.{name}.topic: nothing from the link may go on the cage's topics."
            )
    if config.cage and (reference := config.cage.reference):
        felt = config.topic(reference).rpartition('/')[2]
        if any(config.topic(name).rpartition('/')[2] == felt for name in own):
            raise InputError(
                f'cage.reference: {reference} steers the coils, so neither it nor a sensor on a '
                'topic of the same name can have "source: link".'
            )
    if 'link' in config.emulated():
        raise InputError('"link" is the name of the link\'s node; give that sensor another.')
    for key, place in _other_devices(config):
        if _is_same(config.link, place):
            raise InputError(f'link.port: {config.link.port} is already {key}.')
    if not config.link.address:
        require('serial', 'sensors')
    LineEncoder(config)  # which refuses a sensor whose name the lines need


def _other_devices(config: Config) -> Iterator[tuple[str, str]]:
    for port, sensors in by_port(config.sensors).items():
        yield f'the port of sensors.{next(iter(sensors))}', port
    if config.cage:
        for name, axis in config.cage.by_axis.items():
            if axis.resource:
                yield f'the supply of cage.axes.{name}', axis.resource
        if config.cage.polarity:
            yield "the cage's polarity switch", config.cage.polarity.port
        if config.cage.controller:
            yield "the cage's controller", config.cage.controller.port


def _is_same(link: LinkSettings, place: str) -> bool:
    """`place` is a port or a VISA name. A VISA name with no TCP port matches any on its host."""
    if address := address_of(place):
        place = f'TCPIP::{address.host}::{address.port}::SOCKET'
    if not link.address:
        path = re.sub(r'^ASRL|::INSTR$', '', place, flags=re.I)
        return os.path.realpath(path) == os.path.realpath(link.port)
    found = re.match(r'TCPIP\d*::([^:]+)(?:::(\d+)::SOCKET)?', place, re.I)
    return bool(
        found
        and int(found[2] or link.address.port) == link.address.port
        and _resolved(found[1]) == _resolved(link.address.host)
    )


def _resolved(host: str) -> str:
    with contextlib.suppress(OSError, UnicodeError):
        return socket.gethostbyname(host)
    return host.lower()


def traffic(config: Config) -> tuple[float, float]:
    """Bytes a second to the board and from it, at the configured rates."""
    assert config.link
    encoder, sent, sensors = LineEncoder(config), to_board(config), config.sensors

    def line(name: str, numbers: int) -> int:
        return len(name) + _STAMP_BYTES + numbers * _NUMBER_BYTES + 1

    def rate(name: str) -> float:
        return config.truth_rate() if name in config.from_truth() else sensors[name].rate

    steps = next((rate(n) for n in sent if sensors[n].type == 'gyro'), config.link.rate)
    out = steps * line('step', 0) + sum(rate(n) * line(n, sensors[n].channels) for n in sent)
    out += sum((rate(n) if n in sent else steps) * line(f'ref_{n}', 3) for n in encoder.referenced)
    answer = line('attitude', 4) + sum(line(n, a.channels) for n, a in config.actuators.items())
    own = sum(rate(n) * line(n, sensors[n].channels) for n in config.board_sensors())
    return out, steps * (answer + len('done\n')) + own


def link_warnings(config: Config) -> list[str]:
    if not config.link or config.link.address:
        return []
    out, back = traffic(config)
    need = max(out, back) * _BITS / _USABLE
    if need <= config.link.baud:
        return []
    enough = next((f'set link.baud to {baud}' for baud in _BAUDS if baud >= need), 'use TCP')
    return [
        f'The link needs about {need:,.0f} baud for the lines {"to" if out > back else "from"} the '
        f'board, and has {config.link.baud:,}, so steps will be missed. Lower the rates of the '
        f'sensors, or {enough}. A board with native USB ignores the baud rate, and may keep up.'
    ]
