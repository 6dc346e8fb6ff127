"""`adcs export`: what it writes, how that builds, and what it costs on a microcontroller."""

import json
import re
import shlex
import shutil
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest

from adcs_ros import InputError, load_config
from adcs_ros.analysis.candidate_scores import score_candidates
from adcs_ros.benchmarks import microcontroller
from adcs_ros.export.header import header
from adcs_ros.export.library_folder import LIBRARY, export
from adcs_ros.export.roster import Roster, differences
from adcs_ros.flight.lockstep import Software, fly
from adcs_ros.flight.playback import play_to, recorded_steps
from adcs_ros.geometry.quaternions import difference_body
from adcs_ros.simulation import simulate, write_bag
from adcs_ros.validation.errors import RunError
from exported import (
    EXAMPLES,
    SANITISED,
    STRICT,
    answers,
    build,
    compile_with,
    lines_of,
    make,
    needs_cc,
)
from scenarios import GYRO, MAG, SUN, TRACKERS, changed, orbit

pytestmark = needs_cc
needs_emulator = pytest.mark.skipif(
    bool(microcontroller.missing_tool()), reason=f'needs {microcontroller.missing_tool()}'
)
WITH_ACTUATORS = load_config('orbit', EXAMPLES / 'flight.yaml')
TURNED = {'mount': [0.1, -0.3, 0.5, 0.806226], 'axes': ['-y', 'x', '-z']}
GAIN = [[1.03, 0.02, 0], [-0.01, 0.97, 0.03], [0.02, 0, 1.01]]
HEAT = {'type': 'housekeeping', 'columns': ['a', 'b'], 'source': 'topic', 'time_offset': -0.3}
EVERY_KEY = {
    'gyro': TURNED | {'unit': 'deg/s', 'gain': GAIN, 'bias': [0.01, -0.02, 0.005]}
    | {'varies_with': ['heat'], 'slopes': {'heat': [[0.1, 0, 0.05], [0, 0.1, 0]]}},
    'accel': TURNED | {'unit': 'g', 'lever_arm': [3, -2, 1], 'bias': [0.1, 0.2, -0.1]},
    'mag': TURNED | {'unit': 'uT', 'hard_iron': [5e-6, -3e-6, 1e-6], 'soft_iron': GAIN}
    | {'field_offset': [1e-6, 0, -2e-6], 'cage_gain': [1.02, 0.97, 1.01], 'time_offset': -0.3}
    | {'cage_gradient': [GAIN] * 3, 'cage_position': [0.03, 0.02, 0], 'smoothing_time': 0.4}
    | {'varies_with': ['heat'], 'slopes': {'heat': [[1e-5, 0, 0], [0, 0, -2e-5]]}},
    'sun': TURNED | {'parallax': [0.05, 0.02, -0.04], 'time_offset': 0.2},
    'diodes': {'type': 'photodiodes', 'mount': TURNED['mount'], 'parallax': [0, 0.05, 0.02]}
    | {'full_sun': 3.3, 'gains': [1.1, 0.9, 1.05, 0.95, 1.0, 1.08]},
    'heat': HEAT,
}  # fmt: skip


@pytest.fixture(scope='module')
def folder(tmp_path_factory):
    """With its host program built."""
    return build(WITH_ACTUATORS, tmp_path_factory.mktemp('filter')).parent


@pytest.mark.parametrize(
    'config',
    [
        changed(
            load_config('table_cage'), sensors=EVERY_KEY, environment={'lab': {'latitude_deg': 50}}
        ),
        orbit({'gyro': GYRO, 'mag': MAG | {'bias_sigma': 1e-5}, **TRACKERS}),
        orbit({'gyro': GYRO, 'mag': MAG}),
    ],
    ids=['every key', 'trackers', 'one direction'],
)
def test_the_self_test_passes(config, tmp_path):
    export(config, tmp_path)
    assert make(tmp_path, 'test').split() == [
        'calibration',
        'passes',
        'references',
        'pass',
        'filter',
        'passes',
    ]


def test_the_self_test_sees_a_wrong_number(folder, tmp_path):
    shutil.copytree(folder / 'src', tmp_path / 'src')
    path = tmp_path / 'src/adcs_config.h'
    before, _, after = path.read_text().rpartition('.mount = {0.0f')
    path.write_text(
        f'{before}.mount = {{0.01f{after}'.replace('FIRST_YEAR 2015', 'FIRST_YEAR 2016')
    )
    program = compile_with(tmp_path, folder / 'extras/self_test.c', tmp_path / 'self_test')
    done = subprocess.run([program], capture_output=True, text=True)
    assert done.returncode == 1 and done.stdout.count('FAIL') == 3


