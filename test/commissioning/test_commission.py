"""`adcs commission` on emulated tables, and its folder as a configuration."""

import json

import numpy as np
import pytest
import yaml

from adcs_ros import InputError, load_config
from adcs_ros.commissioning.emulated_bench import EmulatedBench
from adcs_ros.commissioning.guide import Guide
from adcs_ros.commissioning.lab_folder import Folder
from adcs_ros.configuration.as_built import AsBuilt
from adcs_ros.configuration.loading import resolve
from adcs_ros.configuration.ros_parameters import as_parameters, parameter_layers
from scenarios import run

SLIDERS = [{'direction': axis, 'mass': 0.7} for axis in np.eye(3).tolist()]
ROCKED = ['clock', 'lab', 'sensors']


class Bench(EmulatedBench):
    """Its operator presses Ctrl-C at a request with these words."""

    def __init__(self, stop_at=None):
        super().__init__(print)
        self.asked, self._stop_at = [], stop_at

    def ask(self, request):
        self.asked.append(request)
        if self._stop_at and self._stop_at in request:
            raise KeyboardInterrupt


def commission(folder, *overrides, config=('table_realistic',), bench=None, scale=0.1, **choices):
    guide = Guide(Folder(folder, config, overrides), bench or Bench(), print, scale)
    guide.run(**choices)
    return guide


def steps(folder):
    return json.loads((folder / 'commission.json').read_text())['steps']


def states(folder):
    return {name: step['state'] for name, step in steps(folder).items()}


def test_the_next_run_is_nearly_as_good_as_with_sound_sensors(adcs, tmp_path):
    done = adcs('commission', '--config', 'table_realistic', '--out', 'lab')
    assert done.returncode == 0, done.stderr
    calibrated = load_config(tmp_path / 'lab')
    sound = run(load_config('table_realistic', overrides=['truth.errors=null']), 200)
    assert run(calibrated, 200).rms_deg(10) < 1.5 * sound.rms_deg(10)
    # The emulated sensors are still the faulty ones, and have not become what was fitted.
    before, after = AsBuilt(load_config('table_realistic')), AsBuilt(calibrated)
    assert all(before.sensor(name) == after.sensor(name) for name in calibrated.sensors)
    as_ros_has_it = {key.name: key.value for key in as_parameters(calibrated)}
    assert resolve(parameter_layers(as_ros_has_it)).truth == calibrated.truth
    page = (tmp_path / 'lab/report.html').read_text('utf-8')
    assert 'Allan deviation' in page and steps(tmp_path / 'lab')['lab']['date'][:10] in page


def test_miswired_coils_and_a_misplaced_lamp_are_measured(tmp_path):
    """The coils' mean heading defines the laboratory's, so these are square on average."""
    matrix = [[2e-6, 7e-5, 0], [-9e-5, -1.56e-6, 3e-6], [1e-6, -2e-6, 8e-5]]
    lab = {'sun': [-0.48, 0.64, 0.6], 'field': [6e-6, 1.5e-5, -4e-5]}
    built = f'truth.as_built={ {"cage": {"matrix": matrix}, "lab": lab} }'
    exact = 'truth.errors={soft_iron: 0, cage_gain: 0}'  # no fit can tell these two apart
    commission(tmp_path, built, exact, 'environment.lab.field=null', skip=['gyro', 'sensors'])
    found = load_config(tmp_path)
    assert np.array(found.cage.matrix) == pytest.approx(np.array(matrix), abs=5e-7)
    assert found.environment.lab.field == pytest.approx(lab['field'], abs=5e-7)
    assert found.environment.lab.sun == pytest.approx(lab['sun'], abs=0.01)


def test_diodes_and_arrays_under_a_controller(tmp_path):
    others = 'sensors.sun=null', 'sensors.diodes={type: photodiodes, rate: 5}'
    arrays = [
        f'sensors.ir{k}={{type: infrared, mount: {{axis: [0, 1, 0], angle_deg: {angle}}}}}'
        for k, angle in enumerate((55, -55))
    ]
    lines = '{port: "tcp://127.0.0.1:7000", unit: uT, set: "SET {x} {y} {z}", switch_off: "OFF"}'
    normals = np.eye(3)[[1, 0, 1, 0, 2, 2]] * np.array([[1], [-1], [-1], [1], [1], [-1]])
    rough = [
        f'cage={{backend: controller, controller: {lines}}}',
        'truth.errors.diode_gain=0.05',
        f'truth.as_built.sensor.diodes={{full_sun: 900, normals: {normals.tolist()}}}',
    ]
    assert not commission(tmp_path, *others, *arrays, *rough, scale=0.3).failures
    found = load_config(tmp_path)
    assert found.cage.matrix is None
    assert np.array(found.sensors['diodes'].normals) == pytest.approx(normals, abs=0.01)
    assert found.sensors['ir0'].mount == pytest.approx(AsBuilt(found).sensor('ir0').mount, abs=1e-6)
    assert run(found, 30).rms_deg(10) < 0.5


