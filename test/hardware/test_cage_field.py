"""The cage's programs, and the proof of its field against closed forms."""

import dataclasses
import json

import numpy as np
import pytest
from scipy.signal import lsim

from adcs_ros import InputError, load_config
from adcs_ros.analysis.judging import judge
from adcs_ros.calibration import coil_constants as calibration
from adcs_ros.checks.missing_keys import mistaken_sections
from adcs_ros.hardware.cage.cage_settings import CageSettings
from adcs_ros.hardware.cage.coils import Coils
from adcs_ros.hardware.cage.field_table import read_field_table
from adcs_ros.hardware.cage.proof import ANSWER, REFERENCE, prove
from adcs_ros.numerics.samples import Samples
from adcs_ros.simulation import simulate

T = np.arange(0, 60, 0.1)
ROOM = np.array([0, 20, -44.0])
CIRCLE = np.column_stack([30 * np.cos(T / 10), 30 * np.sin(T / 10), np.full(len(T), 24)])
STEPS = np.where(((T > 20) & (T < 40))[:, None], [50, 0, 0], [10, 10, 24.0])


def followed(wanted_ut, lag=0.3, noise=0.0):
    """From the room's field, through a first-order lag."""
    field = [lsim(([1], [lag, 1]), column, T)[1] for column in (wanted_ut - ROOM).T]
    return np.random.default_rng(0).normal(ROOM + np.transpose(field), noise)


def proved(wanted_ut, measured_ut, rows=slice(None), **more):
    settings, wanted = CageSettings(), Samples(T, wanted_ut * 1e-6)[rows]
    measured = more | {ANSWER: Samples(T, measured_ut * 1e-6)}
    return prove(settings, Coils(settings, None), wanted, measured)


@pytest.mark.parametrize('lag', [0.05, 0.3, 0.6])
def test_a_lag_is_found_and_its_error_is_the_rate_times_the_lag(lag):
    proof = proved(CIRCLE, followed(CIRCLE, lag))
    assert proof.lag == pytest.approx(lag, abs=0.02) and proof.out_of_reach_s == 0
    assert [proof.rms_ut, proof.max_ut] == pytest.approx([3 * lag] * 2, rel=0.03)


def test_a_stuck_axis_is_named_with_its_time_out_of_reach():
    proof = proved(CIRCLE * [0.3, 0.3, 1], np.minimum(followed(CIRCLE * [0.3, 0.3, 1]), 15))
    assert proof.rms_ut == pytest.approx(9, abs=0.05) and 55 < proof.out_of_reach_s < 60
    assert '9.0 µT from the wanted one on z' in proof.miss() and proof.lag is None


def test_ramps_after_jumps_are_left_out_but_show_the_lag():
    proof = proved(STEPS, followed(STEPS, noise=0.05))
    assert proof.rms_ut == pytest.approx(0.05 * 3**0.5, rel=0.15) and proof.spans.sum() > 50
    assert proof.lag == pytest.approx(0.3 * np.log(2), abs=0.1)


def test_a_steady_field_shows_no_lag_and_a_pause_does_not_count():
    steady = np.tile([10, 10, 24.0], (len(T), 1))
    on = (T < 20) | (T > 40)
    proof = proved(steady, followed(np.where(on[:, None], steady, ROOM), noise=0.05), on)
    assert proof.lag is None and proof.max_ut < 0.4 and 33 < proof.spans.sum() < 40


def test_the_best_measurement_is_taken_unless_it_stops():
    reference = Samples(T, (CIRCLE + [3, 0, 0]) * 1e-6)
    proof = proved(CIRCLE, CIRCLE, **{REFERENCE: reference})
    assert (proof.measured_by, proof.rms_ut) == (REFERENCE, pytest.approx(3))
    assert proved(CIRCLE, CIRCLE, **{REFERENCE: reference[T < 30]}).measured_by == ANSWER


def table_cage(*overrides):
    return load_config('table_cage', overrides=overrides)


def test_a_requirement_needs_a_measurement_throughout():
    log = simulate(table_cage('requirements.field_ut=0.5'), 20).log
    assert judge(log, None)[0].passed
    (cut,) = judge(dataclasses.replace(log, cage_field=log.cage_field[:80]), None)
    assert not cut.passed and 'measured for only 5' in cut.remark


def test_a_simulated_cage_that_is_too_weak_is_reported(adcs, tmp_path):
    weak = ['--set', 'cage.axes.z.max_current=0.7', '--set', 'requirements.field_ut=1']
    adcs('simulate', '--config', 'table_cage', *weak, '--duration', '20', '--out', tmp_path / 'run')
    done = adcs('estimate', tmp_path / 'run/bag', '--out', tmp_path / 'out')
    summary = json.loads((tmp_path / 'out/summary.json').read_text())
    assert summary['cage']['measured_by'] == 'the emulated currents'
    assert summary['cage']['out_of_reach_s'] > 18 and 'out of reach for' in done.stderr
    assert not summary['requirements']['field']['passed'] and summary['outcome'] == 'complete'
    assert 'Field error' in (tmp_path / 'out/report.html').read_text('utf-8')


