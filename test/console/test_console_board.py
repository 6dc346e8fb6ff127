"""What the console makes of simulated samples, against the simulation's own truth."""

from concurrent.futures import Executor, Future

import numpy as np
import orjson
import pytest
from scipy.spatial.transform import Rotation

from adcs_ros import load_config
from adcs_ros.console.board import Board
from adcs_ros.console.coverage import Coverage, cells_of
from adcs_ros.console.thermal import ThermalFrames
from adcs_ros.estimation.results import ROW, Estimates, Status
from adcs_ros.geometry.quaternions import conjugate, rotate
from adcs_ros.numerics.samples import Samples
from adcs_ros.simulation import simulate

START = 1.8e9


def estimates(t, q):
    rows = np.zeros(len(t), ROW)
    rows['t'], rows['q'], rows['status'] = t, q, Status.TRACKING
    rows['covariance'] = np.eye(3) * np.radians(0.5) ** 2
    return Estimates.of(rows)


def spinning(t):
    return Rotation.from_rotvec(np.outer(t - START, [0, 0, np.radians(40)]))


def shown(board):
    return {name: orjson.loads(text) for name, text in board.bulletin.sections.items()}


def follow(board, start, now, ticks):
    """The estimate is 1° off about x. The truth has other stamps, and comes 0.25 s late."""
    for tick in range(ticks):
        t = start + 0.1 * tick + np.arange(5) * 0.02
        off = spinning(t) * Rotation.from_euler('x', -1, degrees=True)
        board.attitudes.add_estimates(estimates(t, off.as_quat()), now := now + 0.1)
        board.attitudes.truth.add(Samples(t - 0.25, spinning(t - 0.25).as_quat()), now)
        board.tick(now)
    return now


def test_the_error_and_requirements_allow_for_a_late_truth_and_go_when_the_data_stop():
    asked = '{knowledge_deg: 2, rate_deg_s: 10, recovery_s: 5}'
    board = Board(load_config('table_cage', overrides=[f'requirements={asked}']), 0.0)
    now = follow(board, START, 0.0, 35)
    now = follow(board, START - 100, now, 35)  # as when a bag loops
    page = shown(board)
    assert page['estimate']['error'] == pytest.approx([1, 0, 0], abs=1e-3)
    assert page['estimate']['bound'] == pytest.approx([1.5] * 3)
    drawn = [Rotation.from_quat(q) for q in (page['estimate']['q'], page['others']['truth'])]
    assert np.degrees((drawn[0].inv() * drawn[1]).magnitude()) == pytest.approx(1, abs=1e-3)
    verdicts = [(one['value'], one['passed']) for one in page['requirements']]
    assert verdicts == [('1°', True), ('40°/s', False), (None, None)]

    board.tick(now + 4)
    page = shown(board)
    assert page['estimate'] is None and page['others']['truth'] is None and page['silence'] == 4
    assert [one['passed'] for one in page['requirements']] == [None] * 3


class AtOnce(Executor):
    def submit(self, work, *arguments):
        future = Future()
        future.set_result(work(*arguments))
        return future


def test_the_cells_are_on_the_right_faces_and_about_equal():
    axes = np.kron(np.eye(3), [[1], [-1]])  # +x, −x, +y, …
    assert cells_of(axes).tolist() == [9 * face + 4 for face in range(6)]
    counts = np.bincount(cells_of(np.random.default_rng(0).normal(size=(54_000, 3))))
    assert len(counts) == 54 and counts.min() > 800 and counts.max() < 1250


@pytest.mark.parametrize(
    ('axes', 'determined', 'cells'),
    [('', 'nothing', 2), ('z', 'nothing', 14), ('xyz', 'soft_iron', 54)],
)
def test_coverage_is_enough_only_after_turns_about_every_axis(axes, determined, cells):
    rng, t = np.random.default_rng(1), np.arange(2500) / 10
    turns = Rotation.from_euler('xyz', np.outer(t, [0.11, 0.23, 0.37]) * [a in axes for a in 'xyz'])
    hard_iron = np.array([6e-5, 0, -2e-5])  # more than the field itself
    raw = turns.apply([0, 2e-5, -4e-5]) + hard_iron + rng.normal(size=(len(t), 3)) * 2e-7
    coverage = Coverage(load_config('imu'), 'mag', AtOnce())
    for row in range(len(t)):
        coverage.add(Samples(t[row : row + 1], raw[row : row + 1]), None)
    coverage.view(0.0)
    view = coverage.view(1.0)
    assert view['determined'] == determined
    assert cells - 2 <= view['covered'].sum() if axes == 'xyz' else view['covered'].sum() <= cells


@pytest.mark.parametrize('hard_iron', [0, 3e-5])
def test_a_nulled_field_covers_no_direction(hard_iron):
    coverage, rng = Coverage(load_config('table_cage'), 'mag', AtOnce()), np.random.default_rng(1)
    for t in np.arange(90) / 10:
        coverage.add(Samples(np.array([t]), rng.normal(hard_iron, 3e-7, (1, 3))), np.zeros(3))
    assert not coverage.view(0.0)['covered'].any()


def test_the_marks_lie_on_the_suns_spot_and_on_the_limb():
    log = simulate(load_config('orbit_infrared'), 1).log
    config, t, q = log.config, log.truth.t[:1], log.truth.values[:1]
    world, thermal = config.world(), ThermalFrames(config)
    board = Board(config, 0.0)
    board.attitudes.add_estimates(estimates(t, q), 1.0)
    for name, direction in (('ir_sun', world.sun(t)), ('ir_nadir', world.nadir(t))):
        thermal.add_direction(name, Samples(t, rotate(conjugate(q), direction)))
    for name in thermal.arrays:
        thermal.add_frame(name, log.sensors[name][:1], 0.0)
    assert not any(thermal.view(None, 0.1).values())  # the estimator has not read them yet
    frames = list(thermal.view(board.attitudes.ours.get(1.0), 1.0).values())

    hottest = max(frames, key=lambda frame: np.nanmax(frame['celsius']))
    row, column = divmod(np.nanargmax(hottest['celsius']), 32)
    assert hottest['sun'][0] == pytest.approx([column, row], abs=0.7)
    steps = []
    for frame in frames:
        celsius = frame['celsius'].reshape(24, 32)
        for column, row in frame['limb'].round():
            if 2 <= column < 30 and 2 <= row < 22:
                around = celsius[int(row) - 2 : int(row) + 3, int(column) - 2 : int(column) + 3]
                steps.append(np.nanmax(around) - np.nanmin(around))
    assert len(steps) > 50 and min(steps) > 40  # from space to the Earth
    assert not any(thermal.view(None, 10.0).values())
