"""`adcs export` writes the filter as a C library."""

import shlex

from adcs_ros.cli.options import Configs, Out, Overrides
from adcs_ros.cli.printing import say


def export(config: Configs, out: Out, overrides: Overrides = None) -> None:
    """Write the filter as a C library for a flight computer, with your calibration."""
    from adcs_ros.configuration.loading import load_config
    from adcs_ros.export import library_folder, uplink

    done = library_folder.export(load_config(*config, overrides=overrides or []), out)
    lab = done.roster.lab
    place = 'an orbit' if not lab else 'a cage' if lab.caged else 'a laboratory'
    say(f'Wrote the filter for {place} to {out}.')
    say(f'It uses the samples of {", ".join(one.name for one in done.roster.members)}.')
    say(
        f'calibration.bin has {len(done.calibration)} bytes, and the checksum '
        f'{uplink.checksum(done.calibration):08X}.'
    )
    if clock := getattr(done.roster.world, 'time_offset', 0.0):
        say(f'It adds environment.orbit.time_offset, {clock:.6g} s, to each stamp for the date.')
    if done.differences:
        say('It differs from what the configuration asks for:')
    for text in done.differences:
        say(f'  {text}')
    say(f'Next: make -C {shlex.quote(str(out))} host test')
