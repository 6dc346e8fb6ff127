import itertools
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import adcs_ros
from adcs_ros import InputError, load_config
from adcs_ros.configuration.loading import presets
from adcs_ros.configuration.reference import reference

ROOT = Path(__file__).parents[2]
TLE = load_config('orbit').environment.orbit.tle


@pytest.fixture
def write(tmp_path):
    def write(text, encoding='utf-8'):
        (tmp_path / 'mine.yaml').write_bytes(text.encode(encoding))
        return tmp_path / 'mine.yaml'

    return write


@pytest.mark.parametrize('name', presets())
def test_a_resolved_configuration_means_the_same(name, write):
    assert (
        load_config(write(load_config(name).to_yaml())).model_dump()
        == load_config(name).model_dump()
    )


def test_later_layers_win_and_null_removes(write):
    overlay = write('sensors: {mag: {sigma: 7e-7}, sun: null}\nestimator: {filter: triad}')
    config = load_config(
        'orbit', overlay, overrides=['estimator.filter=usque', 'sensors.mag.rate=1e0']
    )
    assert (config.sensors['mag'].sigma, config.sensors['mag'].rate) == (7e-7, 1)
    assert (config.estimator.filter, list(config.sensors)) == ('usque', ['gyro', 'mag', 'nadir'])


@pytest.mark.parametrize('encoding', ['utf-8-sig', 'utf-16', 'cp1252'])
def test_a_file_from_windows_is_read(write, encoding):
    assert (
        load_config(write('# µT, °\r\nestimator:\r\n  gate: 4\r\n', encoding)).estimator.gate == 4
    )


def test_a_tle_may_have_a_name_line(write):
    text = 'environment:\n  orbit:\n    tle: |\n' + ''.join(
        f'      {line}\n' for line in ('SAT', *TLE)
    )
    assert load_config(write(text)).environment.orbit.tle == TLE


@pytest.mark.parametrize(
    ('text', 'message'),
    [
        ('sensor: {}', 'unknown key "sensor"; the nearest valid one is "sensors"'),
        ('sensors: {mag: {sigam: 1}}', '"sensors.mag.sigam"; the nearest valid one is "sigma"'),
        (
            'environment: {orbit: {TLE: 1}}',
            '"environment.orbit.TLE"; the nearest valid one is "tle"',
        ),
        (
            'sensors: {mag: {faults: [{knd: stuck}]}}',
            'faults.0.knd"; the nearest valid one is "kind"',
        ),
        ('sensors: {b: {type: magnetometre}}', 'the nearest is "magnetometer"'),
        ('sensors: {b: {sigma: 1}}', 'sensors.b: needs a "type"'),
        ('sensors: {mag: {sigma: -1}}', 'sensors.mag.sigma: should be greater than 0, not -1'),
        ('sensors: {mag: {sigma: .nan}}', 'sensors.mag.sigma: should be a finite number'),
        ('sensors: {mag: {mount: [0, 0, 0, 2]}}', 'must be a unit quaternion'),
        ('sensors: {mag: {mount: [0, 0, 1]}}', 'has too few values'),
        ('sensors: {mag: {mount: 90}}', 'mount: must be a quaternion [x, y, z, w], {euler_deg'),
        ('sensors: {mag: {mount: {euler: [0, 0, 1]}}}', 'mount: has the unknown key "euler"'),
        ('truth: {attitude: {euler_deg: [1, 2, 3]}}', 'truth.attitude: needs sequence'),
        ('truth: {attitude: {angle_deg: 3}}', 'truth.attitude: needs axis'),
        ('truth: {attitude: {}}', 'needs axis and angle_deg'),
        ('truth: {attitude: {euler_deg: [1, 2], sequence: 321}}', 'must be three angles'),
        ('truth: {attitude: {euler_deg: [1, 2, .inf], sequence: 321}}', 'must be three angles'),
        ('truth: {attitude: {euler_deg: [1, 2, 3], sequence: 331}}', 'none twice in a row'),
        ('truth: {attitude: {euler_deg: [1, 2, 3], sequence: rpy}}', '"rpy" is not three axes'),
        ('truth: {attitude: {euler_deg: [1, 2, 3], sequence: zyx}}', 'write "intrinsic zyx"'),
        ('truth: {attitude: {axis: [0, 0, 0], angle_deg: 3}}', 'axis must not be zero'),
        ('truth: {attitude: {axis: [0, 0, 1], angle_deg: yes}}', 'must be one number'),
        ('truth: {attitude: {axis: [0, 0, 1], angle_deg: 3, sequence: 321}}', 'has both'),
        ('sensors: {mag: {topic: gyro}}', 'cannot share the topic'),
        ('sensors: {a b: {type: sun}}', 'cannot name a sensor'),
        ('sensors: {a: {type: accelerometer}}', 'no vertical in orbit'),
        ('sensors: {gyro: {faults: [{kind: biased}]}}', 'needs an offset'),
        ('spacecraft: {inertia: [1, 1, -1]}', 'positive definite'),
        ('estimator: {filter: ekf}', "should be 'mekf'"),
        ('estimator: {process: dynamics}\nspacecraft: null', 'needs spacecraft.inertia'),
        ('estimator: {layout: federated}', 'needs star trackers'),
        ('cage: {}', 'no lab or cage'),
        (f'environment: {{orbit: {{tle: [{TLE[0]}, {TLE[1].replace("97", "98")}]}}}}', 'checksum'),
        ('format: 2', 'format 2 is not known'),
        ('truth: {seed: 1}\ntruth: {seed: 2}', 'line 2: not valid YAML: "truth" is given twice'),
        ('truth:\n\tseed: 1', 'not tabs'),
        ('truth: !!python/object/apply:os.getcwd []', 'not valid YAML'),
        ('a: &a [*a]', 'holds more than'),
        ('- 1', 'expected keys'),
    ],
)
def test_a_mistake_is_named_with_its_file(write, text, message):
    with pytest.raises(InputError, match=rf'mine\.yaml.*{re.escape(message)}'):
        load_config('orbit', write(text))


