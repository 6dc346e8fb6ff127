"""The exported filter beside ours and beside the truth. It runs under the sanitizers."""

import dataclasses
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adcs_ros import estimate, load_config
from adcs_ros.analysis.accuracy import accuracy
from adcs_ros.calibration.everything import calibrate
from adcs_ros.configuration.loading import Layer, read_layers, resolve
from adcs_ros.export.library_folder import export
from adcs_ros.geometry.frames import gcrs_to_itrs, teme_to_gcrs, transform
from adcs_ros.geometry.quaternions import unit
from adcs_ros.simulation import simulate
from adcs_ros.world.igrf import field_itrs
from adcs_ros.world.sun import sun_position_gcrs, sunlit_fraction
from exported import SANITISED, answers, build, compile_with, lines_of, needs_cc, rms
from scenarios import GYRO, MAG, NADIR, SUN, SUNSET, changed, orbit

pytestmark = needs_cc
HERE = Path(__file__).parent
THREE = {'gyro': GYRO, 'mag': MAG, 'sun': SUN, 'nadir': NADIR}


@pytest.fixture(scope='module')
def host(tmp_path_factory):
    """For `THREE`. A sensor that a run lacks is only silent."""
    return build(orbit(THREE), tmp_path_factory.mktemp('three'))


def flown(host, log):
    return answers(lines_of(log), host).against(log.truth)


def fooled_share(error_deg, nees):
    return np.mean((error_deg > 1) & (nees > 25))


def with_fault(name, *others, **fault):
    sensors = {key: THREE[key] for key in ('gyro', name, *others)}
    sensors[name] = sensors[name] | {'faults': [{'start': 200, 'duration': 100} | fault]}
    return simulate(orbit(sensors), 500).log


@pytest.mark.parametrize(
    ('preset', 'duration'), [('orbit', 60), ('table_cage', 15), ('njust2', 150)]
)
def test_it_is_as_good_as_our_estimator_and_honest(preset, duration, tmp_path):
    config = load_config(preset, overrides=['estimator.process=gyro'])
    host, nees = build(config, tmp_path), []
    for seed in range(20):
        log = simulate(changed(config, truth={'seed': seed}), duration).log
        t, error, run_nees = flown(host, log)
        nees.append(run_nees[t > duration / 10].mean())
        if seed < 2:
            assert rms(error[t > duration / 10]) < 1.2 * accuracy(estimate(log), log.truth).rms_deg
    assert 1.5 < np.mean(nees) < 4.5


def test_a_calibration_can_be_exported_or_uplinked(tmp_path):
    plain = load_config('orbit_realistic')
    log = simulate(plain, 1500).log
    overlay = calibrate(log).overlay | {'estimator': {'self_calibration': False, 'process': 'gyro'}}
    calibrated = resolve([*read_layers(['orbit_realistic']), Layer('test', overlay)])
    old, new = build(plain, tmp_path / 'old'), build(calibrated, tmp_path / 'new')
    log = dataclasses.replace(log, config=calibrated)
    lines = lines_of(log)
    exported, uplinked = answers(lines, new), answers(lines, old, tmp_path / 'new/calibration.bin')
    assert np.array_equal(exported.q, uplinked.q) and np.array_equal(exported.sigma, uplinked.sigma)
    t, error, _ = exported.against(log.truth)
    assert rms(error[t > 150]) < 1.5 * accuracy(estimate(log), log.truth).rms_deg

    _, wrong, nees = answers(lines, old).against(log.truth)  # and without it, σ owns up
    assert rms(wrong) > 5 and fooled_share(wrong, nees) < 0.02


def test_the_sun_the_shadow_and_the_field_are_ours(tmp_path):
    export(orbit(), tmp_path)
    program = compile_with(tmp_path, HERE / 'references.c', tmp_path / 'program', *SANITISED)
    rng, count = np.random.default_rng(0), 600
    t = rng.uniform(1.43e9, 1.95e9, count)  # from 2015 to beyond the model's end
    position = unit(rng.normal(size=(count, 3))) * rng.uniform(6.55e6, 8e6, (count, 1))
    to_itrs, sun = gcrs_to_itrs(t), sun_position_gcrs(t)
    position[:30] = to_itrs[:30, 2] * 6.8e6 * np.resize([1, -1], (30, 1))  # over the poles
    across = unit(np.cross(sun[30:90], position[30:90]))  # and through the penumbra
    position[30:90] = across * rng.uniform(6.36e6, 6.4e6, (60, 1)) - unit(sun[30:90]) * 2.6e6
    frames = np.arange(count) % 3
    to_teme = teme_to_gcrs(t).transpose(0, 2, 1)
    given = np.choose(
        frames[:, None], [position, transform(to_teme, position), transform(to_itrs, position)]
    )
    text = ''.join(
        f'{a} {b} {x} {y} {z}\n' for a, b, (x, y, z) in zip(t, frames, given, strict=True)
    )
    found = np.loadtxt(subprocess.check_output([program], input=text, text=True).splitlines())

    field = transform(to_itrs.transpose(0, 2, 1), field_itrs(t, transform(to_itrs, position)))
    sunlit = sunlit_fraction(position, sun)
    misses = np.hstack([position, unit(sun - position), field]) - found[:, :9]
    metres, radians, tesla = np.linalg.norm(misses.reshape(count, 3, 3), axis=2).max(axis=0)
    print(f'{metres:.0f} m, {np.degrees(radians):.4f}°, {tesla * 1e9:.1f} nT')
    assert metres < 100 and radians < np.radians(0.02) and tesla < 20e-9
    assert (
        found[:, 9] == pytest.approx(sunlit, abs=0.04) and ((sunlit > 0.1) & (sunlit < 0.9)).any()
    )


