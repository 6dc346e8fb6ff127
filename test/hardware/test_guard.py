"""The safety rules hold on the emulated coils, whatever is asked and whatever fails."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adcs_ros import load_config
from adcs_ros.hardware.cage.cage_settings import CageSettings
from adcs_ros.hardware.cage.coils import Coils
from adcs_ros.hardware.cage.emulated_coils import EmulatedSupply, EmulatedSwitch
from adcs_ros.hardware.cage.guard import Guard, GuardState
from adcs_ros.hardware.cage.rig import Rig
from adcs_ros.simulation import simulate
from adcs_ros.validation.errors import DeviceError

ROOM, WANTED = (1e-6, 2e-5, -4e-5), np.array([-3e-5, 0, 1e-5])
LIMIT, SLEW, ZERO, CONTACT = 1.5, 4.0, 0.02, 0.15
MATRIX = [[8e-5, 4e-6, 0], [-3e-6, 7e-5, 2e-6], [0, 5e-6, 9e-5]]


class Bench:
    """A guard on slow coils, with a witness to everything that it does to them."""

    def __init__(self, unipolar=True, time_constant=0.08, switch=True):
        axis = {'max_current': LIMIT, 'max_slew': SLEW, 'dialect': 'zxy6005s' if unipolar else None}
        polarity = {'type': 'oresat', 'port': 'none', 'contact_time': CONTACT} if switch else None
        self.settings = CageSettings(
            axes=dict.fromkeys('xyz', axis), polarity=polarity, matrix=MATRIX
        )
        self.now, self.breaches, self.failures = 0.0, [], {}
        self.signs, self.switched_at = dict.fromkeys('xyz', 1), dict.fromkeys('xyz', -math.inf)
        self.supplies = {name: Witness(self, name, unipolar, time_constant) for name in 'xyz'}
        rig = Rig(self.supplies, Contacts(self) if switch else None)
        self.guard = Guard(
            self.settings, Coils(self.settings, ROOM), rig, lambda: self.now, self.wait
        )
        self.guard.start()

    def wait(self, seconds):
        self.now += seconds

    def hold(self, field, seconds):
        for _ in range(round(seconds * 10)):
            if field is not None:
                self.guard.command(field)
            self.guard.step()
            self.wait(0.1)

    def field(self):
        return (
            np.array(MATRIX) @ [self.signs[n] * s.flowing() for n, s in self.supplies.items()]
            + ROOM
        )

    def live_axes(self):
        return [name for name, supply in self.supplies.items() if supply.on or supply.setpoint]


class Witness(EmulatedSupply):
    def __init__(self, bench, name, unipolar, time_constant):
        super().__init__(time_constant, lambda: bench.now)
        self.bench, self.name, self.lowest, self.set_at = (
            bench,
            name,
            0 if unipolar else -LIMIT,
            -math.inf,
        )

    def flowing(self):
        return EmulatedSupply.measure(self)

    def measure(self):
        if self.name in self.bench.failures:
            raise self.bench.failures[self.name]
        return self.flowing()

    def set_current(self, amps):
        bench = self.bench
        allowed = SLEW * min(bench.now - self.set_at, 0.1) + 1e-9
        stopping = amps == 0 and bench.guard.state is not GuardState.DRIVING
        if not self.lowest <= amps <= LIMIT or (
            abs(amps - self.setpoint) > allowed and not stopping
        ):
            bench.breaches.append(f'{self.name} from {self.setpoint} to {amps} A')
        if amps and bench.now < bench.switched_at[self.name] + CONTACT - 1e-9:
            bench.breaches.append(f'{self.name} fed through moving contacts')
        self.set_at = -math.inf if stopping else bench.now
        super().set_current(amps)


class Contacts(EmulatedSwitch):
    def __init__(self, bench):
        self.bench = bench

    def set_polarity(self, axis, sign):
        supply = self.bench.supplies[axis]
        if supply.setpoint or abs(supply.flowing()) > ZERO:
            self.bench.breaches.append(f'{axis} switched at {supply.flowing()} A')
        self.bench.signs[axis], self.bench.switched_at[axis] = sign, self.bench.now


NUMBERS = st.one_of(st.floats(-2e-4, 2e-4), st.floats(-2e-4, 2e-4), st.floats())
STEPS = st.tuples(
    st.none() | st.tuples(NUMBERS, NUMBERS, NUMBERS),
    st.floats(0, 0.3) | st.floats(0, 5),
    st.integers(1, 6),
)


@settings(max_examples=150)
@given(st.booleans(), st.floats(0.001, 0.25), st.lists(STEPS, max_size=25))
def test_no_sequence_of_commands_breaks_a_limit(unipolar, time_constant, steps):
    bench, commanded = Bench(unipolar, time_constant), -math.inf
    for field, pause, repeats in steps:
        if field and all(abs(part) < 1 for part in field):
            bench.guard.command(np.array(field))
            commanded = bench.now
        elif field:
            with pytest.raises(ValueError, match='not a finite one'):
                bench.guard.command(np.array(field))
        for _ in range(repeats):
            bench.wait(pause)
            stale = bench.now - commanded > bench.settings.command_timeout
            bench.guard.step()
            assert not (stale and bench.live_axes())
    assert (bench.guard.close(), bench.live_axes(), bench.breaches) == ([], [], [])


@given(
    st.floats(0.1, 3),
    st.sampled_from('xyz'),
    st.sampled_from([DeviceError, KeyError, KeyboardInterrupt]),
)
def test_any_failure_of_one_axis_turns_the_others_off_for_good(seconds, axis, error):
    bench = Bench()
    bench.hold(WANTED, seconds)
    bench.failures[axis] = error('gone')
    with pytest.raises(error):
        bench.guard.step()
    assert set(bench.live_axes()) <= {axis}
    del bench.failures[axis]
    assert bench.guard.stop('again') == []
    bench.hold(WANTED, 1)
    assert (bench.live_axes(), bench.breaches) == ([], [])
    assert 'gone' in bench.guard.reason


@pytest.mark.parametrize('unipolar', [True, False])
def test_the_room_is_cancelled_through_the_matrix_in_both_polarities(unipolar):
    bench = Bench(unipolar)
    for field in (WANTED, -WANTED + 2 * np.array(ROOM), WANTED):
        bench.hold(field, 2.5)
        assert bench.field() == pytest.approx(field, abs=1e-9)
        assert bench.guard.field() == pytest.approx(field, abs=1e-9)
    assert not bench.breaches


def test_a_stale_command_turns_it_off_until_a_fresh_one():
    bench = Bench()
    bench.hold(WANTED, 1)
    bench.hold(None, 1.8)
    assert bench.live_axes() == ['x', 'y', 'z']
    bench.hold(None, 0.4)
    assert (bench.live_axes(), bench.guard.reason) == ([], 'the commands have stopped')
    bench.hold(WANTED, 2)
    assert bench.field() == pytest.approx(WANTED, abs=1e-9)


def test_a_current_that_will_not_fall_is_never_reversed():
    bench = Bench()
    bench.hold(WANTED, 2)
    bench.supplies['x'].flowing = lambda: 0.3
    bench.hold(-WANTED, 5)
    assert (bench.signs['x'], bench.guard.laggards()) == (-1, ['x'])
    assert bench.guard.close() == ['x']


def test_too_much_current_stops_it():
    bench = Bench()
    bench.hold(WANTED, 1)
    bench.supplies['y'].flowing = lambda: 2 * LIMIT
    with pytest.raises(DeviceError, match='axis y carries 3 A'):
        bench.guard.step()
    assert not bench.live_axes()


def test_noise_about_zero_does_not_rattle_the_contacts():
    bench = Bench()
    bench.hold(WANTED, 1)
    switched = bench.switched_at['x']
    for sign in (1, -1) * 20:
        bench.hold(ROOM + np.array(MATRIX) @ [sign * ZERO / 2, 0, 0], 0.5)
    assert bench.switched_at['x'] == switched


def test_without_a_switch_a_unipolar_supply_is_never_asked_for_less_than_zero():
    bench = Bench(switch=False)
    bench.hold(WANTED, 1)
    assert (bench.guard.limited, bench.supplies['x'].setpoint, bench.breaches) == (True, 0, [])


@pytest.mark.parametrize(('disturbance', 'left'), [(5e-6, 0), (5e-5, 3e-5)])
def test_the_loop_removes_a_disturbance_up_to_its_limit(disturbance, left):
    bench = Bench()
    for _ in range(300):
        bench.hold(WANTED, 0.1)
        bench.guard.correct(bench.field() + disturbance, 0.1)
    assert bench.field() + disturbance - WANTED == pytest.approx([left] * 3, abs=1e-8)


@pytest.mark.parametrize(
    ('override', 'warning'),
    [
        ('cage.axes.z.max_current=0.2', 'its max_current is 0.2 A'),
        ('cage.axes.y.dialect=zxy6005s', 'cannot reverse'),
    ],
)
def test_an_orbit_out_of_reach_is_a_warning(override, warning):
    assert simulate(load_config('table_cage'), 1).log.warnings == []
    config = load_config('table_cage', overrides=[override])
    (found,) = config.cage_warnings(config.start_stamp())
    assert 'out of reach' in found and warning in found
