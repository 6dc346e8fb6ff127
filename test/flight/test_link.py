"""The link to a flight computer, without ROS."""

import contextlib
import os
import select
import socket
import time

import numpy as np
import pytest

from adcs_ros import InputError, load_config
from adcs_ros.cli.check import check
from adcs_ros.cli.estimate import estimate
from adcs_ros.cli.simulate import simulate as simulate_command
from adcs_ros.configuration.link_settings import LinkSettings
from adcs_ros.configuration.schema import Config
from adcs_ros.flight import wiring
from adcs_ros.flight.board_timing import BoardClock, RoundTrips
from adcs_ros.flight.link import Link, Notice
from adcs_ros.flight.pacing import Pacer
from adcs_ros.flight.protocol import (
    ActuatorCommand,
    Attitude,
    Comment,
    LineEncoder,
    Sample,
    step_line,
)
from adcs_ros.nodes.starting.graph import for_playback, plan
from adcs_ros.simulation import simulate
from adcs_ros.validation.errors import RunError
from devices.boards import Board, Udp
from devices.lines import Pty, Tcp

T0 = 1767225600.0
GYRO, OWN_GYRO = {'type': 'gyro'}, {'type': 'gyro', 'source': 'link'}


@pytest.fixture
def connect(tmp_path):
    """Puts a board on a line of some kind, at the same place each time. Gives the line and port."""
    lines, numbers = [], {}

    def put(kind, board):
        if kind == 'serial':
            lines.append(Pty(board, tmp_path / 'ttyACM0'))
            return lines[-1], lines[-1].resource
        lines.append((Tcp if kind == 'tcp' else Udp)(board, numbers.get(kind, 0)))
        numbers[kind] = int(lines[-1].resource.split('::')[2]) if kind == 'tcp' else lines[-1].port
        return lines[-1], f'{kind}://127.0.0.1:{numbers[kind]}'

    yield put
    for line in lines:
        line.unplug()


def linked(port, rate=50, **sections):
    return contextlib.closing(Link(Config(link={'port': port, 'rate': rate}, **sections)))


def turn_until(link, condition):
    events, end = [], time.monotonic() + 20
    while not condition(link.status()):
        assert time.monotonic() < end, link.status()
        events += link.turn()
    return events


def of(kind, events):
    return [event for event in events if isinstance(event, kind)]


@pytest.mark.parametrize('kind', ['serial', 'tcp', 'udp'])
def test_a_board_is_timed_and_found_again_after_a_reset(connect, kind):
    def answer(t):
        return f'attitude,{t},0,0,0,1\r\nrods,{t},0.1,0,0\r\ndone\r\n'

    line, port = connect(kind, Board(answer, thinking=0.005))
    with linked(port, actuators={'rods': {'type': 'magnetorquers', 'max_dipole': 1}}) as link:
        events = turn_until(link, lambda status: status['steps'] >= 5)
        assert (
            of(ActuatorCommand, events)[0].values == (0.1, 0, 0) and len(of(Attitude, events)) >= 5
        )
        assert link.status()['round_trip_s'] >= 0.005 and not link.status()['missed_steps']
        line.unplug()
        events = turn_until(link, lambda status: status['missed_steps'] >= 5)
        assert 'is lost' in of(Notice, events)[0].text and not link.status()['connected']
        assert 'is down' in link.status()['warnings'][0]
        connect(kind, Board(answer))
        events = turn_until(link, lambda status: status['connected'])
        assert of(Notice, events)[-1].text.endswith('answers again')
        assert (link.status()['reconnections'], link.status()['warnings']) == (1, [])


def test_a_board_that_reads_nothing_costs_steps_and_blocks_nobody(tmp_path):
    ours, theirs = os.openpty()
    sensors = {'gyro': GYRO, 'eye': {'type': 'infrared'}}
    with linked(os.ttyname(theirs), sensors=sensors) as link:
        link.turn()
        link.offer('gyro', T0, (0, 0, 1))
        link.turn()
        os.write(ours, b'done\n')
        turn_until(link, lambda status: status['steps'])
        for step in range(1, 41):
            link.offer('eye', T0 + step, np.full(768, np.pi))
            link.offer('gyro', T0 + step, (0, 0, 1))
            link.turn()
        assert link.status()['missed_steps'] > 25
    os.close(ours), os.close(theirs)


def test_a_frame_goes_in_datagrams_that_a_small_network_stack_can_take(connect):
    line, port = connect('udp', board := Board())
    with linked(port, sensors={'gyro': GYRO, 'eye': {'type': 'infrared'}}) as link:
        link.turn()
        link.offer('eye', T0, np.arange(768) / 7)
        link.offer('gyro', T0, (0, 0, 1))
        turn_until(link, lambda status: status['steps'])
    assert max(line.sizes) <= 1400
    assert board.lines('eye')[0][1:] == pytest.approx(np.arange(768) / 7)


