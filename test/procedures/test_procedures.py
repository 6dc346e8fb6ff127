"""Procedures at the desk: in a simulation, with flight software, in a replay and in verify."""

import json
import sys
from pathlib import Path
from unittest import mock
from xml.etree import ElementTree

import gpiod
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adcs_ros import InputError, estimate, load_config, read_log
from adcs_ros.analysis.accuracy import accuracy
from adcs_ros.analysis.phase_verdicts import judge_phases
from adcs_ros.campaigns.trial import alarms
from adcs_ros.flight.lockstep import Software, fly
from adcs_ros.hardware.lamp import LampRelay, LampSettings
from adcs_ros.nodes.starting.graph import for_playback, plan
from adcs_ros.numerics.samples import Samples
from adcs_ros.simulation import simulate, write_bag

EXAMPLES = Path(__file__).parents[2] / 'examples'
FLIGHT = f'{sys.executable} {EXAMPLES / "flight.py"}'
ACCEPTANCE = '--config', 'table_cage', '--config', EXAMPLES / 'acceptance.yaml'


def scripted(*phases, preset='table_cage', more=()):
    return load_config(preset, overrides=[f'procedure=[{", ".join(phases)}]', *more])


def verdicts(log):
    return {p.name: p for p in judge_phases(log, accuracy(estimate(log), log.truth), np.inf)}


def since_start(log, samples):
    return np.round(samples.t - log.truth.t[0], 4)


def failures(folder):
    cases = ElementTree.parse(folder / 'junit.xml').iter('testcase')
    return {case.get('name'): case.find('failure') is not None for case in cases}


def test_the_example_passes_and_a_tighter_limit_fails_its_own_phase(adcs, tmp_path):
    tight = tmp_path / 'tight.yaml'
    text = (EXAMPLES / 'acceptance.yaml').read_text()
    tight.write_text(text.replace('knowledge_deg: 2, rate', 'knowledge_deg: 0.05, rate'))
    words = '--software', FLIGHT, '--runs', '1', '--out', tmp_path / 'out'
    assert adcs('verify', *ACCEPTANCE, *words).returncode == 0
    names = ['spin_up', 'detumble', 'eclipse', 'no_magnetometer']
    assert failures(tmp_path / 'out') == dict.fromkeys(names, False)
    said = adcs('verify', *ACCEPTANCE, '--config', tight, *words)
    assert said.returncode == 1
    assert failures(tmp_path / 'out') == {name: name == 'eclipse' for name in names}
    assert 'Fails on eclipse' in said.stdout
    phases = json.loads((tmp_path / 'out/summary.json').read_text())['phases']
    assert [one['passed'] for one in phases] == [True, True, False, True]
    assert [one['end'] for one in phases[:-1]] == [one['start'] for one in phases[1:]]


def test_each_setting_lasts_for_its_phase_alone():
    config = scripted(
        '{name: a, seconds: 10}',
        '{name: b, seconds: 10, lamp: false, field: [0, 50e-6, 0]}',
        '{name: c, seconds: 10, faults: {gyro: {kind: silent, start: 2}}}',
        '{name: d, seconds: 10, speed: 50}',
        '{name: e, seconds: 10}',
    )
    simulation = simulate(config, 1e4)
    log = simulation.log
    assert since_start(log, log.truth)[-1] == 50
    sun, gyro = (since_start(log, log.sensors[name]) for name in ('sun', 'gyro'))
    assert (sun[sun < 15][-1], sun[sun > 15][0]) == (9.8, 20)
    assert (gyro[gyro < 25][-1], gyro[gyro > 25][0]) == (21.98, 30)
    t, command = since_start(log, simulation.cage_command), simulation.cage_command.values
    held = (t >= 10) & (t < 20)
    assert (command[held] == [0, 50e-6, 0]).all()
    played = t + 49 * np.clip(t - 30, 0, 10)
    orbit = config.caged_orbit().field(log.truth.t[0] + played)
    assert np.abs(command - orbit)[~held].max() < 1e-10
    assert not config.timeline.marks


