"""DataFrames, dicts and overlays, with no file in between."""

import functools
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import adcs_ros
from adcs_ros import InputError, calibrate, estimate, load_config, read_log
from adcs_ros.cli.estimate import estimate as estimate_command
from adcs_ros.simulation import simulate
from scenarios import GYRO, MAG, SUN, orbit

CONFIG = orbit({'gyro': GYRO | {'rate': 2}, 'mag': MAG | {'rate': 2}, 'sun': SUN | {'rate': 2}})
ORBIT = {'environment': CONFIG.stored()['environment']}
IRON_UT = np.array([4, -3, 2])


@functools.cache
def _telemetry():
    log = simulate(CONFIG, 300).log
    columns = {
        'Gyroscope {} (deg/s)': np.degrees(log.sensors['gyro'].values),
        'Magnetometer {} (uT)': log.sensors['mag'].values * 1e6 + IRON_UT,
        'sun_{}': log.sensors['sun'].values,
    }
    table = {t.format(a): v[:, i] for t, v in columns.items() for i, a in enumerate('XYZ')}
    return pd.DataFrame({'t': log.sensors['gyro'].t, **table, 'mode': 'safe, "then"\nnominal'})


def telemetry():
    return _telemetry().copy()


def dated(frame):
    return frame.drop(columns='t').set_index(pd.to_datetime(frame.t.to_numpy(), unit='s', utc=True))


FORMS = {
    'plain': lambda frame: frame,
    'indexed': lambda frame: frame.set_index('t'),
    'indexed twice': lambda frame: frame.set_index('t', drop=False),
    'dated': dated,
    'in another zone': lambda frame: dated(frame).tz_convert('Asia/Tokyo'),
    'a column of dates': lambda frame: dated(frame).tz_localize(None).reset_index(names='when'),
    'filtered': lambda frame: frame.set_axis(frame.index * 3 + 7),
    'nullable': lambda frame: frame.convert_dtypes().assign(ok=True),
    'one for each sensor': lambda frame: [
        frame.filter(regex=f'^t$|{n}') for n in ('Gy', 'Mag', 'sun')
    ],
    'two rows of titles': lambda frame: frame.set_axis(
        pd.MultiIndex.from_tuples([tuple(title.partition(' ')[::2]) for title in frame]), axis=1
    ),
}


@pytest.mark.parametrize('form', FORMS)
def test_a_dataframe_is_read_as_its_csv_file_is(tmp_path, form):
    frame = telemetry()[:50]
    frame.loc[5:7, 'sun_X':'sun_Z'] = np.nan
    frame.drop(columns='mode').to_csv(tmp_path / 'log.csv', index=False)
    config = load_config(ORBIT)
    ours, files = read_log(FORMS[form](frame), config), read_log(tmp_path / 'log.csv', config)
    assert ours.config == files.config and ours.config.sensors['gyro'].unit == 'deg/s'
    assert len(ours.sensors['sun']) == 47 and not ours.warnings
    for name, samples in files.sensors.items():
        assert ours.sensors[name].t == pytest.approx(samples.t, abs=1e-6, rel=0)
        assert np.array_equal(ours.sensors[name].values, samples.values)


def test_elapsed_time_is_in_seconds_and_a_bad_cell_is_named_by_its_position():
    frame = telemetry()[:20].drop(columns='t').set_axis(pd.to_timedelta(np.arange(20), 'ms'))
    assert read_log(frame).sensors['gyro'].t == pytest.approx(np.arange(20) / 1000)
    frame = frame.astype(object)
    frame.iloc[3, 1] = 'lost'
    with pytest.raises(InputError, match=r'the DataFrame, row 3: Gyroscope Y \(deg/s\) is "lost"'):
        read_log(frame)


def test_a_result_is_the_table_that_the_command_writes_and_shows_its_first_screen(tmp_path):
    telemetry().drop(columns='mode').to_csv(tmp_path / 'log.csv', index=False)
    (tmp_path / 'lab.yaml').write_text(yaml.safe_dump(ORBIT), 'utf-8')
    estimate_command([tmp_path / 'log.csv'], tmp_path / 'out', [str(tmp_path / 'lab.yaml')])
    written = pd.read_csv(tmp_path / 'out/estimate.csv')
    result = estimate(read_log(telemetry(), load_config(ORBIT)))
    pd.testing.assert_frame_equal(result.to_dataframe(), written, rtol=1e-12)
    assert np.array_equal(written.status, result.status) and np.array_equal(
        written.t, telemetry().t
    )
    shown = result._repr_html_()
    assert len(re.findall('<h2>', shown)) == 4 and '<svg' in shown and '<script' not in shown
    assert 'Gyroscope X … as gyro in deg/s' in shown and len(repr(result)) < 300

    (step,) = result.summary['next_steps']
    names = {'adcs_ros': adcs_ros, 'result': result}
    exec('\n'.join(step['commands']), names)
    assert result.findings and not names['calibrated'].findings