def test_a_board_with_sensors_gets_references_and_its_own_clock_is_set_right(connect):
    born = time.monotonic() - 100

    def answer(t):
        uptime = time.monotonic() - born
        return (
            f'mag,{uptime},1,2,3\nboot: rst 0x1\nmga,{t},1,2,3\ncage/command,{t},1,1,1\n'
            f'attitude,{float(t) * 1e3},0,0,0,1\ndone\n'
        )

    sensors = {'gyro': OWN_GYRO, 'mag': {'type': 'magnetometer', 'source': 'link'}}
    cage = {'backend': 'external', 'program': 'none'}
    with linked(connect('tcp', board := Board(answer))[1], sensors=sensors, cage=cage) as link:
        link.cage_field, began = np.array([1e-5, 2e-5, 3e-5]), time.time()
        events = turn_until(link, lambda status: status['steps'] >= 3)
        bad, unknown, clock = link.status()['warnings']
    assert all(began <= one.t <= time.time() for one in of(Sample, events))
    assert {(one.sensor, one.values) for one in of(Sample, events)} == {('mag', (1, 2, 3))}
    assert not of(ActuatorCommand, events) and not of(Attitude, events)
    assert board.lines('ref_mag')[0] == [*board.lines('step')[0], 1e-5, 2e-5, 3e-5]
    assert 'not in seconds' in bad and 'cage/command, mga' in unknown and "board's clock" in clock


def paced(arrivals, until):
    """From (time of arrival, sensor, stamp) to each step's stamp, time of sending and samples."""
    sensors = Config(sensors={'gyro': GYRO, 'sun': {'type': 'sun'}}).sensors
    pacer, steps = Pacer(LinkSettings(port='board'), sensors, sets_clock=False), []
    for ms in range(until):
        for _, name, t in (one for one in arrivals if one[0] == ms):
            pacer.add(name, T0 + t / 1e3, (0, 0, 1), ms / 1e3)
        for step in pacer.due(T0 + ms / 1e3, ms / 1e3):
            steps.append((round((step.t - T0) * 1e3), ms, [one.name for one in step.samples]))
    return steps, pacer.late_samples


def test_a_step_waits_only_for_a_sample_that_is_due_and_not_for_long():
    gyro = [(t + 2, 'gyro', t) for t in range(0, 900, 100)]
    sun = [(1, 'sun', 0), (201, 'sun', 200), (420, 'sun', 400), (680, 'sun', 600)]
    steps, late = paced(gyro + sun, 760)
    assert steps[2:6] == [
        (200, 202, ['gyro', 'sun']),
        (300, 302, ['gyro']),
        (400, 420, ['gyro', 'sun']),
        (500, 502, ['gyro']),
    ]
    assert steps[6][1] in (652, 653) and steps[7] == (700, 702, ['sun', 'gyro']) and late == 1


def test_steps_begin_with_the_samples_and_go_on_without_the_gyro():
    steps, _ = paced([(1000, 'gyro', 1000), (1100, 'gyro', 1100), (1720, 'sun', 1720)], 2000)
    assert [t for t, _, _ in steps] == pytest.approx([1000, 1100, 1550, 1650, 1750, 1850], abs=2)
    assert steps[4][2] == ['sun']


def test_a_gyro_whose_stamp_is_stuck_counts_as_silent():
    steps, _ = paced([(ms, 'gyro', 0) for ms in range(0, 700, 100)], 700)
    assert [len(samples) for _, _, samples in steps] == [1, 5, 1]


@pytest.mark.parametrize('stamped', [True, False])
def test_lost_and_slow_answers_are_counted_from_the_first(stamped):
    trips = RoundTrips()
    for step in range(30):
        trips.sent(T0 + step / 10, 0.1, step / 10)
        if step >= 5 and step not in (10, 11, 12):  # it boots, and later loses three
            if stamped:
                trips.stamped(round(T0 + step / 10, 3), step / 10 + 0.01)
            trips.done(step / 10 + 0.02)
    trips.sent(T0 + 3, 0.1, 3.0)
    trips.done(3.15)
    assert (trips.answered, trips.missed, trips.slow) == (23, 3, 1)
    assert (trips.total, trips.longest) == pytest.approx((22 * 0.02 + 0.15, 0.15))


def test_steps_that_are_all_answered_too_late_are_missed():
    trips = RoundTrips()
    for step in range(100):
        trips.sent(T0 + step / 10, 0.1, step / 10)
        if step >= 40:  # it boots for a second, and then runs three seconds behind
            trips.stamped(T0 + (step - 30) / 10, step / 10)
    assert trips.answered == 0 and trips.missed == pytest.approx(100 - 10 - 20, abs=1)


def test_a_flood_of_comments_is_kept_whole_in_few_messages(connect):
    board = Board(lambda t: ''.join(f'# {t} {n}\n' for n in range(100)) + 'done\n')
    began = time.monotonic()
    link = Link(Config(link={'port': connect('tcp', board)[1], 'rate': 50}))
    with contextlib.closing(link):
        events = turn_until(link, lambda status: status['steps'] - status['missed_steps'] > 50)
    comments = of(Comment, events)
    assert len(comments) < 200 + 200 * (time.monotonic() - began)
    numbers = [int(line.split()[1]) for one in comments for line in one.text.splitlines()]
    assert numbers[:5000] == [*range(100)] * 50