def test_a_hand_leaves_the_table_at_its_tilt_and_spin_and_the_gyro_feels_it():
    config = scripted(
        '{name: a, seconds: 5}', '{name: b, seconds: 5, tilt_deg: [10, -20], spin_deg_s: 12}'
    )
    simulation = simulate(config, 10)
    scene, let_go = simulation.scene, 8 * 50
    attitude = Rotation.from_quat(scene.q_body_to_ref[let_go])
    assert attitude.as_euler('ZYX', degrees=True)[1:] == pytest.approx([-20, 10], abs=0.2)
    assert np.degrees(attitude.apply(scene.rate_body[let_go])) == pytest.approx([0, 0, 12], abs=0.3)
    assert np.abs(np.diff(scene.rate_body, axis=0)).max() < 0.01  # 0.5 rad/s²
    assert verdicts(simulation.log)['b'].rms_deg < 0.3


def test_a_phase_ends_on_its_condition_or_fails_at_its_timeout():
    config = scripted(
        '{name: align, until: {sigma_below_deg: 0.15}, timeout: 100}',
        '{name: spin, seconds: 3, spin_deg_s: 10, tilt_deg: 0}',
        '{name: coast, until: {rate_below_deg_s: 5}, timeout: 100}',
        '{name: never, until: {rate_above_deg_s: 20}, timeout: 4}',
        more=['table.friction_time=20', 'table.offset=[0, 0, 0]'],
    )
    log = simulate(config, 1000).log
    found, result = verdicts(log), estimate(log)
    sharp = since_start(log, result)[np.degrees(np.linalg.norm(result.sigma, axis=1)) < 0.15][0]
    assert sharp <= found['align'].end < sharp + 2
    assert found['coast'].end - found['coast'].start == pytest.approx(20 * np.log(2) + 1, abs=0.6)
    assert [one.passed for one in found.values()] == [True, True, True, False]
    assert 'timed out after 4 s' in found['never'].remark
    assert since_start(log, log.truth)[-1] == found['never'].end


def test_software_gets_each_command_once_and_can_end_a_phase(tmp_path):
    script = tmp_path / 'echo.py'
    script.write_text(
        'import sys\n'
        'steps = 0\n'
        'for line in sys.stdin:\n'
        '    if line.startswith("command"): print("# " + line.strip()); steps = 0\n'
        '    if line.startswith("step"):\n'
        '        steps += 1\n'
        '        print("# ready\\n" * (steps == 120) + "done", flush=True)\n'
    )
    config = scripted(
        '{name: a, seconds: 3}',
        '{name: b, send: "gain, 2", until: {says: ready}, timeout: 60}',
        '{name: c, send: 7, seconds: 1}',
    )
    flight = fly(config, 100, Software(f'{sys.executable} {script}'))
    start = flight.simulation.scene.t[0]
    commands = [text for _, text in flight.answers.comments if text != 'ready']
    assert commands == [f'command,{start + 3:.6f},gain, 2', f'command,{start + 6:.6f},7']
    gyro, scene = flight.simulation.log.sensors['gyro'], flight.simulation.scene
    assert np.abs(gyro.values - scene.rate_body).std(axis=0).max() < 2e-3  # across the legs too


def test_a_replay_judges_the_recorded_phases_again_and_gives_no_fault_twice(adcs, tmp_path):
    phases = (
        '{name: a, seconds: 20}',
        '{name: b, seconds: 20, lamp: false, requirements: {knowledge_deg: LIMIT}}',
        '{name: c, seconds: 20, faults: {mag: {kind: biased, offset: [2e-5, 0, 0]}}}',
    )
    simulation = simulate(scripted(*(p.replace('LIMIT', '1') for p in phases)), 60)
    write_bag(simulation, tmp_path / 'bag')
    direct, replayed = estimate(simulation.log), estimate(read_log(tmp_path / 'bag'))
    assert np.abs(direct.q - replayed.q).max() < 1e-6
    assert {(e.condition.name, e.reason) for e in replayed.events if e.sensor == 'sun'} >= {
        ('ECLIPSED', 'the lamp is off')
    }
    assert not [e for e in replayed.events if e.sensor == 'sun' and e.condition.is_fault]

    adcs('estimate', tmp_path / 'bag', '--out', tmp_path / 'one')
    tighter = f'procedure=[{", ".join(phases).replace("LIMIT", "0.001")}]'
    adcs('estimate', tmp_path / 'bag', '--set', tighter, '--out', tmp_path / 'two')
    first, second = (
        json.loads((tmp_path / name / 'summary.json').read_text())['phases']
        for name in ('one', 'two')
    )
    assert [(p['start'], p['end'], p['passed']) for p in first] == [
        (0, 20, True),
        (20, 40, True),
        (40, 60, True),
    ]
    rows = (since_start(simulation.log, direct) >= 20) & (since_start(simulation.log, direct) < 40)
    errors = Rotation.from_quat(direct.q).inv() * Rotation.from_quat(simulation.log.truth.values)
    rms = np.degrees(np.sqrt(np.mean(errors.magnitude()[rows] ** 2)))
    assert first[1]['rms_deg'] == pytest.approx(rms, rel=1e-3)
    assert [p['passed'] for p in second] == [True, False, True]
    assert failures(tmp_path / 'two') == {'a': False, 'b': True, 'c': False}
    assert 'The procedure FAILS in b' in (tmp_path / 'two/report.html').read_text()
    said = adcs('compare', tmp_path / 'one', tmp_path / 'two', '--out', tmp_path / 'changes').stdout
    assert 'Phase b: passed → FAILED' in said


