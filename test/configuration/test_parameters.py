"""A configuration as ROS parameters, without ROS."""

import pytest

from adcs_ros import load_config
from adcs_ros.configuration.loading import presets, resolve
from adcs_ros.configuration.ros_parameters import as_parameters, parameter_layers

AWKWARD = [
    'cage.matrix=[[8e-5, 0, 0], [0, 8e-5, 0], [0, 0, 8e-5]]',
    """cage.controller={port: a, set: '{"b": [{x}, {y}, {z}]}', switch_off: '{"on": 0}'}""",
    'sensors.sun.faults=[{kind: stuck, start: 3}]',
    'calibrations={sensors.mag.hard_iron: {value: [1, 2, 3], unit: T}}',
]


@pytest.mark.parametrize('preset', sorted(set(presets()) - {'cage_sweep'}))
def test_the_parameters_of_a_configuration_make_it_again(preset):
    config = load_config(preset, overrides=AWKWARD * (preset == 'table_cage'))
    values = {key.name: key.value for key in as_parameters(config)}
    for value in values.values():
        kinds = set(map(type, value if isinstance(value, list) else [value]))
        assert len(kinds) == 1 and kinds <= {bool, int, float, str}
    again = resolve(parameter_layers(values))
    assert again.stored() == config.stored()
    assert {*again.mounts_left_to_tf()} == {*config.mounts_left_to_tf()}


def test_a_key_goes_into_a_section_that_a_dump_gave_as_absent():
    dump = {key.name: key.value for key in as_parameters(load_config('imu'))}
    assert dump['requirements'] == 'null'
    assert (
        resolve(parameter_layers({'requirements.rate_deg_s': 2} | dump)).requirements.rate_deg_s
        == 2
    )


def test_an_axis_named_y_survives_being_read_as_true():
    dump = {key.name: key.value for key in as_parameters(load_config('table_cage'))}
    assert dump['sensors.gyro.axes'] == '["x", "y", "z"]'
    assert resolve(parameter_layers(dump | {'truth.mocap.up': True})).truth.mocap.up == 'y'
