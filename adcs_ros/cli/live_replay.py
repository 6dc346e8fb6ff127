"""A bag played into the live estimator and the console, as `replay.launch.py` does it."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from adcs_ros.cli.printing import say
from adcs_ros.console.played_bag import Playback
from adcs_ros.host.command_line import typed
from adcs_ros.nodes.base.spinning import StopRequest
from adcs_ros.nodes.starting.graph import console_node, for_playback, journal_in, plan, player_node
from adcs_ros.nodes.starting.supervisor import Supervisor
from adcs_ros.recordings.reading import read_layered
from adcs_ros.validation.errors import RunError

_LOOK_PERIOD = 0.25  # s


def replay_live(bag: Path, rate: float, ros_arguments: Sequence[str]) -> None:
    log = read_layered(bag, [])
    config, stop = for_playback(log.config, log.faults), StopRequest()
    playback = Playback.of(log, rate)
    del log  # its samples may be many, and the player reads them itself
    arguments = ['--ros-args', '-p', 'use_sim_time:=true', '--', *ros_arguments]
    say(f'Playing {bag}. Ctrl-C ends it early.')
    with tempfile.TemporaryDirectory(prefix='adcs_') as scratch:
        folder, ended = Path(scratch), dict[str, int]()
        nodes = plan(config, folder, record=False, sim_time=True, played=True)
        nodes.append(player_node(config, bag, rate))
        console = console_node(config, folder, record=False)
        console.environment.update(playback.environment())
        with Supervisor([console], arguments, say) as aside:
            with Supervisor(nodes, arguments, say) as supervisor:
                while not stop and not (ended := supervisor.revive()):
                    aside.revive_or_give_up()
                    time.sleep(_LOOK_PERIOD)
            for name in filter(ended.get, ended):
                failure = f'the {supervisor.fate(name)}, so the replay was stopped'
                journal_in(folder).write('failure', failure)
                raise RunError(failure)
    say('The whole bag has been played.' if 'player' in ended else 'The replay was ended early.')
    say(f'Nothing was recorded. For a report: {typed("estimate", bag, "--out", "replay")}')
