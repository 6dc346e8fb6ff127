"""Reading thermal frames. Most are drawn here, by supersampling, not by our emulator."""

import dataclasses
import gzip

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation

from adcs_ros import estimate, load_config, read_log
from adcs_ros.estimation.results import Condition
from adcs_ros.geometry.quaternions import unit
from adcs_ros.numerics.samples import Samples
from adcs_ros.sensors.infrared import NADIR, SUN, arrays_among
from adcs_ros.sensors.infrared.frame_directions import FrameReader
from adcs_ros.sensors.infrared.frame_sets import FrameGrouper
from adcs_ros.simulation import simulate, write_bag
from scenarios import Trial, changed

CONFIG = changed(load_config('orbit_infrared'), sensors={'gyro': {'rate': 1}})
ARRAYS, WORLD = arrays_among(CONFIG.sensors), CONFIG.world()
T = np.array([float(CONFIG.start_date())])
LIMB = WORLD.limb_angle(T)[0]
AWAY = np.array([0, 0, -1.0])


def look(row, column):
    """The documented convention."""
    x, y = np.radians((column - 15.5) * 110 / 32), np.radians((row - 11.5) * 75 / 24)
    angle = np.hypot(x, y) + 1e-12
    return np.stack([np.sin(angle) * x / angle, np.sin(angle) * y / angle, np.cos(angle)], axis=-1)


def draw(name, sun=None, nadir=None, seed=0):
    rows, columns = (np.mgrid[-32 : 28 * 8, -32 : 36 * 8] - 3.5) / 8
    looks = (
        Rotation.from_quat(ARRAYS[name].mount)
        .apply(look(rows, columns).reshape(-1, 3))
        .reshape(*rows.shape, 3)
    )
    light = np.zeros(rows.shape)
    if nadir is not None:
        light += (looks @ nadir > np.cos(LIMB)) * (0.6 + 0.1 * np.sin(looks @ [5, 7, 3]))
    if sun is not None:
        spot = np.exp(-((np.linalg.norm(looks - sun, axis=-1) / 0.008) ** 2))
        light += spot / max(spot.sum(), 1) * 64 * 10
    pixels = (
        gaussian_filter(light, 0.45 * 8)[32:-32, 32:-32].reshape(24, 8, 32, 8).mean(axis=(1, 3))
    )
    pixels += np.random.default_rng(seed).normal(size=pixels.shape) * 0.006
    return np.where(pixels > 0, np.abs(pixels) ** 0.25 * 300 - 273.15, np.nan)


def read(frames, world=WORLD):
    return FrameReader(ARRAYS, world).read(
        {name: Samples(T, f.reshape(1, -1)) for name, f in frames.items()}
    )


def assert_close(found, truth, degrees):
    error = found.values[0] - truth
    assert np.degrees(np.linalg.norm(error)) < degrees
    assert error @ np.linalg.pinv(found.covariance[0], 1e-6) @ error < 16


@pytest.mark.parametrize('seed', range(6))
def test_six_arrays_find_the_sun_and_nadir_anywhere(seed):
    nadir, sun = Rotation.random(random_state=seed).apply([[0, 0, 1], [0.8, 0, -0.6]])
    found = read({name: draw(name, sun, nadir, seed) for name in ARRAYS})
    assert_close(found[SUN], sun, 0.1)
    assert_close(found[NADIR], nadir, 0.2)


@pytest.mark.parametrize(('row', 'column'), [(11.3, 15.8), (0.2, 9.4), (12.6, 31.2), (22.8, 0.4)])
def test_the_sun_up_to_the_edge(row, column):
    assert_close(read({'ir_pz': draw('ir_pz', look(row, column))})[SUN], look(row, column), 0.3)


def test_the_sun_in_two_arrays_is_surer_than_in_one():
    sun = unit([1, np.tan(np.radians(53.8)), 0.02])
    frames = {name: draw(name, sun) for name in ARRAYS}
    alone = [
        found[SUN].covariance[0, 0, 0] for name in frames if (found := read({name: frames[name]}))
    ]
    assert len(alone) == 2
    assert read(frames)[SUN].covariance[0, 0, 0] < min(alone)
    assert_close(read(frames)[SUN], sun, 0.1)