def test_only_a_whole_calibration_for_the_same_sensors_is_loaded(folder, tmp_path):
    good = (folder / 'calibration.bin').read_bytes()
    assert good[:8] == b'ADCS\1\0\0\0' and struct.unpack('<f', good[12:16])[0] == np.float32(1.1e-4)

    def sealed(body):
        return body + struct.pack('<I', zlib.crc32(body))

    renamed = changed(WITH_ACTUATORS, sensors={'nadir': None, 'earth': {'type': 'nadir'}})
    assert sealed(good[:-4]) == good
    for data, words in [
        (good, ''),
        (good[:100] + bytes([good[100] ^ 1]) + good[101:], 'damaged'),
        (good[:-4], 'damaged'),
        (b'', 'damaged'),
        (sealed(good[:-8] + struct.pack('<f', np.nan)), 'damaged'),
        (sealed(b'ADCS\2' + good[5:-4]), 'another version'),
        (export(renamed, tmp_path / 'other').calibration, 'other sensors'),
    ]:
        (tmp_path / 'uplink').write_bytes(data)
        done = subprocess.run(
            [folder / 'host', tmp_path / 'uplink'], input=b'', capture_output=True
        )
        assert done.returncode == 2 * bool(words) and words in done.stderr.decode()


def test_names_stay_data():
    columns = ['*/ int x; /*', '"\n#error']
    sensors = {'main': GYRO, 'ADCS_SUN': SUN, 'int': MAG | {'varies_with': ['NULL']}}
    text = header(Roster(orbit(sensors | {'NULL': HEAT | {'columns': columns}})))
    assert re.findall(r'"(.*?)"', text) == ['main', 'ADCS_SUN', 'int', 'NULL']
    code = re.sub(r'".*?"|/\*.*?\*/', '', text, flags=re.S)
    assert not re.search(r'\b(main|int|NULL|error)\b', code)


def test_what_it_cannot_do_is_named():
    extra = {'eye': {'type': 'infrared'}, 'pile': {'type': 'thermopiles'}, 'gps': {'type': 'gps'}}
    extra |= {'gyro': {'scale_sigma': 0.01}, 'mag': {'varies_with': ['rods']}}
    config = changed(
        WITH_ACTUATORS, sensors=extra, estimator={'filter': 'usque', 'process': 'dynamics'}
    )
    text = ' '.join(differences(Roster(config)))
    for words in ('eye is left', 'thermal frames', 'pile is left', 'gps is left', 'wheels is left'):
        assert words in text
    for words in ('no slopes', 'scale and misalignment', 'usque', 'dynamics', 'self-calibration'):
        assert words in text
    assert not differences(Roster(orbit(estimator={'process': 'gyro', 'self_calibration': False})))


@pytest.mark.parametrize(
    ('config', 'words'),
    [
        (orbit({'mag': MAG, 'sun': SUN}), 'driven by a gyro'),
        (load_config('orbit_infrared'), r'cannot use .*\(infrared\)'),
        (orbit({'gyro': GYRO, 'mag': MAG | {'sigma': 1e40}}), 'sigma is 1e\\+40'),
        (orbit({'gyro': GYRO, 'step': SUN}), 'misread'),
    ],
)
def test_a_configuration_that_cannot_fly_is_refused(config, words, tmp_path):
    with pytest.raises(InputError, match=words):
        export(config, tmp_path / 'out')
    assert not (tmp_path / 'out').exists()


def test_it_replaces_an_export_but_nobodys_work(tmp_path):
    export(orbit(), tmp_path)
    first = (tmp_path / 'calibration.bin').read_bytes()
    assert export(WITH_ACTUATORS, tmp_path).calibration != first
    (tmp_path / 'src/adcs_faults.c').write_text('/* tuned */')
    with pytest.raises(InputError, match='adcs_faults.c would be overwritten'):
        export(orbit(), tmp_path)
    assert (tmp_path / 'calibration.bin').read_bytes() != first


def test_the_manuals_c_compiles(folder):
    blocks = re.findall(
        r'```c\n(.*?)```', (EXAMPLES.parent / 'docs/export.md').read_text('utf-8'), re.S
    )
    words = ['cc', *STRICT, '-Werror', f'-I{folder}/src', '-fsyntax-only', '-xc', '-']
    assert blocks and not subprocess.run(words, input='\n'.join(blocks), text=True).returncode


