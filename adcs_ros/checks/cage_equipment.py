"""Whether the cage's equipment and the lamp's are there. No coil is energised, no relay moved."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from adcs_ros.checks.readiness import lamp_problem
from adcs_ros.checks.verdicts import Verdict, judge_stamps
from adcs_ros.configuration.schema import Config
from adcs_ros.hardware.cage.cage_settings import LARGEST_FIELD, CageSettings
from adcs_ros.hardware.cage.coils import in_microtesla
from adcs_ros.hardware.cage.line_controller import LineController
from adcs_ros.hardware.cage.supplies import Channel, channels
from adcs_ros.hardware.cage.switches import make_switch
from adcs_ros.hardware.lamp import LampRelay
from adcs_ros.middleware import topics
from adcs_ros.recordings import wire
from adcs_ros.validation.errors import DeviceError

if TYPE_CHECKING:
    from adcs_ros.nodes.clients.listener import Heard


def controller_topics(config: Config) -> dict[str, tuple[str, str | None]]:
    """The topics that the lab's own cage controller node should use, if there is one."""
    if not config.cage or config.cage.backend not in ('external', 'none'):
        return {}
    return dict.fromkeys((topics.CAGE_COMMAND, topics.CAGE_FIELD), (wire.MAGNETIC_FIELD, None))


def judge_controller_node(config: Config, heard: Mapping[str, 'Heard']) -> Verdict:
    verdict, takers, field = (
        Verdict('cage'),
        heard[topics.CAGE_COMMAND].takers,
        heard[topics.CAGE_FIELD],
    )
    if takers:
        verdict.facts.append(f'{", ".join(takers)} takes {topics.CAGE_COMMAND}')
    if field.messages:
        messages = wire.decode(wire.MAGNETIC_FIELD, field.messages)
        latest = messages['magnetic_field'][-1]
        verdict.facts.append(f'{topics.CAGE_FIELD} is {in_microtesla(latest)}')
        judge_stamps(verdict, messages.t, np.array(field.arrivals), config.estimator.max_delay)
        if not np.abs(latest).max() < LARGEST_FIELD:
            verdict.problems.append(f'{topics.CAGE_FIELD} must be a finite field, in tesla')
    elif takers and not field.is_published and config.guards_cage():
        verdict.cautions.append(
            f'The controller publishes no {topics.CAGE_FIELD}, so the command stands for the '
            'field, and only a cage.reference can prove it.'
        )
    elif not takers or not config.guards_cage():
        verdict.problems.append(f'there is no controller: {field.remark}')
    if not takers and config.guards_cage() and (config.cage_program() or verdict.problems):
        verdict.problems.append(f'nobody takes {topics.CAGE_COMMAND}')
    if verdict.problems and not (takers and field.messages):
        verdict.advice = "start the controller's node, with the same namespace and ROS_DOMAIN_ID"
    return verdict


def greet_cage(config: Config) -> Iterator[Verdict]:
    settings = config.cage
    if settings and settings.backend == 'scpi':
        yield from _greet_supplies(settings)
    elif settings and settings.backend == 'controller':
        verdict, controller = Verdict('cage'), LineController(settings, config.coils())
        advice = 'check that it is on, and the port, baud, unit and read in cage.controller'
        _greet(verdict, partial(_answer, settings, controller, verdict), advice)
        controller.close()
        yield verdict


def judge_lamp(config: Config, takers: Sequence[str] = ()) -> Verdict:
    verdict, lamp = (
        Verdict('lamp', problems=list(filter(None, [lamp_problem(config)]))),
        config.lamp,
    )
    if lamp and lamp.switch == 'topic':
        if takers:
            verdict.facts.append(f'{", ".join(takers)} takes {topics.LAMP_COMMAND}')
        else:
            verdict.problems.append(f'nobody takes {topics.LAMP_COMMAND}; start your node')
    elif lamp and lamp.switch != 'emulated':
        _greet(verdict, LampRelay(lamp).identify, 'check the switch, port and line in lamp')
    elif not verdict.problems:
        verdict.facts.append('emulated')
    return verdict


def _answer(settings: CageSettings, controller: LineController, verdict: Verdict) -> str:
    assert settings.controller
    controller.connect()
    if not settings.controller.read:
        return f'{settings.controller.port} opens'
    controller.rest = controller.greet()
    verdict.cautions += filter(None, [controller.rest_warning()])
    return f'the controller at {settings.controller.port} measures {in_microtesla(controller.rest)}'


def _greet_supplies(settings: CageSettings) -> Iterator[Verdict]:
    supplies, verdicts = channels(settings), []
    for name, supply in supplies.items():
        verdict = Verdict(f'cage {name}')
        _greet(
            verdict,
            partial(_state, supply, verdict, settings.by_axis[name].zero_current),
            f'check that it is on, and the dialect and resource in cage.axes.{name}: a resource is '
            "TCPIP::HOST::PORT::SOCKET, or a serial port's path",
        )
        verdicts.append(verdict)
    for supply in supplies.values():
        supply.close()
    yield from verdicts
    if switch := make_switch(settings):
        verdict = Verdict('cage polarity')
        if any(one.problems for one in verdicts):  # opening an H-bridge's port resets it
            verdict.problems.append('not greeted, since the supplies are not all known to be off')
        else:
            _greet(verdict, switch.identify, 'check the type, port and lines in cage.polarity')
            switch.close()
        yield verdict


def _state(supply: Channel, verdict: Verdict, zero_current: float) -> str:
    identity, amps = supply.link.identify(), supply.measure()
    if abs(amps) > zero_current:
        verdict.problems.append(f'{amps:.3g} A is flowing now; switch that output off')
    return identity


def _greet(verdict: Verdict, identify: Callable[[], str], advice: str) -> None:
    try:
        verdict.facts.append(identify())
    except DeviceError as error:
        verdict.problems.append(str(error))
        verdict.advice = advice