@pytest.mark.parametrize('height_deg', [1, 3, 8])
def test_the_sun_beside_the_limb(height_deg):
    sun = look(10.3, 14.6)
    nadir = Rotation.from_rotvec(
        unit(np.cross(sun, [1, 0.3, 0])) * (LIMB + np.radians(height_deg))
    ).apply(sun)
    found = read({name: draw(name, sun, nadir) for name in ARRAYS})
    assert_close(found[SUN], sun, 0.15)
    assert_close(found[NADIR], nadir, 0.2)


def test_a_short_arc_fixes_one_direction_better_than_the_other():
    toward = unit([0.82, 0.56, 0])
    nadir = np.cos(LIMB + 0.75) * np.array([0, 0, 1]) + np.sin(LIMB + 0.75) * toward
    found = read({'ir_pz': draw('ir_pz', nadir=nadir)})[NADIR]
    whole = read({name: draw(name, nadir=nadir) for name in ARRAYS})[NADIR]
    assert_close(found, nadir, 2)
    assert np.trace(found.covariance[0]) > 10 * np.trace(whole.covariance[0])


def test_dead_and_hot_pixels_are_neither_sun_nor_limb():
    sun, nadir = look(5.4, 6.7), unit([1, 0.2, 0.1])
    frame = draw('ir_pz', sun, nadir)
    frame[5, 6] = frame[12, 25] = frame[10, 21] = np.nan
    frame[18, 4] = frame[8, 28] = 400
    frame[15, 27] = -273.15
    found = read({'ir_pz': frame})
    assert_close(found[SUN], sun, 0.2)
    assert_close(found[NADIR], nadir, 1)


def hot_pixel():
    frame = draw('ir_pz')
    frame[7, 7] = 300
    return frame


@pytest.mark.parametrize(
    'frame',
    [
        draw('ir_pz', nadir=AWAY),
        draw('ir_pz', nadir=-AWAY),
        hot_pixel(),
        np.fmax(draw('ir_pz', look(5, 5)), draw('ir_pz', look(15, 20))),
        np.full((24, 32), np.nan),
        np.full((24, 32), np.inf),
        np.random.default_rng(0).uniform(-273, 300, (24, 32)),
    ],
    ids=['space', 'all Earth', 'hot pixel', 'two suns', 'NaN', 'infinite', 'static'],
)
def test_seeing_nothing_gives_no_observation(frame):
    assert read({'ir_pz': frame}) == {}


@pytest.mark.parametrize('lab', [None, {}, {'earth_radius_deg': 30}])
def test_real_frames_of_a_heated_strip_show_no_earth_and_no_sun(test_data, lab):
    raw = gzip.decompress((test_data / 'data/mlx90640/heated_strip.raw.gz').read_bytes())
    frames = Samples(T + np.arange(634), np.frombuffer(raw, '<f4').reshape(-1, 768))
    world = WORLD if lab is None else changed(load_config('imu'), environment={'lab': lab}).world()
    assert FrameReader(ARRAYS, world).read({'ir_pz': frames}) == {}


def errors_deg(log, names):
    """RMS of the Sun and of nadir, and the share of frames that showed each."""
    world, found = (
        log.config.world(),
        FrameReader({n: log.config.sensors[n] for n in names}, log.config.world()).read(
            log.sensors
        ),
    )
    figures = []
    for samples, reference in [(found[SUN], world.sun), (found[NADIR], world.nadir)]:
        attitude = Rotation.from_quat(log.truth.values[np.searchsorted(log.truth.t, samples.t)])
        error = attitude.apply(samples.values) - reference(samples.t)
        figures += [
            np.degrees(np.sqrt(np.square(error).sum(axis=1).mean())),
            len(samples) / len(log.sensors[names[0]]),
        ]
    return figures