def test_it_resumes_and_redoes_and_keeps_every_result(tmp_path, capsys):
    with pytest.raises(KeyboardInterrupt):
        commission(tmp_path, bench=Bench(stop_at='rock the table'))
    first = steps(tmp_path)
    assert [name for name, state in states(tmp_path).items() if state != 'done'] == ROCKED
    assert load_config(tmp_path).cage.matrix and 'not fully calibrated' in capsys.readouterr().err

    commission(tmp_path, config=(), bench=(bench := Bench()), skip=['clock', 'sensors'])
    second = steps(tmp_path)
    assert len(bench.asked) == 1 and second['cage'] == first['cage']
    assert load_config(tmp_path) and not capsys.readouterr().err

    commission(tmp_path, config=[str(tmp_path)], redo=['gyro'])
    third = steps(tmp_path)
    assert [name for name in third if third[name] != second[name]] == ['gyro']
    assert (tmp_path / second['gyro']['overlay']).exists()

    with pytest.raises(KeyboardInterrupt):
        commission(tmp_path, bench=Bench(stop_at='square to the coils'), redo=['cage'])
    assert steps(tmp_path) == third
    with pytest.raises(KeyboardInterrupt):
        commission(tmp_path, bench=Bench(stop_at='rock the table'), redo=['cage'])
    assert states(tmp_path)['lab'] == 'to do' and 'overlay' not in steps(tmp_path)['lab']


def test_other_equipment_outdates_only_what_depends_on_it(tmp_path):
    commission(tmp_path, skip=ROCKED)
    before, other = steps(tmp_path), 'sensors.mag.axes=[y, x, -z]'
    with pytest.raises(KeyboardInterrupt):
        commission(tmp_path, other, bench=Bench(stop_at='Ctrl-C'))
    assert steps(tmp_path) == before and load_config(tmp_path).sensors['mag'].axes[0] == 'x'
    commission(tmp_path, other, 'sensors.gyro.topic=imu', 'cage.speed=2')
    redone = [
        n for n, step in steps(tmp_path).items() if step['fingerprint'] != before[n]['fingerprint']
    ]
    assert {'mag', 'cage'} <= set(redone) and steps(tmp_path)['gyro'] == before['gyro']
    assert steps(tmp_path)['mag']['overlay'] != before['mag']['overlay']


def test_the_sliders_positions_outlive_a_change_of_the_table(tmp_path):
    skip = ['gyro', 'mag', 'cage', *ROCKED]
    commission(tmp_path, f'table.sliders={SLIDERS}', scale=1, skip=skip)
    balanced = load_config(tmp_path)
    assert 14 * 9.81 * np.hypot(*balanced.truth.offset[:2]) < 5e-5
    heavier = [slider | {'mass': 0.75} for slider in SLIDERS]
    commission(tmp_path, f'table.sliders={heavier}', skip=['balance'])
    sliders = load_config(tmp_path).table.sliders
    assert [s.position for s in sliders] == [s.position for s in balanced.table.sliders]
    assert sliders[2].mass == 0.75 and sliders[2].position > 1e-3


def test_a_step_that_fails_names_the_cause_and_leaves_the_others(tmp_path):
    mirrored = 'truth.as_built.sensor.sun.axes=[x, -y, z]'
    guide = commission(tmp_path, mirrored, scale=0.05, skip=['mag', 'clock', 'sensors'])
    assert list(guide.failures) == ['lab'] and 'sun stays' in guide.failures['lab']
    assert states(tmp_path)['lab'] == 'failed' and states(tmp_path)['cage'] == 'done'


def test_a_wrong_unit_stops_it_before_any_recording(tmp_path):
    guide = commission(tmp_path, 'table.mass=14000')
    assert 'write 14' in guide.failures['check'] and not (tmp_path / 'recordings').exists()


def test_the_folder_needs_no_other_file_nor_its_place(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / 'field.csv').write_text('t,x,y,z\n0,1e-5,0,0\n')
    (tmp_path / 'mine.yaml').write_text(yaml.safe_dump({'cage': {'program': 'field.csv'}}))
    everything = ['mag', 'cage', *ROCKED]
    commission(tmp_path / 'a', config=['table_realistic', 'mine.yaml'], skip=everything)
    (tmp_path / 'mine.yaml').unlink()
    config = load_config((tmp_path / 'a').rename(tmp_path / 'b'), overrides=['truth.seed=3'])
    assert config.cage_program() and config.sensors['gyro'].noise_density != 1.5e-4


def test_what_is_refused(tmp_path):
    (tmp_path / 'thesis.tex').touch()
    with pytest.raises(InputError, match='is not empty'):
        commission(tmp_path)
    with pytest.raises(InputError, match='not one that adcs commission has made'):
        load_config(tmp_path)
    lab = tmp_path / 'lab'
    with pytest.raises(InputError, match='give your lab with --config'):
        commission(lab, config=())
    with pytest.raises(InputError, match='is in orbit'):
        commission(lab, config=['orbit'])
    with pytest.raises(InputError, match='no step "diodes"; it has check, gyro'):
        commission(lab, redo=['diodes'])
    (at_work := Folder(lab, ['table_realistic'], [])).adopt()
    with pytest.raises(InputError, match='another adcs commission'):
        commission(lab)
    at_work.close()
    with pytest.raises(InputError, match='of an emulated table'):
        commission(lab, 'truth.mode=mocap')
    for damage in ('{', '[]', '{"format": 1, "steps": {"gyro": 3}}'):
        (lab / 'commission.json').write_text(damage)
        with pytest.raises(InputError, match='is damaged'):
            load_config(lab)
