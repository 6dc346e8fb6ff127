"""Flight software in lockstep: what it is sent, what its answers do, and how its failures end."""

import json
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from adcs_ros import InputError, load_config, read_log
from adcs_ros.analysis.candidate_scores import score_candidates
from adcs_ros.flight.lockstep import Software, fly
from adcs_ros.flight.protocol import LineEncoder
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings.bag_reader import Bag
from adcs_ros.recordings.candidate_topics import read_candidates
from adcs_ros.simulation import simulate
from live_runs import is_running
from scenarios import SUNSET, TRACKERS, changed
from waiting import wait

EXAMPLES = Path(__file__).parents[2] / 'examples'
WITH_ACTUATORS = load_config('orbit', EXAMPLES / 'flight.yaml')


def answering(each_step='', first=''):
    """A shell script that runs some commands at each step, with its time in $t and number in $n."""
    return (
        f'{first}\nn=0; while IFS=, read -r name t rest; do [ "$name" = step ] || continue\n'
        f'{each_step}\necho done; n=$((n + 1)); done'
    )


def overheard(config, duration, tmp_path, each_step=''):
    """The flight, and the lines that the software got."""
    heard = tmp_path / 'heard'
    flight = fly(config, duration, Software(f'tee {heard} | {{ {answering(each_step)}; }}'))
    assert flight.failure is None
    return flight, heard.read_bytes().splitlines(keepends=True)


ROUGH = {
    'gyro': {'unit': 'deg/s', 'axes': ['y', '-x', 'z'], 'scale_sigma': 0.02, 'resolution': 1e-4},
    'mag': {'unit': 'uT', 'mount': [0.5, 0.5, 0.5, 0.5], 'dropout': 0.2, 'jitter': 0.01},
    'sun': {
        'faults': [{'kind': 'stuck', 'start': 2, 'duration': 2}, {'kind': 'noisy', 'start': 6}]
    },
}


@pytest.mark.parametrize(
    ('preset', 'sections'),
    [
        ('orbit', {'sensors': ROUGH | TRACKERS, 'truth': {'angular_velocity': [40, 0, 1]}}),
        ('orbit', {'truth': {'start': SUNSET, 'pointing': {}, 'errors': {'delay': 0.2}}}),
        ('orbit_realistic', {}),
        ('table_cage', {'environment': {'lab': {'latitude_deg': 50}}, 'sensors': ROUGH}),
        ('table_realistic', {}),
    ],
)
def test_the_samples_are_those_of_a_plain_simulation_with_the_same_commands(
    preset, sections, tmp_path
):
    actuators = {'rods2': {'type': 'magnetorquers', 'coupling': 1e-5}, 'wheels': {'type': 'wheels'}}
    config = changed(load_config(preset), actuators=actuators, **sections)
    commands = 'echo "rods2,$t,0.0$((n % 7)),1,0"; [ $n = 9 ] && echo "wheels,$t,1e-4,0,-2e-4"'
    flight, lines = overheard(config, 8, tmp_path, commands)
    stepped, start = flight.simulation, flight.simulation.scene.t[0]
    given = {name: Samples(s.t - start, s.values) for name, s in stepped.commands.items()}
    whole = simulate(config, 8, given)
    assert stepped.scene.q_body_to_ref == pytest.approx(whole.scene.q_body_to_ref, abs=1e-12)
    assert np.abs(whole.log.sensors['wheels_momentum'].values[-1, 2] - 4e-4) < 1e-9
    encoder = LineEncoder(config)
    for name, expected in whole.log.sensors.items():
        found = stepped.log.sensors[name]
        assert found.t == pytest.approx(expected.t, abs=1e-6, rel=0)
        assert found.values == pytest.approx(expected.values, rel=1e-9, abs=1e-13)
        if name in encoder.sensors and name not in encoder.caged:
            own = b''.join(line for line in lines if line.split(b',')[0].endswith(name.encode()))
            every = encoder.lines(name, found)
            assert b''.join(every).startswith(own) and b''.join(every[:-20]) in own


def test_a_sample_comes_after_its_latency_and_commands_are_not_echoed(tmp_path):
    config = changed(WITH_ACTUATORS, sensors={'mag': {'latency': 0.25}, 'sun': None, 'nadir': None})
    flight, lines = overheard(config, 0.3, tmp_path)
    start = flight.simulation.scene.t[0]
    cells = [line.decode().split(',') for line in lines]
    assert [(name, round(float(t) - start, 3)) for name, t, *_ in cells[-8:]] == [
        *[(name, 0.2) for name in ('gyro', 'wheels_momentum', 'step')],
        *[(name, 0.0) for name in ('ref_mag', 'mag')],
        *[(name, 0.3) for name in ('gyro', 'wheels_momentum', 'step')],
    ]
    assert len(lines) == 14