def test_a_faster_orbit_is_the_same_orbit():
    slow, fast = (
        simulate(table_cage(f'cage.speed={speed}'), 100 / speed).cage_command for speed in (1, 10)
    )
    assert fast.values == pytest.approx(slow.values[::10], abs=1e-11)
    assert np.linalg.norm(fast.values[-1] - fast.values[0]) > 5e-6


@pytest.mark.parametrize(
    ('overrides', 'cause'),
    [
        (['cage.speed=30'], None),
        (['cage.speed=60', 'requirements.field_ut=0.5'], 'would trail by about 0.'),
        (['cage.speed=60', 'requirements.field_ut=0.5', 'cage.rate=50'], None),
        (['cage.speed=30', 'cage.axes.z.max_slew=0.01'], 'z needs 0.0'),
    ],
)
def test_a_check_says_if_the_cage_cannot_follow(overrides, cause):
    found = list(mistaken_sections(table_cage(*overrides), ()))
    assert [cause in text for text in found] == [True] * bool(cause)


@pytest.mark.parametrize(
    'text',
    [
        't,x_uT,y_uT,z_uT\n5,1.5,-2,30\n7,1,1,1\n',
        '\ufeff# ours\r\n\r\ntime (s);Bx [µT];By [µT];Bz [µT];\r\n0;1,5;−2;30;\r\n2;1;1;1;\r\n;;;',
        'time_s\tx_nT\ty_nT\tz_nT\n0\t1500\t-2e3\t30000\n2\t1\t1\t1',
        '"z","t","x","y","note"\n3e-5,0,1.5e-6,-2e-6,first\n0,2,0,0\n',
    ],
)
def test_a_table_is_read_in_its_own_unit(tmp_path, text):
    (tmp_path / 'fields.csv').write_text(text, 'utf-8')
    table = read_field_table(tmp_path / 'fields.csv')
    assert table.t.tolist() == [0, 2] and table.values[0] * 1e6 == pytest.approx([1.5, -2, 30])


@pytest.mark.parametrize(
    ('text', 'cause'),
    [
        ('', 'needs a header'),
        ('0,1,2,3\n1,1,2,3', 'the header must name'),
        ('t,x,y,z\n#REF!,0,0,0', 'line 2: "#REF!" is not'),
        ('t_ms,x_uT,y_uT,z_uT\n0,1,2,3', 'time in seconds'),
        ('t,x_uT,y,z\n0,1,0,0', 'unit of every field'),
        ('t,x,y,z\n0,10,20,30', 'line 2: 30 T is more'),
        ('t,x,y,z\n0,0,0,0\n1,0,nan,0', 'line 3: "nan" is not'),
        ('t,x,y,z\n0,0,0,0\n1,0,0', 'line 3: has 3 cells'),
        ('t,x,y,z\n1,0,0,0\n0,0,0,0', 'line 3: the time goes back'),
    ],
)
def test_a_mistake_in_a_table_is_named(tmp_path, text, cause):
    (tmp_path / 'fields.csv').write_text(text)
    with pytest.raises(InputError, match=cause):
        read_field_table(tmp_path / 'fields.csv')


def test_a_table_lies_beside_its_configuration_and_a_replay_does_not_need_it(adcs, tmp_path):
    (tmp_path / 'lab').mkdir()
    (table := tmp_path / 'lab/fields.csv').write_text('t,x_uT,y_uT,z_uT\n0,10,0,20\n4,30,0,20\n')
    (tmp_path / 'lab/lab.yaml').write_text('cage: {program: fields.csv, speed: 0.5}')
    words = ['--config', 'table_cage', '--config', tmp_path / 'lab/lab.yaml']
    commands = simulate(load_config(*words[1::2]), 12).cage_command.values
    assert commands[[0, 40, 80, -1], 0] * 1e6 == pytest.approx([10, 20, 30, 30])
    assert adcs('simulate', *words, '--duration', '12', '--out', tmp_path / 'run').returncode == 0
    table.unlink()
    assert adcs('estimate', tmp_path / 'run/bag', '--out', tmp_path / 'out').returncode == 0
    done = adcs('check', *words)
    assert done.returncode == 2 and 'fields.csv: No such file' in done.stderr


@pytest.mark.parametrize('before_ut', [None, 0.0], ids=['never off', 'nulling'])
def test_a_room_that_a_controller_hid_is_not_reported_as_measured(before_ut):
    sweep = table_cage('cage.program=sweep', 'cage.reference=mag')
    log = simulate(sweep, 20).log
    external = sweep.model_copy(
        update={'cage': sweep.cage.model_copy(update={'backend': 'external'})}
    )
    mag = log.sensors['mag']
    if before_ut is not None:
        mag = Samples.join([Samples(mag.t[:30] - 4, np.full((30, 3), 1e-8)), mag])
    outcome = calibration.calibrate(dataclasses.replace(log, config=external, sensors={'mag': mag}))
    assert 'environment' not in outcome.overlay and 'matrix' not in outcome.overlay['cage']
    assert "room's field was not measured" in outcome.advice[0]
    assert ('was cancelling it' in outcome.advice[0]) == (before_ut is not None)
