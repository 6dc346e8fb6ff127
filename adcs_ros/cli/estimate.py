"""`adcs estimate` replays a log through the estimator, and writes the results."""

from typing import TYPE_CHECKING, Annotated

import typer

from adcs_ros.cli.options import LogPaths, OptionalConfigs, Out, Overrides
from adcs_ros.cli.printing import Heartbeat, print_summary, say
from adcs_ros.cli.simulate import SoftwareCommand, Timeout

if TYPE_CHECKING:
    from adcs_ros.analysis.estimates import Replayed
    from adcs_ros.estimation.replay import Keep
    from adcs_ros.estimation.results import Estimates


def estimate(
    log: LogPaths,
    out: Out,
    config: OptionalConfigs = None,
    overrides: Overrides = None,
    smooth: Annotated[bool, typer.Option('--smooth', help='Use later samples too.')] = False,
    software: SoftwareCommand = None,
    timeout: Timeout = 10,
) -> None:
    """Replay a log without ROS. With no configuration, its sensors are found."""
    from adcs_ros.analysis.estimates import replay_log
    from adcs_ros.configuration.loading import read_layers
    from adcs_ros.recordings.candidate_topics import read_candidates
    from adcs_ros.recordings.notes import read_notes
    from adcs_ros.recordings.reading import read_layered
    from adcs_ros.reports.invocation import Shell, option_words
    from adcs_ros.reports.outputs import prepare_folder, write_results

    with Heartbeat() as heartbeat:
        recording = read_layered(log, read_layers(config or [], overrides or []))
        files = recording.files or log
        for file in files:
            prepare_folder(out, file)
        for note in recording.notes:
            say(f'Chose {note}')
        first, last = max(recording.sensors.values(), key=len).t[[0, -1]]

        def replay(keep: 'Keep') -> 'Replayed':
            def keep_and_tell(estimates: 'Estimates') -> 'Estimates':
                if len(estimates) and last > first:
                    heartbeat.share = min((estimates.t[-1] - first) / (last - first), 1.0)
                return keep(estimates)

            return replay_log(recording, None, smooth, keep_and_tell)

        candidates = read_candidates(files, recording.config)
        if software is not None:
            from adcs_ros.flight.playback import play_to

            candidates |= play_to(software, timeout, recording, out)
        shell = Shell(log, out, option_words(config, overrides))
        extra = {'smoothed': smooth, 'logbook': read_notes(files)}
        summary = write_results(out, recording, replay, candidates, shell, **extra)[0]
    print_summary(summary, out)
