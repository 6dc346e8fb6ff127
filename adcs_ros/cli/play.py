"""`adcs play` publishes a bag on its topics."""

from pathlib import Path
from typing import Annotated

import typer

from adcs_ros.cli.options import WithConsole, above_zero, ros_arguments
from adcs_ros.cli.printing import say


def play(
    context: typer.Context,
    bag: Annotated[Path, typer.Argument(help='ROS 1 or 2, folder or file.')],
    rate: Annotated[
        float, typer.Option(metavar='R', callback=above_zero, help='Times real time.')
    ] = 1,
    console: WithConsole = False,
) -> None:
    """Publish a bag, with /clock; --console also starts an estimator. Takes --ros-args."""
    arguments = ros_arguments(context)
    if console:
        from adcs_ros.cli.live_replay import replay_live

        replay_live(bag, rate, arguments)
        return
    from adcs_ros.nodes import player_node

    say(f'Playing {bag}')
    say(f'Played {player_node.play(bag, rate, arguments, say)} messages.')