def test_each_equation_that_the_c_cites_is_in_the_manual():
    text = ' '.join(path.read_text() for path in LIBRARY.glob('src/*'))
    cited = set(
        re.findall(r'\d+\.\d+', ' '.join(re.findall(r'Eqs?\.[\s*]+[\d.]+(?: and [\d.]+)?', text)))
    )
    manual = (EXAMPLES.parent / 'docs/equations.md').read_text('utf-8')
    assert len(cited) > 15 and cited <= set(re.findall(r'\\tag\{(.*?)\}', manual))


def test_it_has_no_state_no_recursion_and_no_other_library(folder, tmp_path):
    sources = sorted(folder.glob('src/*.c'))
    words = ['cc', '-c', '-fno-pic', '-fno-stack-protector', '-fcallgraph-info', *sources]
    subprocess.run(words, cwd=tmp_path, check=True)
    table = subprocess.check_output(['nm', *tmp_path.glob('*.o')], text=True)
    symbols = re.findall(r' (\w) (\S+)$', table, re.M)
    assert {kind.upper() for kind, _ in symbols} == {'T', 'R', 'U'}  # code, constants and calls
    outside = {name for kind, name in symbols if kind == 'U' and not name.startswith('adcs_')}
    assert all(
        re.fullmatch(r'(sqrt|atan2|log)f|floor|mem\w+|str\w+(cmp|spn)|str(cmp|spn)', name)
        for name in outside
    )
    included = set(
        re.findall(r'#include <(.*)>', ' '.join(map(Path.read_text, folder.glob('src/*'))))
    )
    assert included == {'math.h', 'string.h'}

    graph = ' '.join(map(Path.read_text, tmp_path.glob('*.ci')))
    calls = set(re.findall(r'sourcename: "(.*?)" targetname: "(.*?)"', graph))
    assert len(calls) > 200
    while leaves := {b for _, b in calls} - {a for a, _ in calls}:
        calls = {(a, b) for a, b in calls if b not in leaves}
    assert not calls


@pytest.mark.skipif(not shutil.which('cmake'), reason='needs CMake')
def test_it_builds_with_cmake(folder, tmp_path):
    for words in (['-S', folder, '-B', '.'], ['--build', '.', '--target', 'self_test']):
        subprocess.run(['cmake', *words], cwd=tmp_path, check=True, capture_output=True)
    assert subprocess.run([tmp_path / 'self_test'], capture_output=True).returncode == 0


ARDUINO = """
#include <stdio.h>
#include <stdlib.h>
#define ARDUINO 1
static struct {
  int next;
  void begin(long) {}
  void print(const char *text) { fputs(text, stdout); fflush(stdout); }
  int available() { if ((next = getchar()) == EOF) exit(0); return 1; }
  int read() { return next; }
} Serial;
inline void delay(int) {}
#include SKETCH
int main() { setup(); loop(); }
"""


@pytest.fixture(scope='module')
def sketch(folder, tmp_path_factory):
    """Builds one as C++ beside the library's C, with a stand-in for `Serial`."""
    scratch = tmp_path_factory.mktemp('sketch')
    (scratch / 'main.cpp').write_text(ARDUINO)
    subprocess.run(['cc', '-c', *folder.glob('src/*.c')], cwd=scratch, check=True)

    def built(path):
        words = ['c++', '-Wall', '-Wextra', '-pedantic', '-Werror', f'-I{folder}/src']
        words += [f'-DSKETCH="{path}"', 'main.cpp', *scratch.glob('*.o'), '-o', path.stem]
        subprocess.run(words, cwd=scratch, check=True)
        return scratch / path.stem

    return built


def test_the_arduino_examples_work(folder, sketch):
    program = sketch(folder / 'examples/SelfTest/SelfTest.ino')
    assert subprocess.check_output([program]) == b'The self-test passes.\n'
    lines = lines_of(simulate(WITH_ACTUATORS, 3).log)
    ours = answers(lines, sketch(folder / 'examples/Lines/Lines.ino'))
    assert ours.q == pytest.approx(answers(lines, folder / 'host').q, abs=1e-6) and len(ours.q) > 25


@pytest.fixture(scope='module')
def example(folder):
    return compile_with(folder, EXAMPLES / 'flight.c', folder / 'flight', *SANITISED)


def test_the_c_example_finds_the_attitude_and_detumbles_also_as_a_sketch(example, sketch):
    flight = fly(WITH_ACTUATORS, 600, Software(str(example)))
    score = score_candidates(flight.simulation.log, {'software': flight.track()})['software']
    rate = flight.simulation.scene.rate_body
    energy = np.square(rate) @ WITH_ACTUATORS.spacecraft.inertia
    assert score.figures['rms_deg'] < 0.25 and energy[-1] < 0.4 * energy[0]
    as_sketch = fly(WITH_ACTUATORS, 5, Software(str(sketch(EXAMPLES / 'flight.c'))))
    assert as_sketch.simulation.scene.rate_body == pytest.approx(rate[:51], abs=1e-9)