def test_an_overlay_goes_on_any_configuration_or_stands_alone():
    overlay = calibrate('all', telemetry(), load_config(ORBIT))
    saved = yaml.safe_load(yaml.safe_dump(overlay))
    for config in load_config(overlay), load_config(ORBIT, overlay), load_config('orbit', saved):
        assert np.array(config.sensors['mag'].hard_iron) * 1e6 == pytest.approx(IRON_UT, abs=0.3)
    assert 'nadir' in load_config('orbit', overlay).sensors


def test_a_dict_may_hold_arrays_and_is_left_as_it_was():
    layer = {'sensors': {'mag': {'hard_iron': np.ones(3), 'sigma': np.float32(0.5)}, 'sun': None}}
    config = load_config('orbit', layer, overrides=['sensors.mag.sigma=2'])
    assert (config.sensors['mag'].hard_iron, config.sensors['mag'].sigma) == ((1, 1, 1), 2)
    assert 'sun' not in config.sensors and layer['sensors']['sun'] is None
    layer['sensors']['mag'] = layer
    with pytest.raises(InputError, match='levels'):
        load_config(layer)


@pytest.mark.parametrize(
    ('call', 'says'),
    [
        (lambda: read_log(telemetry().t), 'a path or a pandas DataFrame.*this is a Series'),
        (lambda: read_log(np.ones((9, 4))), 'this is a ndarray'),
        (lambda: read_log({'t': [1]}), 'this is a dict'),
        (lambda: read_log(None), 'this is None'),
        (lambda: read_log(pd.DataFrame()), 'has no rows'),
        (lambda: read_log(pd.DataFrame({'a': ['x', 'y']})), 'no columns of numbers'),
        (lambda: read_log(telemetry(), ORBIT), 'config must come from load_config'),
        (lambda: estimate(telemetry()), 'log must come from read_log, and this is a DataFrame'),
        (lambda: estimate(read_log(telemetry()), 'orbit'), 'config must come from load_config'),
        (lambda: load_config(['orbit']), 'or a dict, and this is a list'),
        (lambda: load_config({'sensor': {}}), 'source 1.*sensor'),
        (lambda: load_config({1: 2}), 'source 1'),
        (lambda: load_config('orbit', overrides='estimator.filter=usque'), 'must be a list'),
        (lambda: load_config('orbit', overrides=[('estimator.gate', 4)]), 'this is a tuple'),
        (lambda: calibrate('iron', telemetry()), "one of all, mag, .*, not 'iron'"),
        (lambda: calibrate(telemetry(), 'mag'), 'not a DataFrame'),
        (lambda: calibrate('mag', 5), 'this is an int'),
        (lambda: adcs_ros.Estimator(ORBIT), 'config must come from load_config'),
        (lambda: adcs_ros.vectors('log.csv'), 'log must come from read_log'),
    ],
)
def test_a_wrong_type_gets_an_input_error(call, says):
    with pytest.raises(InputError, match=says):
        call()


def test_pandas_is_optional(monkeypatch):
    code = 'import sys; from adcs_ros import *; sys.exit("pandas" in sys.modules)'
    assert subprocess.run([sys.executable, '-c', code]).returncode == 0
    result = estimate(read_log(telemetry()[:20]))
    monkeypatch.setitem(sys.modules, 'pandas', None)
    with pytest.raises(InputError, match='needs pandas'):
        result.to_dataframe()


def test_the_example(tmp_path, monkeypatch, capsys):
    telemetry().to_csv(tmp_path / 'telemetry.csv', index=False)
    (tmp_path / 'lab.yaml').write_text(yaml.safe_dump(ORBIT), 'utf-8')
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, 'argv', ['notebook.py', 'telemetry.csv', 'lab.yaml'])
    names = runpy.run_path(str(Path(__file__).parents[2] / 'examples/notebook.py'))
    assert re.search(r'hard iron of 5\.\d+ µT.*Trust: good', capsys.readouterr().out, re.S)
    assert len(names['attitudes']) > 590
