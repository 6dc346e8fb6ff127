"""The live status, as it is written to a file or a pipe."""

from types import SimpleNamespace

import pytest

from adcs_ros.cli import status
from adcs_ros.nodes.clients.monitor import Snapshot

LOOK_PERIOD = 0.25


@pytest.fixture
def lines_for(monkeypatch, capsys):
    """Shows a snapshot for each tuple of warnings, at the pace of a live run."""

    def show(looks):
        clock = SimpleNamespace(monotonic=lambda: now)
        monkeypatch.setattr(status, 'time', clock)
        with status.StatusDisplay() as display:
            for count, warnings in enumerate(looks):
                now = count * LOOK_PERIOD
                display.show(Snapshot(warnings=warnings), now)
        return capsys.readouterr().out.splitlines()

    return show


@pytest.mark.parametrize('when', range(10))
def test_a_warning_is_written_however_brief_or_late_it_is(lines_for, when):
    looks = [('the coils are hot',) * (count == when) for count in range(10)]
    assert lines_for(looks).count('Warning: the coils are hot') == 1


def test_a_lasting_warning_is_written_once_and_again_if_it_comes_back(lines_for):
    spell = [(f'the field is {count} µT off',) for count in range(20)]
    lines = lines_for([(), *spell, *[()] * 20, *spell])
    assert lines.count('Warning: the field is 0 µT off') == 2
    assert sum(line.startswith('Warning') for line in lines) == 2


def test_a_flickering_warning_does_not_flood_the_log(lines_for):
    lines = lines_for([(), ('the coils are hot',)] * 40)
    assert lines.count('Warning: the coils are hot') == len(lines) / 2 == 10