def test_accuracy_over_an_emulated_orbit():
    log = simulate(CONFIG, 5680).log
    figures = {}
    for names in (list(ARRAYS), ['ir_px', 'ir_py', 'ir_pz']):
        fewer = changed(CONFIG, sensors=dict.fromkeys(set(ARRAYS) - set(names)))
        sun, sun_share, nadir, nadir_share = figures[len(names)] = errors_deg(log, names)
        trial = Trial(log, fewer)
        print(f'\n{len(names)} arrays: Sun {60 * sun:.1f} arcmin in {sun_share:.0%} of frames,')
        print(f'nadir {nadir:.2f}° in {nadir_share:.0%}, attitude {trial.rms_deg(300):.2f}°')
        print(f'NEES {trial.nees(300):.1f}')
        assert trial.rms_deg(300) < 1 and trial.nees(300) < 6
        assert not [event for event in trial.faults if event.isolated]
    assert figures[6][0] < 10 / 60 and figures[6][2] < 0.3
    assert figures[6][1] == pytest.approx(0.63, abs=0.01) and figures[6][3] > 0.999


def test_a_distorted_lens_is_undone_when_it_is_known():
    lens = {name: {'distortion': 0.04, 'centre': [16.1, 11.2]} for name in ARRAYS}
    log = simulate(changed(CONFIG, sensors=lens), 100).log
    assert errors_deg(log, list(ARRAYS))[0] < 0.2
    assert errors_deg(dataclasses.replace(log, config=CONFIG), list(ARRAYS))[0] > 1


def test_a_lamp_and_a_plate_in_a_room():
    sensors = {name: array.model_dump() for name, array in ARRAYS.items()} | dict.fromkeys(
        ['accel', 'mag', 'sun', 'nadir']
    )
    config = changed(
        load_config('table_cage'),
        cage=None,
        sensors=sensors,
        environment={'lab': {'earth_radius_deg': 30}},
    )
    log = simulate(config, 60).log
    sun, sun_share, nadir, nadir_share = errors_deg(log, list(ARRAYS))
    assert sun < 0.3 and nadir < 0.3 and sun_share == nadir_share == 1
    assert Trial(log).rms_deg(10) < 0.3


def test_frames_go_through_a_bag_and_a_frozen_array_is_left_out(tmp_path):
    simulation = simulate(
        changed(CONFIG, sensors={'ir_px': {'faults': [{'kind': 'stuck', 'start': 20}]}}), 60
    )
    write_bag(simulation, tmp_path / 'bag')
    trial = Trial(read_log(tmp_path / 'bag'))
    assert np.array_equal(trial.result.rows, estimate(simulation.log).rows)
    assert (trial.health['ir_px'].condition, trial.health['ir_px'].counts['repeated']) == (
        Condition.SILENT,
        40,
    )
    assert trial.rms_deg(10) < 0.5


FREE = {name: {'free_running': True} for name in ARRAYS}


@pytest.mark.parametrize('process', ['gyro', 'dynamics'])
def test_free_running_arrays_are_nearly_as_good_as_simultaneous_ones(process):
    config = changed(CONFIG, estimator={'process': process}, sensors={'gyro': {'rate': 10}})
    together = Trial(simulate(config, 600).log)
    free = Trial(simulate(changed(config, sensors=FREE), 600).log)
    first_stamps = {free.log.sensors[name].t[0] for name in ARRAYS}
    print(f'{free.rms_deg(100):.3f}° against {together.rms_deg(100):.3f}°')
    assert len(first_stamps) > 3 and len({len(free.log.sensors[name]) for name in ARRAYS}) > 3
    assert free.rms_deg(100) < 1.25 * together.rms_deg(100)
    assert free.nees(100) < 6 and not free.faults


def test_free_running_frames_are_carried_through_a_fast_turn_with_a_poor_gyro():
    gyro = {'gyro': {'bias_sigma': 0.05, 'rate': 10}}
    config = changed(CONFIG, sensors=gyro, truth={'angular_velocity': [0.2, -0.1, 0.15]})
    free = Trial(simulate(changed(config, sensors=FREE), 200).log)
    assert free.rms_deg(60) < 1 and free.nees(10) < 6  # the body turns by 15° within a set


def test_a_set_does_not_wait_for_an_array_that_has_stopped():
    def frames(*stamps):
        return Samples(np.array(stamps), np.zeros((len(stamps), 1)))

    grouper = FrameGrouper(['a', 'b', 'c'], across_stamps=True)
    sets = grouper.add({'a': frames(0, 1, 2, 3), 'b': frames(0.3, 1.3, 2.3, 3.3), 'c': frames(0.6)})
    assert [s.stamps.tolist() for s in sets] == [[0, 0.3, 0.6], [1, 1.3, 2], [2.3, 3]]