def test_only_a_procedure_that_needs_no_testbed_is_laid_over_an_old_log(tmp_path):
    write_bag(simulate(load_config('table_cage'), 30), tmp_path / 'bag')
    first = '{name: a, seconds: 10}'
    config = scripted(
        first, '{name: b, seconds: 10, faults: {sun: {kind: silent}}}', '{name: c, seconds: 20}'
    )
    log = read_log(tmp_path / 'bag', config)
    assert {h.name: h.counts['received'] for h in estimate(log).health}['sun'] == 151 - 50
    assert [one.remark for one in verdicts(log).values()] == [
        '',
        '',
        'the run ended before the phase did',
    ]
    log = read_log(tmp_path / 'bag', scripted(first, '{name: b, seconds: 10, lamp: false}'))
    assert not any(one.passed for one in verdicts(log).values())


def test_a_recovery_can_be_judged_in_the_phase_after_the_fault():
    fault = '{kind: silent}'
    asked = 'requirements: {recovery_s: 1e-3, recovered_deg: 0.5}'
    config = scripted(
        f'{{name: before, seconds: 10, {asked}}}',
        f'{{name: fault, seconds: 10, faults: {{gyro: {fault}}}}}',
        f'{{name: after, seconds: 40, {asked}}}',
        more=['estimator.filter=triad'],
    )
    log = simulate(config, 60).log
    t = log.truth.t
    known = accuracy(estimate(log), log.truth)
    wrong = np.where(((known.t >= t[0] + 10) & (known.t < t[0] + 27))[:, None], 0.1, 0.0)
    known = type(known)(**vars(known) | {'error': wrong * np.ones(3)})
    before, _, after = judge_phases(log, known, np.inf)
    assert 'no sensor has a scheduled fault' in before.account()
    assert after.judgements[0].value == pytest.approx(7, abs=0.21)


def test_the_lamp_follows_the_shadow_at_the_speed_of_the_cage():
    more = ['lamp={follows_orbit: true, warm_up: 2}', 'cage.speed=100']
    config = load_config('table_cage', overrides=more)
    log = simulate(config, 70).log
    t = np.arange(0, 70, 0.2)
    lit = config.caged_orbit().sunlit(log.truth.t[0] + 100 * t) >= 0.5
    warm = np.convolve(~lit, np.ones(11))[: len(t)] == 0
    assert 0.2 < warm.mean() < 0.8
    assert len(set(since_start(log, log.sensors['sun'])) ^ set(t[warm].round(4)) - {70}) <= 2


def test_a_lamp_that_stays_on_fails_its_eclipse_and_the_estimator_leaves_its_light_out():
    dark = '{name: a, seconds: 10}', '{name: b, seconds: 10, lamp: false}'
    log, lit = simulate(scripted(*dark), 20).log, simulate(load_config('table_cage'), 20).log
    log.sensors['sun'] = lit.sensors['sun']
    assert 'sun still saw the lamp' in verdicts(log)['b'].remark
    stray = lit.sensors['sun'].values.copy()
    stray[50:100] = [0, 0.6, -0.8]
    log.sensors['sun'] = Samples(lit.sensors['sun'].t, stray)
    assert verdicts(log)['b'].passed
    assert {h.name: h.counts['rejected'] for h in estimate(log).health}['sun'] == 0