def test_with_gps_it_needs_no_reference_and_predicts_the_earths_light(tmp_path):
    diodes = {'type': 'photodiodes', 'rate': 1}
    gps = {'type': 'gps', 'faults': [{'kind': 'silent', 'start': 300, 'duration': 200}]}
    sensors = {'gyro': GYRO, 'mag': MAG, 'sun': diodes, 'nadir': NADIR, 'gps': gps}
    noon = {'start': '2026-03-20T13:30:00'}
    config = orbit(sensors, environment={'orbit': {'gps': 'gps'}}, truth=noon)
    host, log = build(config, tmp_path), simulate(config, 600).log
    lines = lines_of(log).splitlines(keepends=True)

    def without(*names):
        return answers(b''.join(line for line in lines if not line.startswith(names)), host)

    on_board = without(b'ref_')
    t, error, nees = on_board.against(log.truth)
    assert rms(error[t > 60]) < 0.4 and nees[t > 60].mean() < 5
    assert not on_board.said('mag is without a reference')
    assert without(b'ref_', b'gps').said('mag is without a reference')
    predicted, doubted = (without(name, b'nadir').against(log.truth) for name in (b'ref_', b'gps'))
    assert rms(predicted[1][-500:]) < 0.85 * rms(doubted[1][-500:])


def test_it_starts_from_the_field_alone_in_eclipse(host):
    for seed in range(4):
        config = orbit({'gyro': GYRO, 'mag': MAG}, seed, truth={'start': SUNSET})
        t, error, nees = flown(host, simulate(config, 900).log)
        assert t[0] < 500 and error[-1] < 2 and fooled_share(error, nees) < 0.02


def test_it_learns_the_magnetometers_offset(host, tmp_path):
    config = orbit({'gyro': GYRO, 'mag': MAG | {'bias_sigma': 5e-6}, 'sun': SUN})
    log = simulate(config, 600).log
    t, error, nees = flown(build(config, tmp_path), log)
    assert rms(error[t > 200]) < 0.5 and nees[t > 60].mean() < 6
    assert rms(flown(host, log)[1][-400:]) > 1


@pytest.mark.parametrize(
    ('name', 'others', 'fault', 'news'),
    [
        ('sun', ['mag', 'nadir'], {'kind': 'biased', 'offset': [0.1, 0.1, 0]}, 'isolated'),
        ('sun', ['mag'], {'kind': 'biased', 'offset': [0.2, 0.2, 0]}, 'isolated'),
        ('mag', ['sun'], {'kind': 'noisy', 'factor': 10}, 'noisy'),
        ('mag', ['sun'], {'kind': 'stuck'}, 'stuck'),
        ('mag', ['sun'], {'kind': 'silent'}, 'silent'),
    ],
)
def test_a_faulty_sensor_is_named_left_out_and_taken_back(host, name, others, fault, news):
    log = with_fault(name, *others, **fault)
    said = answers(lines_of(log), host)
    t, error, nees = said.against(log.truth)
    own = [text for _, text in said.news if text.startswith(name)]
    assert f'{name} is {news}' in own and own[-1] == f'{name} is ok'
    assert error[t > 60].max() < 1.5 and fooled_share(error[t > 20], nees[t > 20]) == 0


def test_a_sensor_that_is_wrong_from_the_start_is_outvoted_or_sigma_covers_it(host):
    """Here the field is near to nadir, so those two cannot always outvote the Sun."""
    wrong, worst = SUN | {'faults': [{'kind': 'biased', 'offset': [0.5, 0, 0]}]}, []
    for seed in range(6):
        t, error, nees = flown(host, simulate(orbit(THREE | {'sun': wrong}, seed), 200).log)
        assert fooled_share(error, nees) < 0.05
        worst.append(error[t > 60].max())
    assert np.median(worst) < 1.5


