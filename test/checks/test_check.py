"""Each mistake that a newcomer makes in the manual's lab.yaml fails the check, with its fix."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adcs_ros.checks.axes import judge_axes
from adcs_ros.checks.missing_keys import cautions, mistaken_sections
from adcs_ros.checks.setting_sizes import mistaken_units
from adcs_ros.configuration.loading import parse_layer, presets, read_layers, resolve
from adcs_ros.numerics.samples import Samples

PAGE = (Path(__file__).parents[2] / 'docs/first_day.md').read_text('utf-8')
LAB = re.search(r'```yaml\n(.*?)```', PAGE, re.S)[1]
FIELD = np.array([0, 1.9e-5, -4.6e-5])
Z_TO_Y = Rotation.from_euler('x', -90, degrees=True)


def lab(*overrides):
    return resolve([parse_layer(LAB, 'lab.yaml'), *read_layers([], overrides)])


def mistakes(config, removed=()):
    return [*mistaken_sections(config, removed), *mistaken_units(config)]


@pytest.mark.parametrize(
    ('override', 'fix'),
    [
        ('cage.backend=null', 'add "backend: scpi"'),
        ('cage={backend: null, axes: null}', 'mag is real, but the cage would be emulated'),
        ('cage.axes.x.max_current=1500', 'in mA, write 1.5'),
        ('cage.axes.x.max_current=50', 'in mA, write 0.05'),
        ('cage.axes.y.max_voltage=12000', 'in mV, write 12'),
        ('cage.axes.z.zero_current=20', 'in mA, write 0.02'),
        ('cage.axes.z.tesla_per_amp=0.081', 'in mT/A, write 8.1e-05'),
        ('cage.axes.z.tesla_per_amp=8.1e-8', 'not each mA'),
        ('cage.command_timeout=500', 'in ms, write 0.5'),
        ('cage.polarity={type: oresat, port: /dev/ttyACM0, contact_time: 50}', 'write 0.05'),
        ('environment.lab.field=[0, 19, -46]', 'in µT, write [0, 1.9e-05, -4.6e-05]'),
        ('environment.lab.field=[0, 19000, -46000]', 'in nT, write [0, 1.9e-05, -4.6e-05]'),
        ('sensors.mag.sigma=0.1', 'in µT, write 1e-07'),
        ('sensors.gyro.range=500', 'in °/s, write 8.727'),
        ('sensors.accel.range=4', 'in g, write 39.2'),
        ('table.mass=14000', 'in g, write 14'),
        ('table.offset=[0, 0, -0.2]', 'in mm, write [0, 0, -0.0002]'),
        ('table.sliders=[{direction: [1, 0, 0], mass: 700}]', 'in g, write 0.7'),
        ('spacecraft.inertia=[2650, 2460, 4270]', 'kg·cm²'),
        ('cage=null', 'no cage section'),
        ('environment=null', 'add environment.orbit'),
        ('sensors=null', 'no sensors section'),
        ('spacecraft=null', 'without spacecraft.inertia'),
        ('sensors.gyro=null', 'no gyro: add one'),
        ('sensors={accel: null, mag: null}', 'add an accelerometer or a magnetometer'),
        ('cage.axes.z=null', 'cage.axes.z has no supply'),
        ('cage.axes.x.dialect=korad_ka3005p', 'cage.polarity'),
        ('truth.mode=table', 'set truth.mode to mocap'),
        ('sensors.gyro.topic=imu/data', 'remap one of them'),
        ('cage.axes.x.resource=/dev/i2c-1', 'give each its own port'),
    ],
)
def test_a_mistake_that_other_commands_accept_is_named_with_its_fix(override, fix):
    (found,) = mistakes(lab(override))
    assert fix in found


@pytest.mark.parametrize(
    'overrides',
    [
        [],
        ['truth=null'],
        ['table=null', 'spacecraft=null'],
        ['cage.program=sweep', 'sensors={gyro: null, accel: null}'],
        ['cage.program=none', 'environment.orbit=null'],
        ['cage.axes.x={max_current: 40, tesla_per_amp: 5e-6}'],
        ['cage.axes.x.max_current=0.05'],
        ['cage={backend: external, axes: null}'],
    ],
)
def test_a_right_configuration_passes(overrides):
    assert mistakes(lab(*overrides)) == []


def test_a_section_that_is_removed_on_purpose_is_no_mistake():
    assert mistakes(lab('cage=null'), removed={'cage'}) == []


@pytest.mark.parametrize('name', sorted(set(presets()) - {'cage_sweep'}))
def test_every_preset_passes(name):
    assert mistakes(resolve(read_layers([name]))) == []


def test_an_open_cage_and_a_missing_truth_are_warnings():
    assert not any('can command' in text or 'score' in text for text in cautions(lab()))
    said = ' '.join(cautions(lab('network=subnet', 'truth=null')))
    assert 'can command the cage' in said and 'no score' in said


def test_a_value_that_cannot_load_gets_its_unit_named(adcs):
    done = adcs('check', '--config', 'table_cage', '--set', 'cage.axes.x.tesla_per_amp=81')
    assert done.returncode == 2 and 'is written 8.1e-5' in done.stderr


def turning(seed, speed=0.6, rock=0.25):
    """Three seconds of a table that is turned by hand, as cheap sensors and a y-up mocap see it."""
    rng, t = np.random.default_rng(seed), np.arange(301) / 100
    angles = [rng.uniform(0, 6) + speed * t, rock * np.sin(3 * t), rock * np.sin(4 * t)]
    body = Rotation.from_euler('ZYX', np.transpose(angles))
    rates = (body[:-1].inv() * body[1:]).as_rotvec() * 100 + rng.normal(size=3) * 0.01
    iron, slow = rng.uniform(-1.5e-5, 1.5e-5, 3), body[::10].inv()
    jitter = Rotation.from_rotvec(rng.normal(size=(301, 3)) * 5e-4)
    t = t + 1.7e9
    return {
        'gyro': Samples(t[1:], rng.normal(rates, 1e-3)),
        'accel': Samples(t[::10], rng.normal(slow.apply([0, 0, 9.81]), 0.05)),
        'mag': Samples(t[::10] + 0.01, rng.normal(slow.apply(FIELD) + iron, 1e-7)),
        'truth': Samples(t, (Z_TO_Y * body * jitter * Z_TO_Y.inv()).as_quat()),
    }


def changed(streams, name, change):
    return streams | {name: Samples(streams[name].t, change(streams[name].values))}


@pytest.mark.parametrize(
    ('speed', 'rock', 'fact'),
    [
        (0, 0, 'not compared'),
        (0.6, 0, 'one axis'),
        (2, 0, 'one axis'),
        (0.6, 0.25, 'with the gyro'),
    ],
)
def test_right_axes_pass_however_the_table_moves(speed, rock, fact):
    for seed in range(20):
        verdict = judge_axes(lab(), turning(seed, speed, rock))
        assert verdict.problems == [] and fact in verdict.facts[0]


@pytest.mark.parametrize(
    ('name', 'change', 'rock', 'fix'),
    [
        ('mag', lambda b: b * [1, -1, -1], 0, 'disagree about the axes'),
        ('mag', lambda b: b[:, [1, 0, 2]], 0, 'disagree about the axes'),
        ('mag', lambda b: b * [1, -1, 1], 0.25, 'were its x, -y, z'),
        ('mag', lambda b: b * [1, 1, -1], 0, 'Check its mount and the sign of latitude_deg'),
        ('mag', lambda b: -b, 0.25, 'Check its mount and the sign of latitude_deg'),
        ('accel', lambda f: f[:, [1, 0, 2]] * [1, -1, 1], 0.25, 'accel and gyro disagree'),
        ('gyro', lambda w: -w, 0, 'disagree about the axes'),
        ('gyro', lambda w: w[:, [2, 0, 1]], 0, 'disagree about the axes'),
        ('gyro', np.degrees, 0, '"unit: deg/s"'),
        ('gyro', np.radians, 0, '"unit: rad/s"'),
        ('truth', lambda q: q[:1] + 1e-3 * q, 0, "truth.mocap.topic is the table's"),
    ],
)
def test_wrong_axes_and_units_are_named(name, change, rock, fix):
    for seed in range(5):
        streams = changed(turning(seed, rock=rock), name, change)
        assert fix in judge_axes(lab(), streams).problems[0]


@pytest.mark.parametrize('name', ['mag', 'accel', 'gyro'])
def test_the_axes_line_that_is_advised_undoes_any_swap_or_flip(name):
    """On top of a mount and of an earlier, wrong line."""
    mount, right = Rotation.from_rotvec([0.3, -0.5, 0.2]), turning(0, speed=0.9, rock=0.4)
    mounted = f'sensors.{name}.mount={mount.as_quat().tolist()}'
    for order, signs in [([1, 0, 2], [1, -1, 1]), ([0, 1, 2], [1, -1, 1]), ([2, 0, 1], [-1] * 3)]:
        streams = changed(right, name, lambda v: mount.inv().apply(v)[:, order] * signs)  # noqa: B023
        (problem,) = judge_axes(lab(mounted, f'sensors.{name}.axes=[z, -y, x]'), streams).problems
        (axes,) = re.findall(rf'give {name} "axes: (\[.*?\])"', problem)
        sensor = lab(mounted, f'sensors.{name}.axes={axes}').sensors[name]
        assert streams[name].values @ sensor.to_body.T == pytest.approx(right[name].values)


def test_a_gyro_in_degrees_is_named_even_at_rest():
    streams = changed(turning(0, speed=0, rock=0), 'gyro', np.degrees)
    assert '"unit: deg/s"' in judge_axes(lab(), streams).problems[0]


def test_much_hard_iron_does_not_make_a_turn_look_like_a_wrong_unit():
    streams = changed(turning(0, rock=0), 'mag', lambda b: b + [3e-4, 0, -1e-4])
    assert judge_axes(lab(), streams).problems == []


def test_the_wrong_vertical_of_a_motion_capture_is_named():
    for seed in range(5):
        (problem,) = judge_axes(lab('truth.mocap.up=z'), turning(seed)).problems
        assert '"up: y"' in problem


def late_and_after_a_gap(streams, name):
    """The gyro pauses after 1.8 s, and only then does this source begin."""
    gyro, start = streams['gyro'], streams['truth'].t[0]
    paused = gyro[np.abs(gyro.t - start - 1.85) > 0.05]
    return streams | {'gyro': paused, name: streams[name][streams[name].t > start + 1.9]}


def test_a_wrong_vertical_and_a_wrong_dip_need_no_gyro_beside_them():
    for seed in range(5):
        streams = late_and_after_a_gap(turning(seed), 'truth')
        assert judge_axes(lab(), streams).problems == []
        assert '"up: y"' in judge_axes(lab('truth.mocap.up=z'), streams).problems[0]
        streams = changed(late_and_after_a_gap(turning(seed), 'mag'), 'mag', lambda b: -b)
        assert 'sign of latitude_deg' in judge_axes(lab(), streams).problems[0]


@pytest.mark.parametrize('name', ['mag', 'accel', 'truth'])
def test_a_source_that_was_not_compared_with_the_gyro_is_named(name):
    whole = turning(0)
    assert judge_axes(lab(), whole).cautions == []
    for streams in (late_and_after_a_gap(whole, name), whole | {name: whole[name][:5]}):
        (caution,) = judge_axes(lab(), streams).cautions
        assert caution.startswith(f'The axes of {name} were not compared')
