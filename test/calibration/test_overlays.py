"""An overlay can be loaded, and the user is told when a simulation cannot try it."""

import dataclasses

import numpy as np
import pytest

from adcs_ros import calibrate, estimate, load_config
from adcs_ros.analysis import prediction
from adcs_ros.analysis.course import Course
from adcs_ros.configuration.as_built import AsBuilt
from adcs_ros.configuration.uncalibrated import redrawn_errors_warning
from adcs_ros.simulation import simulate

HARD = [4e-6, -7e-6, 11e-6]
IRON = {
    'sensors': {'mag': {'hard_iron': HARD}},
    'calibrations': {'mag.hard_iron': {'value': HARD, 'unit': 'T'}},
}


def with_arrays(angle_deg, **mag):
    arrays = {
        name: {
            'type': 'infrared',
            'rate': 2,
            'mount': {'axis': [0, side, 0], 'angle_deg': angle_deg},
        }
        for name, side in (('front', 1), ('back', -1))
    }
    return load_config('table_cage', {'sensors': {'sun': None, 'mag': mag, **arrays}})


@pytest.fixture(scope='module')
def near_lamp():
    """Both arrays see the lamp 3° too high, as they would from below the pivot."""
    log = simulate(with_arrays(63, hard_iron=HARD), 120).log
    return dataclasses.replace(log, config=with_arrays(60))


def test_the_parallax_of_thermal_arrays_is_advice_and_no_key(near_lamp):
    overlay = calibrate('all', near_lamp)
    assert 'ir_sun.parallax' in overlay['calibrations']
    assert load_config(overlay).sensors['mag'].hard_iron == pytest.approx(HARD, abs=5e-7)
    assert any('further from the table' in text for text in overlay.remarks)


def test_such_a_run_can_be_ranked_without_a_truth(near_lamp):
    result = estimate(near_lamp)
    assert ('ir_sun', 'parallax') in [(one.sensor, one.kind) for one in result.findings]
    misses = prediction.misses(near_lamp, result, Course.of(near_lamp, result))
    assert np.degrees(np.median(misses['mag'].values)) < 2  # the iron alone would give about 20°


def test_simulating_with_an_overlay_warns_that_the_errors_are_drawn_again(adcs, tmp_path):
    config = load_config('table_realistic', IRON)
    drawn = AsBuilt(load_config('table_realistic')).sensor('mag').hard_iron
    assert AsBuilt(config).sensor('mag').hard_iron == pytest.approx(np.add(HARD, drawn))
    (tmp_path / 'lab.yaml').write_text(config.to_yaml())
    done = adcs('simulate', '--config', 'lab.yaml', '--duration', '2', '--out', 'out')
    assert done.returncode == 0 and 'truth.errors are drawn again' in done.stderr
    assert 'calibration of mag' in done.stderr


@pytest.mark.parametrize(
    'layers',
    [
        ['table_realistic'],
        ['table_cage', IRON],
        ['table_cage', IRON, {'truth': {'errors': {'seed': 1, 'slider_mass': 0.1}}}],
        [
            'table_realistic',
            IRON,
            {'truth': {'as_built': {'sensor': {'mag': {'hard_iron': HARD}}}}},
        ],
        ['table_realistic', {'calibrations': {'sensors.gyro.noise_density': {'value': 1e-4}}}],
        ['imu', IRON],
    ],
)
def test_there_is_no_such_warning_where_no_correction_is_undone(layers):
    assert redrawn_errors_warning(load_config(*layers)) is None