def apart(q, rotation):
    return (Rotation.from_quat(q).inv() * rotation).magnitude()


@pytest.mark.parametrize(
    'axes', [''.join(a) for a in itertools.product('xyz', repeat=3) if a[0] != a[1] != a[2]]
)
def test_euler_angles_mean_what_they_do_to_scipy(axes):
    angles, digits = [25, -70, 140], axes.translate(str.maketrans('xyz', '123'))
    intrinsic = [digits, '-'.join(digits), axes.upper(), f'intrinsic {axes}', f'r{axes}']
    extrinsic = [f'extrinsic {axes}', f'Extrinsic {"-".join(digits)}', f's{axes}']
    for names, theirs in ((intrinsic, axes.upper()), (extrinsic, axes)):
        for name in names:
            key = f'truth={{mode: table, attitude: {{euler_deg: {angles}, sequence: {name}}}}}'
            q = load_config(overrides=[key]).truth.attitude
            assert apart(q, Rotation.from_euler(theirs, angles, degrees=True)) < 1e-12


def test_every_rotation_takes_an_axis_and_an_angle_and_is_stored_as_a_quaternion(write):
    keys = ['sensors.mag.mount', 'truth.attitude', 'truth.mocap.world', 'truth.mocap.mount']
    turn = '{axis: [2, -1, 2], angle_deg: -300}'
    config = load_config('orbit', overrides=[f'{key}={turn}' for key in keys])
    assert 'angle_deg: -300' not in config.to_yaml()
    stored = load_config(write(config.to_yaml()))
    assert stored.model_dump() == config.model_dump()
    mocap = stored.truth.mocap
    for q in stored.sensors['mag'].mount, stored.truth.attitude, mocap.world, mocap.mount:
        assert apart(q, Rotation.from_rotvec([40, -20, 40], degrees=True)) < 1e-12


def test_a_mount_turns_the_body_axes_into_the_sensors():
    mount = 'sensors.mag.mount={euler_deg: [90, 0, 180], sequence: 3-2-1}'
    q = load_config('orbit', overrides=[mount]).sensors['mag'].mount
    assert Rotation.from_quat(q).apply(np.eye(3)).round(9).tolist() == [
        [0, 1, 0],
        [1, 0, 0],
        [0, 0, -1],
    ]


@pytest.mark.parametrize(
    ('layers', 'about_z_deg'),
    [
        (['={axis: [0, 0, 1], angle_deg: 10}', '.angle_deg=20'], 20),
        (['={euler_deg: [10, 0, 0], sequence: 321}', '.euler_deg=[20, 0, 0]'], 20),
        (['.sequence=321', '.euler_deg=[20, 0, 0]'], 20),
        (['={euler_deg: [10, 0, 0], sequence: 321}', '=[0, 0, 1, 0]'], 180),  # as a calibration
        (['=[1, 0, 0, 0]', '={euler_deg: [10, 0, 0], sequence: 321}'], 10),  # as over a bag's
        (['={axis: [1, 0, 0], angle_deg: 10}', '=null'], 0),
        (['={axis: [1, 0, 0], angle_deg: 10}', '={euler_deg: [30, 0, 0], sequence: 321}'], 30),
        (['={euler_deg: [1, 2, 3], sequence: 321}', '.axis=[0, 0, 1]', '.angle_deg=40'], 40),
    ],
)
def test_rotations_are_layered(layers, about_z_deg):
    config = load_config('orbit', overrides=[f'sensors.mag.mount{text}' for text in layers])
    expected = Rotation.from_euler('z', about_z_deg, degrees=True)
    assert apart(config.sensors['mag'].mount, expected) < 1e-12


def test_a_mistake_in_an_override_is_blamed_on_it():
    with pytest.raises(InputError, match=r'^--set estimator.filtr=usque: .* is "filter"'):
        load_config('orbit', overrides=['estimator.filtr=usque'])


def test_a_missing_file_lists_the_presets():
    with pytest.raises(InputError, match=r'orbt: no such file.*orbit'):
        load_config('orbt')


def test_the_manual_lists_every_key():
    assert (ROOT / 'docs/keys.md').read_text('utf-8') == reference()


def test_there_is_one_version():
    assert ElementTree.parse(ROOT / 'package.xml').findtext('version') == adcs_ros.__version__


@pytest.mark.parametrize(
    ('text', 'is_overlay'),
    [
        ('sensors: {sun: {sigma: 1}}', True),
        ('actuators: {rods: {max_dipole: 1}}', True),
        ('truth: {seed: 1}', True),
        ('environment: {orbit: {time_offset: 1}}', True),
        ('sensors: {gyro: {type: gyro}, sun: {sigma: 1}}', False),
        ('estimator: {filter: ekf}', False),
    ],
)
def test_an_overlay_by_itself_is_told_what_it_lacks(write, text, is_overlay):
    with pytest.raises(InputError) as refusal:
        load_config(write(text))
    assert ('the configuration under it is missing' in str(refusal.value)) == is_overlay