@pytest.mark.parametrize(
    'fault',
    [
        {'kind': 'silent'},
        {'kind': 'stuck'},
        {'kind': 'biased', 'offset': [0.02, 0, -0.01], 'duration': 1000},
        {'kind': 'biased', 'offset': [2, 1, 0], 'duration': 1},
    ],
)
def test_it_recovers_from_a_faulty_gyro(host, fault):
    t, error, nees = flown(host, with_fault('gyro', 'mag', 'sun', **fault))
    assert error[t > 400].max() < 1 and fooled_share(error, nees) < 0.02 and len(t) > 490


def test_the_attitude_survives_a_clock_that_steps_back(host):
    log = simulate(orbit(THREE), 400).log
    lines, jump = [], log.truth.t[200]
    for line in lines_of(log).splitlines():
        name, t, *values = line.split(b',')
        lines.append(b','.join([name, b'%.6f' % (float(t) - 5000 * (float(t) >= jump)), *values]))
    said = answers(b'\n'.join(lines) + b'\n', host)
    said.t[said.t < log.truth.t[0]] += 5000
    t, error, _ = said.against(log.truth)
    assert len(t) > 395 and error[t > 60].max() < 1


def test_a_gap_widens_sigma_and_the_attitude_is_found_again(host):
    log = simulate(orbit(THREE), 900).log
    kept = {name: s[np.abs(s.t - log.truth.t[450]) > 300] for name, s in log.sensors.items()}
    t, error, nees = flown(host, dataclasses.replace(log, sensors=kept))
    assert error[t > 800].max() < 1 and fooled_share(error, nees) == 0


def test_no_line_breaks_it(host):
    log, rng = simulate(orbit(THREE), 600).log, np.random.default_rng(0)
    odd = [
        b'nan',
        b'inf',
        b'-inf',
        b'0',
        b'1e38',
        b'-1e300',
        b'1e-40',
        b'',
        b'x',
        b'1e11',
        b'9' * 900,
    ]
    lines = lines_of(log).splitlines()
    for k in rng.integers(0, len(lines) // 2, 500):
        cells = lines[k].split(b',')
        if cells[0] == b'step':
            lines[k] = b'command,1,idle\nmag\n,\n\xff\x00\nstep,%s' % rng.choice(odd[:-1])
        else:
            cells[rng.integers(1, len(cells))] = rng.choice(odd)
            lines[k] = b','.join(cells[: rng.choice([3, 5, 5, 5])])
    said = answers(b'\n'.join(lines) + b'\n', host)
    assert np.linalg.norm(said.q, axis=1) == pytest.approx(1, abs=1e-6)
    assert np.isfinite(said.t).all() and ((said.sigma > 0) & (said.sigma < 2)).all()
    t, error, _ = said.against(log.truth)
    assert error[t > 450].max() < 1 and np.sum(t > 450) == 150


def test_a_late_sample_counts_for_when_it_was_taken(tmp_path):
    tracker = {'type': 'star_tracker', 'latency': 0.6, 'time_offset': -0.23}
    config = orbit(
        {'gyro': GYRO | {'rate': 20}, 'star': tracker}, truth={'angular_velocity': [0.1, 0.05, 0.2]}
    )
    log = simulate(config, 100).log
    arriving = []
    for line in lines_of(log).splitlines(keepends=True):
        arriving.append((float(line.split(b',')[1]) + 0.6 * line.startswith(b'star'), line))
    text = b''.join(line for t, line in sorted(arriving, key=lambda pair: pair[0]))
    t, error, nees = answers(text, build(config, tmp_path)).against(log.truth)
    assert rms(error[t > 10]) < 0.03 and 1 < nees[t > 10].mean() < 5  # it turns by 11° meanwhile


def test_the_covariance_stays_sound_for_a_week(tmp_path):
    export(orbit(), tmp_path)
    program = compile_with(tmp_path, HERE / 'week.c', tmp_path / 'week', '-O2')
    error, nees, untracked = np.loadtxt(subprocess.check_output([program]).splitlines()).T
    assert len(error) == 7 and error.max() < 0.4 and untracked[1:].sum() == 0
    assert ((nees > 2.3) & (nees < 3.7)).all()


def test_an_imu_in_a_room_gives_the_tilt_and_north(tmp_path):
    sensors = {
        'gyro': {'type': 'gyro', 'rate': 20},
        'accel': {'type': 'accelerometer'},
        'mag': {'type': 'magnetometer'},
    }
    attitude = Rotation.from_euler('xz', [0.2, 2.2]).as_quat().tolist()
    config = resolve(
        [
            Layer(
                'test',
                {
                    'sensors': sensors,
                    'table': {'offset': [0, 0, -1e-3]},
                    'truth': {'mode': 'table', 'attitude': attitude},
                },
            )
        ]
    )
    t, error, nees = flown(build(config, tmp_path), simulate(config, 120).log)
    assert t[0] < 60 and error[-1] < 2 and fooled_share(error, nees) == 0