@pytest.mark.parametrize(
    ('phase', 'message'),
    [
        ('{name: a}', 'needs either seconds, or until with a timeout'),
        ('{name: a, until: {says: x}}', 'until with a timeout'),
        ('{name: a, second: 5}', 'nearest valid one is "seconds"'),
        ('{name: a, until: {}, timeout: 5}', 'needs rate_below_deg_s'),
        ('{name: a, seconds: 5}, {name: a, seconds: 5}', 'two phases are named "a"'),
        ('{name: a, seconds: 5, send: "x\\ny"}', 'no line break'),
        ('{name: a, seconds: 5, send: off}', 'must be in quotes'),
        ('{name: a, seconds: 5, prompt: "\\e[2J"}', 'no control characters'),
        ('{name: a, seconds: 5, field: [40, 0, 0]}', '40 µT is written 40e-6'),
        ('{name: a, seconds: 5, field: [500e-6, 0, 0]}', 'out of reach on x'),
        ('{name: a, seconds: 5, faults: {giro: {kind: silent}}}', 'the sensors are gyro, '),
        ('{name: a, seconds: 5, faults: {gyro: {kind: silent, start: 60}}}', 'start counts from'),
        ('{name: a, seconds: 5, faults: {gyro: {knid: silent}}}', 'nearest valid one is "kind"'),
        ('{name: a, seconds: 5, faults: [{kind: silent}]}', 'must name each sensor'),
        ('{name: a, seconds: 5, tilt_deg: 50}', 'by more than 40°'),
        ('{name: a, seconds: 1, spin_deg_s: 5}', 'needs 3 s'),
        ('{name: a, seconds: 5, run: make}', 'unknown key'),
    ],
)
def test_a_mistake_in_a_phase_is_named(phase, message):
    with pytest.raises(InputError, match=message):
        scripted(phase)


@pytest.mark.parametrize(
    ('setting', 'message'),
    [('lamp: false', 'no lamp'), ('field: [0, 0, 0]', 'no cage'), ('tilt_deg: 5', 'only a table')],
)
def test_an_orbit_has_no_lamp_cage_or_tilt(setting, message):
    with pytest.raises(InputError, match=message):
        scripted(f'{{name: a, seconds: 5, {setting}}}', preset='orbit')


def test_a_real_lamp_needs_a_switch(tmp_path):
    config = scripted('{name: a, seconds: 5, lamp: false}', more=['sensors.sun.source=topic'])
    with pytest.raises(InputError, match='set lamp.switch'):
        plan(config, tmp_path)


def test_a_lamp_on_a_gpio_line(monkeypatch):
    """There is no GPIO chip to be had, so the library's line request is a stand-in."""
    request = mock.create_autospec(gpiod.LineRequest, instance=True)
    requester = mock.create_autospec(gpiod.request_lines, return_value=request)
    monkeypatch.setattr(gpiod, 'request_lines', requester)
    relay = LampRelay(LampSettings(switch='gpio', port='gpiochip', line=17, active_low=True))
    relay.switch(True), relay.switch(False), relay.close()
    assert requester.call_args.args[1][17].active_low
    assert request.method_calls == [
        mock.call.set_value(17, gpiod.line.Value.ACTIVE),
        mock.call.set_value(17, gpiod.line.Value.INACTIVE),
        mock.call.release(),
    ]


def test_a_played_bag_is_given_only_the_faults_that_it_lacks(tmp_path):
    faults = '{gyro: {kind: noisy}, sun: {kind: silent}}'
    recorded = scripted('{name: a, seconds: 2, lamp: false, faults: {gyro: {kind: noisy}}}')
    write_bag(simulate(recorded, 2), tmp_path / 'bag')
    log = read_log(
        tmp_path / 'bag', scripted(f'{{name: a, seconds: 2, lamp: false, faults: {faults}}}')
    )
    played = for_playback(log.config, log.faults)
    assert [name for name in played.sensors if played.faults_of(name)] == ['sun']
    assert {node.kind for node in plan(played, tmp_path / 'out', played=True)} == {
        'estimator',
        'recorder',
    }


def test_a_campaign_takes_the_alarm_of_a_phases_fault_for_a_true_one():
    config = scripted(
        '{name: a, seconds: 10}', '{name: b, seconds: 10, faults: {mag: {kind: silent}}}'
    )
    log = simulate(config, 20).log
    found = alarms(log.config, estimate(log).events, log.truth.t[0], 20)
    assert found['false_alarms'] == 0 and 0.5 < found['faults'][0]['delay_s'] < 2
