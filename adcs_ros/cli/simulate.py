from adcs_ros.cli.console import say, warn
from adcs_ros.cli.options import Configs, Duration, Out, Overrides


def simulate(
    config: Configs, out: Out, duration: Duration = 600, overrides: Overrides = None
) -> None:
    """Emulate a testbed, seeded and as fast as possible, into a bag."""
    from adcs_ros import simulation
    from adcs_ros.configuration.loading import load_config
    from adcs_ros.recordings.bag_writer import refuse_to_overwrite
    from adcs_ros.reports.outputs import prepare_folder, write_config

    testbed = load_config(*config, overrides=overrides or [])
    refuse_to_overwrite(out / 'bag')
    simulated = simulation.simulate(testbed, duration)
    for text in simulated.log.warnings:
        warn(text)
    prepare_folder(out)
    write_config(out, simulated.log.config)
    count = simulation.write_bag(simulated, out / 'bag')
    say(f'Wrote {count} messages, {duration:g} s, to {out / "bag"}')
