"""`adcs balance` on an emulated table, and its sliders' boards."""

import dataclasses
import json
import math
import time

import numpy as np
import pytest

from adcs_ros import load_config
from adcs_ros.balancing.emulated_table import EmulatedTable
from adcs_ros.balancing.rounds import Balancing
from adcs_ros.calibration.centre_of_mass import fit_swings
from adcs_ros.hardware.gcode import GcodeSliders
from adcs_ros.numerics.samples import Samples
from adcs_ros.simulation import Stage
from adcs_ros.validation.errors import DeviceError
from adcs_ros.world.world_settings import SliderDrive
from devices import steppers

SLIDERS = [{'direction': axis, 'mass': 0.7} for axis in np.eye(3).tolist()]
WEIGHT = 14 * 9.80665
ROUGH = [
    f'table.sliders={SLIDERS}',
    'truth.errors={slider_mass: 0.1, slider_backlash: 2e-5}',
    'cage=null',
]


def off_by_300_microns(seed):
    """In any direction that is below the pivot, so about half of them fall to their stop."""
    offset = np.random.default_rng(seed).normal(size=3)
    offset[2] = -abs(offset[2])
    return [
        f'truth.offset={(3e-4 * offset / np.linalg.norm(offset)).tolist()}',
        f'truth.seed={seed}',
    ]


def test_twenty_rough_tables_are_balanced_honestly_and_none_is_tipped():
    good, misses = 0, []
    for seed in range(20):
        config = load_config('table_realistic', overrides=ROUGH + off_by_300_microns(seed))
        table, balancing, leans = EmulatedTable(config, 120), Balancing(config, print), []

        def swing(number, on_stop, table=table, leans=leans):
            leans.append(math.atan2(math.hypot(*table.offset[:2]), -table.offset[2]))
            return table.swing(number, on_stop)

        balancing.run(swing, table, 6, lambda: None)
        true, (found, sigma) = (
            WEIGHT * math.hypot(*table.offset[:2]),
            balancing.torque(balancing.rounds[-1]),
        )
        good += balancing.is_balanced and true < 5e-5
        misses.append((found - true) / sigma)
        assert math.degrees(max(leans[1:])) < 40, seed
    assert good >= 19 and np.abs(misses).max() < 3 and np.std(misses) > 0.05


def test_the_command_reports_the_torques_and_where_the_sliders_stand(adcs, tmp_path):
    given = [*ROUGH, *off_by_300_microns(1), 'actuators.rods={type: magnetorquers}']
    words = [word for text in given for word in ('--set', text)]
    done = adcs('balance', '--config', 'table_realistic', *words, '--out', 'out')
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / 'out/summary.json').read_text())
    assert summary['rounds'] <= 6 and summary['true_residual_torque'] < 5e-5
    assert abs(summary['yaw_torque']) < 3 * summary['yaw_torque_sigma']
    assert summary['magnetorquer_torque'] == pytest.approx(0.2 * 3e-5)
    assert 'about the level axes means little' in done.stdout
    before = load_config('table_realistic', overrides=given).truth.offset
    after = load_config('table_realistic', tmp_path / 'out/balance.yaml').table
    moved = np.array([slider.position for slider in after.sliders]) * 0.7 / 14
    assert before + moved == pytest.approx(after.offset, abs=0.15 * 3e-4)


def test_a_slider_keeps_to_its_travel_and_the_shortfall_is_named(adcs, tmp_path):
    short = [SLIDERS[0] | {'travel': [-0.001, 0.001]}, *SLIDERS[1:]]
    given = [*ROUGH, f'table.sliders={short}', 'truth.offset=[1.5e-4, 0, -3e-4]']
    words = [word for text in given for word in ('--set', text)]
    done = adcs('balance', '--config', 'table_realistic', *words, '--out', 'out')
    assert done.returncode == 1 and 'Slider 1 has run out of travel' in done.stdout
    table = load_config(tmp_path / 'out/balance.yaml').table
    assert table.sliders[0].position - table.slack >= -0.001 - 1e-9
    assert table.offset[0] < -table.offset[2] * math.tan(math.radians(40))  # it is still upright


@pytest.mark.parametrize(('drive', 'parts'), [('null', 1), ('{type: topic}', 2)])
def test_ctrl_c_within_a_move_loses_no_position(drive, parts):
    """A hand that is interrupted has not made its move, whereas a motor finishes it."""
    sliders = [slider | {'travel': [-0.05, 0.05]} for slider in SLIDERS]
    given = [*ROUGH, f'table={{sliders: {sliders}, slider_drive: {drive}}}']
    config = load_config('table_realistic', overrides=[*given, 'truth.offset=[1e-4, 0, -3e-4]'])
    table, balancing, saved, sent = EmulatedTable(config, 60), Balancing(config, print), [], []

    def move(slider, metres):
        sent.extend([metres] * (slider == 0))
        if len(sent) == 2:
            raise KeyboardInterrupt

    table.move = move
    with pytest.raises(KeyboardInterrupt):
        balancing.run(table.swing, table, 2, lambda: saved.append(balancing.belief.positions[0]))
    assert sent[0] < 0 and saved[-1] == pytest.approx(sum(sent[:parts]))


def swung(torque, *overrides):
    stage = Stage(load_config('table_cage', overrides=['cage=null', *overrides]), 120)
    stage.course.follow(0, len(stage.t), (0.0, 0.0, torque))
    stage.end_leg(len(stage.t), {})
    return stage.result({}).log


def test_a_steady_yaw_torque_is_not_taken_for_friction():
    swings = fit_swings(swung(1e-4))
    assert swings.yaw_torque == pytest.approx(1e-4, rel=0.1)
    assert swings.friction_time == pytest.approx(400, rel=0.1)


def test_the_hand_that_holds_a_table_before_its_fall_is_left_out():
    falling = ['truth.offset=[2.5e-4, 0, -1e-4]', 'truth.angular_velocity=[0, 0, 0]']
    log = swung(0.0, *falling, 'sensors.gyro.bias_sigma=0.001')

    def held_first(samples):
        t = samples.t[0] - np.arange(200, 0, -1) / 50
        return Samples.join([Samples(t, np.tile(samples.values[0], (200, 1))), samples])

    held = dataclasses.replace(
        log, truth=held_first(log.truth), sensors={'gyro': held_first(log.sensors['gyro'])}
    )
    assert fit_swings(held).offset * 1e6 == pytest.approx([250, 0, -100], abs=15)


@pytest.mark.parametrize('make', [steppers.Grbl, steppers.Marlin])
def test_a_move_is_over_when_the_board_has_stopped(plug, make):
    line = plug(make(), 'ttyUSB0')
    sliders = GcodeSliders(SliderDrive(type='gcode', port=line.resource, speed=0.01), 'XZA')
    sliders.move(1, 0.004)
    sliders.move(1, -0.0015)
    assert line.device.planned == {'X': 0, 'Y': 0, 'Z': 2.5}
    assert time.monotonic() >= line.device.rests_at
    with pytest.raises(DeviceError, match='answered "G1 A1.000 F600.0" with'):
        sliders.move(2, 0.001)
    sliders.close()


def test_a_locked_board_is_named(plug):
    line = plug(steppers.Grbl(), 'ttyUSB0')
    line.device.locked = True
    with pytest.raises(DeviceError, match='home it or send it'):
        GcodeSliders(SliderDrive(type='gcode', port=line.resource), 'XYZ')