def test_the_c_example_obeys_a_procedure_and_rests_without_the_field(example):
    sends = ['idle', 'bdot', 'point']
    phases = [{'name': send, 'send': send, 'seconds': 4} for send in sends]
    phases.append({'name': 'blind', 'seconds': 4, 'faults': {'mag': {'kind': 'silent'}}})
    flight = fly(changed(WITH_ACTUATORS, procedure=phases), 16, Software(str(example)))
    rods, start = flight.simulation.commands['rods'], flight.simulation.scene.t[0]
    pushing = rods.t[rods.values.any(axis=1)] - start
    assert 3.9 < pushing[0] < 4.3 and 12 < pushing[-1] < 13.5
    assert '"point" is not idle or bdot' in [text for _, text in flight.answers.comments]


@needs_emulator
def test_on_a_cortex_m4f_it_agrees_with_the_host_and_keeps_its_budget(tmp_path):
    preset, overrides = microcontroller.CASES['on board']
    config = load_config(preset, overrides=overrides)
    cost = microcontroller.measure(config, 10, tmp_path)
    assert 10_000 < cost.flash <= 32_000 and 2_000 < cost.ram <= 4_000
    assert 10_000 < cost.tracking_instructions <= cost.most_instructions <= 50_000
    assert 'filter      passes' in make(tmp_path, 'host', 'host_m4', 'test_m4', flags=['-O2'])
    here, there = (
        fly(config, 30, Software(f'{tmp_path}/{name}', 60)) for name in ('host', 'host_m4')
    )
    assert not there.failure and len(there.track().samples) > 290
    apart = difference_body(here.track().samples.values, there.track().samples.values)
    assert np.degrees(np.linalg.norm(apart, axis=1)).max() < 0.01


def test_a_bag_is_exported_for_and_then_fed_to_the_software(adcs, tmp_path):
    write_bag(simulate(load_config('table_cage'), 20), tmp_path / 'bag')
    done = adcs('export', '--config', 'table_cage', '--out', 'filter')
    assert 'a cage' in done.stdout and 'dynamics are not used' in done.stdout
    make(tmp_path / 'filter', flags=['-O0'])
    done = adcs('estimate', 'bag', '--software', 'filter/host', '--out', 'out')
    summary = json.loads((tmp_path / 'out/summary.json').read_text())
    software = summary['candidates']['software']
    assert (
        software['rms_deg'] == pytest.approx(summary['rms_deg'], rel=0.2)
        and not software['warnings']
    )
    assert 'software: error' in done.stdout
    assert 'the filter is tracking' in (tmp_path / 'out/software_log.txt').read_text()


def test_a_recording_gives_the_lines_of_lockstep(tmp_path):
    echo = 'import sys\nfor line in sys.stdin: sys.stderr.write(line)'
    echo += '; line.startswith("step,") and print("done", flush=True)'
    config = changed(
        load_config('table_cage'), sensors={'mag': {'unit': 'uT', 'axes': ['y', '-x', 'z']}}
    )
    command = shlex.join([sys.executable, '-c', echo])
    flight = fly(config, 3, Software(command))
    play_to(command, 10, flight.simulation.log, tmp_path)
    assert (tmp_path / 'software_stderr.txt').read_bytes() == flight.stderr
    assert flight.stderr.count(b'ref_mag') > 20


def test_a_recording_has_steps_without_the_gyro_and_the_recorded_commands():
    silent = {'gyro': {'faults': [{'kind': 'silent', 'start': 2, 'duration': 3}]}}
    log = simulate(changed(WITH_ACTUATORS, sensors=silent), 6).log
    t = np.array([t for t, _ in recorded_steps(log)])
    assert (
        np.diff(t).max() < 0.7 and lines_of(log).count(b'\nrods,') == len(log.sensors['rods']) > 50
    )


@pytest.mark.parametrize(
    ('command', 'error', 'words'),
    [
        ('no-such-program', InputError, 'cannot be started'),
        ('echo "# hello"; echo done; exit 3', RunError, 'At 1 s of the log .* status 3'),
        ('echo attitude,1; cat >/dev/null', RunError, 'broke the protocol'),
    ],
)
def test_software_that_fails_on_a_recording_is_quoted(command, error, words, tmp_path):
    with pytest.raises(error, match=words):
        play_to(command, 10, simulate(orbit(), 3).log, tmp_path)
    assert (tmp_path / 'software_log.txt').exists() == ('hello' in command)