def test_two_runs_with_one_seed_are_identical_and_the_bag_has_it_all(adcs, tmp_path):
    software = shlex.join([sys.executable, str(EXAMPLES / 'flight.py')])
    words = ['--config=orbit', '--config', EXAMPLES / 'flight.yaml', '--duration=30']
    words += ['--set=truth.angular_velocity=[0.01, 0, 0]', '--software', software]
    for out in 'ab':
        assert adcs('simulate', *words, '--out', out).returncode == 0
    for name in 'summary.json', 'bag/bag.mcap':
        assert (tmp_path / 'a' / name).read_bytes() == (tmp_path / 'b' / name).read_bytes()
    bag, summary = tmp_path / 'a/bag', json.loads((tmp_path / 'a/summary.json').read_text())
    log = read_log(bag)
    again = score_candidates(log, read_candidates([bag], log.config))['software'].figures
    assert again['rms_deg'] == pytest.approx(summary['candidates']['software']['rms_deg'], 1e-4)
    assert again['rms_deg'] < 1
    with Bag(bag) as opened:
        counts = [opened.topics[topic].count for topic in ('/wheels/command', '/software/log')]
        assert counts == [301, 1] and 'flight.py' not in opened.carried_config()


@pytest.mark.parametrize(
    ('deed', 'complaint'),
    [
        ('sleep 100', 'did not answer "done" in 0.5 s'),
        ('printf done; sleep 100', 'standard output:\n(    done\n)+    # last words\n    done'),
        ('echo Traceback >&2; exit 3', 'exited with status 3.*standard error:\n    Traceback'),
        ('kill -SEGV $$', r'was ended by signal 11 \(Segmentation'),
        ('echo "rods,$t,nan,0,0"', 'broke the protocol: .* not finite'),
        ('echo "attitude,$t,1,2"', 'needs the time and 4 or 7 values'),
        (r'printf "\033[2J\377\n"', r'"\?\[2J.*is not ASCII'),
        ('yes "# again"', 'wrote 10,000 lines'),
        ('cat /dev/zero', 'is longer than'),
    ],
)
def test_a_failure_is_explained_and_loses_nothing_and_leaves_nothing(deed, complaint, tmp_path):
    child = f'sleep 100 >/dev/null 2>&1 & echo $! > {tmp_path}/pid'
    script = answering(f'[ $n = 20 ] && {{ echo "# last words"; {deed}; }}', child)
    flight = fly(WITH_ACTUATORS, 10, Software(script, 0.5 if 'sleep' in deed else 10))
    assert re.match(f'At 2 s the software .*{complaint}', flight.failure, re.S)
    flight.write_bag(tmp_path / 'bag')
    assert len(read_log(tmp_path / 'bag').sensors['gyro']) == 21
    wait(lambda: not is_running((tmp_path / 'pid').read_text().strip()))


def test_software_that_is_out_of_step_or_absent_or_misspells_is_told_so():
    assert 'does not read its input' in fly(WITH_ACTUATORS, 100, Software('yes done')).failure
    assert 'more often than' in fly(WITH_ACTUATORS, 1, Software(answering('echo done'))).failure
    with pytest.raises(InputError, match='(?s)cannot be started.*not found'):
        fly(WITH_ACTUATORS, 1, Software('./no_such_program'))
    flight = fly(WITH_ACTUATORS, 0.1, Software(answering('echo "rod,$t,1,1,1"')))
    assert 'lines named rod were ignored' in flight.simulation.log.warnings[0]


@pytest.mark.parametrize('number', [signal.SIGTERM, signal.SIGKILL])
def test_the_software_ends_with_the_command(number, tmp_path):
    script = answering(
        '[ $n = 20 ] && { sleep 100 & echo $$ $! > pids.new; mv pids.new pids; wait; }'
    )
    words = ['simulate', '--config=orbit', '--out=out', '--timeout=100', '--software', script]
    with subprocess.Popen([sys.executable, '-m', 'adcs_ros', *words], cwd=tmp_path) as process:
        wait((tmp_path / 'pids').exists)
        process.send_signal(number)
    wait(lambda: not any(map(is_running, (tmp_path / 'pids').read_text().split())))
    if number == signal.SIGTERM:
        assert process.returncode == 1 and len(read_log(tmp_path / 'out/bag').truth) == 21