def test_a_boards_clock_is_followed_through_a_stall_a_reset_and_taking_ours():
    clock, rng = BoardClock(), np.random.default_rng(0)
    for step in range(600):
        made = T0 + step / 10
        stamp = step / 10 + 7 if step < 200 else step / 10 - 20 if step < 400 else made
        now = max(made + rng.uniform(0.001, 0.02), T0 + 12 if step >= 100 else 0)
        clock.note(stamp, now)
        assert abs(clock.ours(stamp, now) - made) <= (0.035 if step < 400 else 0)


def test_the_baud_rate_is_judged_by_the_bytes_that_would_be_sent():
    config = load_config('table_cage', overrides=['link={port: /dev/ttyACM0, baud: 57600}'])
    log, encoder = simulate(config, 10).log, LineEncoder(config)
    lines = [
        line
        for name, samples in log.sensors.items()
        for line in encoder.lines(name, samples, log.cage_field.values[-1])
    ]
    sent = len(b''.join([*lines, *map(step_line, log.sensors['gyro'].t)])) / 10
    assert wiring.traffic(config)[0] == pytest.approx(sent, rel=0.2)
    assert 'set link.baud to 115200' in wiring.link_warnings(config)[0]
    for fast in ('link.port=/dev/ttyACM0', 'link={port: "udp://127.0.0.1:9", baud: 300}'):
        assert not wiring.link_warnings(load_config('table_cage', overrides=[fast]))


def supply(resource):
    return f'cage.axes.x={{dialect: kepco_bop, resource: "{resource}"}}'


@pytest.mark.parametrize(
    ('given', 'cause'),
    [
        (['sensors.mag={source: link, topic: cage/command}'], "on the cage's topics"),
        (['sensors.mag={source: link, topic: /lab/cage/request}'], "on the cage's topics"),
        (['sensors.mag.source=link', 'cage.reference=mag'], 'steers the coils'),
        ([supply('ASRL/dev/./ttyACM0::INSTR')], 'already the supply of cage.axes.x'),
        ([supply('TCPIP::localhost::9::SOCKET'), 'link.port=tcp://127.0.0.1:9'], 'already the'),
        (['cage.polarity={type: oresat, port: /dev/ttyACM0}'], 'polarity switch'),
        (['sensors.sun={source: serial, device: {port: /dev/ttyACM0}}'], 'port of sensors.sun'),
        (['actuators.cage={type: magnetorquers, max_dipole: 1}'], 'cannot name an actuator'),
        (['sensors.step.type=sun'], 'would misread'),
        (['sensors.mag.source=link', 'link=null'], 'needs a link section'),
        (['link.port=127.0.0.1:5000'], 'tcp://HOST:PORT'),
        (['link.port=tcp://127.0.0.1:70000'], 'tcp://HOST:PORT'),
    ],
)
def test_a_link_that_is_unsafe_or_cannot_work_is_refused_before_a_run(given, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        plan(load_config('table_cage', overrides=['link.port=/dev/ttyACM0', *given]), tmp_path)


def test_a_replay_has_no_link_and_still_scores_the_software(tmp_path):
    config = load_config('table_cage', overrides=['link.port=board', 'sensors.sun.source=link'])
    assert 'link' in {node.kind for node in plan(config, tmp_path)}
    kinds = {node.kind for node in plan(for_playback(config), tmp_path)}
    assert 'link' not in kinds and 'scorer' in kinds


def test_simulating_and_replaying_leave_the_link_shut(tmp_path):
    with socket.create_server(('127.0.0.1', 0)) as board:
        given = [f'link.port=tcp://127.0.0.1:{board.getsockname()[1]}', 'estimator.process=gyro']
        simulate_command(['orbit'], tmp_path, 5, given)
        estimate([tmp_path / 'bag'], tmp_path / 'out')
        assert 'tcp://' in (tmp_path / 'out/config.yaml').read_text()
        assert not select.select([board], [], [], 0)[0]


def test_check_tries_the_link_and_the_boards_sensors(connect, capsys):
    rng = np.random.default_rng(0)

    def answer(t):
        x, y, z = rng.normal(size=3) * 1e-3
        return f'gyro,{t},{x},{y},{z}\naccel,{t},{x},{y},{1 + z}\ndone\n'

    port = connect('serial', Board(answer))[1]
    own = '{source: link, topic: null}'
    given = [f'link.port={port}', f'sensors={{gyro: {own}, accel: {own}, mag: null}}']
    with pytest.raises(RunError, match='problems with accel$'):
        check(None, ['imu'], 0.5, given)
    output = capsys.readouterr().out
    assert 'far from gravity' in output and f'link          ok       {port}; round trip' in output
