from typing import Any

import typer

from adcs_ros.cli.console import say, warn
from adcs_ros.cli.options import Configs, Duration, Overrides, ros_arguments
from adcs_ros.errors import RunError


def check(
    context: typer.Context, config: Configs, duration: Duration = 3, overrides: Overrides = None
) -> None:
    """Listen to each sensor and greet each device, without energising a coil. Takes --ros-args."""
    from adcs_ros.checks.gathering import verdicts
    from adcs_ros.configuration.loading import load_config

    def listen(types: dict[str, tuple[str, str | None]], seconds: float) -> Any:
        arguments = ros_arguments(context)  # says so if there is no ROS, before the import fails
        from adcs_ros.nodes.listener import listen_to

        return listen_to(types, seconds, arguments)

    testbed = load_config(*config, overrides=overrides or [])
    troubled = []
    for verdict in verdicts(testbed, duration, listen):
        word = 'PROBLEM' if verdict.problems else 'ok'
        say(f'{verdict.subject:<13} {word:<9}{"; ".join(verdict.facts)}')
        for problem in verdict.problems:
            say(f'{"":<14}{problem}')
        troubled += [verdict.subject] * bool(verdict.problems)
    for text in testbed.cage_warnings(testbed.start_stamp()):
        warn(text)
    if troubled:
        raise RunError(f'the check found problems with {", ".join(troubled)}')
    say('Ready to run.')
