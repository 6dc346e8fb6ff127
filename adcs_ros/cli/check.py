"""`adcs check` tests the configuration, the sensors and the devices before a run."""

import os
from collections.abc import Iterator
from typing import Any

import typer

from adcs_ros.cli.options import Configs, Duration, Overrides, ros_arguments
from adcs_ros.cli.printing import say, warn
from adcs_ros.validation.errors import InputError, RunError

_IN_SI = '. Settings are in SI units: 81 µT/A is written 8.1e-5, and 500 ms is 0.5'


def check(
    context: typer.Context, config: Configs, duration: Duration = 3, overrides: Overrides = None
) -> None:
    """Listen to each sensor and greet each device, without energising a coil. Takes --ros-args."""
    from adcs_ros.checks.gathering import verdicts
    from adcs_ros.checks.missing_keys import cautions
    from adcs_ros.checks.shared_span import SharedSpan
    from adcs_ros.checks.verdicts import Verdict
    from adcs_ros.configuration.loading import read_layers, removed_sections, resolve
    from adcs_ros.flight.greeting import Greeting
    from adcs_ros.flight.wiring import link_warnings, refuse_bad_link

    layers = read_layers(config, overrides or [])
    try:
        testbed = resolve(layers)
    except InputError as error:
        raise InputError(f'{error}{_IN_SI * ("should be less than" in str(error))}') from None
    removed = removed_sections(layers)

    def listen(types: dict[str, tuple[str, str | None]], span: SharedSpan) -> Any:
        arguments = ros_arguments(context)  # says so if there is no ROS, before the import fails
        from adcs_ros.nodes.base.reach import variables_for
        from adcs_ros.nodes.clients.listener import listen_to

        os.environ.update(variables_for(testbed))
        return listen_to(types, span, arguments)

    refuse_bad_link(testbed)
    board = Greeting(testbed) if testbed.link else None

    def judged() -> Iterator[Verdict]:
        drivers = [board] if board and board.sensors else []
        yield from verdicts(testbed, duration, listen, removed, drivers)
        if board and not drivers:
            board.listen(duration)
        if board:
            yield board.verdict()

    troubled, doubts = [], []
    width = max(map(len, ['configuration', *testbed.sensors]))
    for verdict in judged():
        word = 'PROBLEM' if verdict.problems else 'ok'
        say(f'{verdict.subject:<{width}} {word:<9}{"; ".join(verdict.facts)}')
        for line in filter(None, [*verdict.problems, verdict.advice]):
            say(f'{"":<{width}} {line}')
        troubled += [verdict.subject] * bool(verdict.problems)
        doubts += verdict.cautions
    doubts += cautions(testbed) + link_warnings(testbed) + (board.warnings() if board else [])
    for text in doubts:
        warn(text)
    if troubled:
        raise RunError(f'the check found problems with {", ".join(troubled)}')
    say('Ready to run.')
