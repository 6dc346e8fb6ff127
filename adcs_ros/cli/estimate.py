import functools
from typing import Annotated

import typer

from adcs_ros.cli.console import print_summary, say
from adcs_ros.cli.options import LogPaths, OptionalConfigs, Out, Overrides


def estimate(
    log: LogPaths,
    out: Out,
    config: OptionalConfigs = None,
    overrides: Overrides = None,
    smooth: Annotated[bool, typer.Option('--smooth', help='Use later samples too.')] = False,
) -> None:
    """Replay a log without ROS. With no configuration, its sensors are found."""
    from adcs_ros.analysis.estimates import replay_log
    from adcs_ros.configuration.loading import read_layers
    from adcs_ros.recordings.candidates import read_candidates
    from adcs_ros.recordings.notes import read_notes
    from adcs_ros.recordings.reading import read_layered
    from adcs_ros.reports.outputs import prepare_folder, write_results

    recording = read_layered(log, read_layers(config or [], overrides or []))
    files = recording.files or log
    for file in files:
        prepare_folder(out, file)
    for note in recording.notes:
        say(f'Chose {note}')
    replay = functools.partial(replay_log, recording, None, smooth)
    candidates = read_candidates(files, recording.config)
    extra = {'smoothed': smooth, 'logbook': read_notes(files)}
    print_summary(write_results(out, recording, replay, candidates, **extra)[0], out)
