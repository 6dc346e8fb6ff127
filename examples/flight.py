"""Flight software that detumbles with magnetorquers, and then holds z on nadir with wheels.

./adcs verify --config orbit --config examples/flight.yaml --software 'python3 examples/flight.py'

A procedure can send it `idle`, `bdot` to detumble only, or `point`, which is how it starts.
It needs only Python itself. Vectors are tuples, and quaternions are x y z w, body to reference.
"""

import math
import sys

Vector = tuple[float, ...]

INERTIA = (0.042, 0.040, 0.007)  # kg·m²
MAX_DIPOLE = 0.2  # A·m²
DETUMBLING_GAIN = 4e-4  # N·m for each rad/s
DETUMBLED = math.radians(1.0)  # rad/s; the wheels can take up what is left
BANDWIDTH, DAMPING = 0.05, 0.9  # of the pointing: rad/s, and its ratio
UNLOADING_GAIN = 2e-3  # the share of the wheels' momentum that the rods remove each second
FIRST_MEMORY, LONGEST_MEMORY = 5.0, 50.0  # s over which the filter averages
ZERO = (0.0, 0.0, 0.0)


def add(a: Vector, b: Vector, factor: float = 1.0) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


def scale(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def unit(a: Vector) -> Vector:
    return scale(a, 1 / (math.hypot(*a) or 1.0))


def turn_onto(a: Vector, b: Vector) -> Vector:
    """The shortest rotation vector that takes the direction of a to that of b."""
    axis = cross(a, b)
    return scale(unit(axis), math.atan2(math.hypot(*axis), dot(a, b)))


class Filter:
    """A complementary filter: the gyro carries the attitude, and each direction pulls on it."""

    def __init__(self) -> None:
        self.q: Vector = (0.0, 0.0, 0.0, 1.0)
        self.rate = self.bias = ZERO
        self.aligned_at: float | None = None
        self._stamps: dict[str, float] = {}
        self._first: Vector | None = None

    def in_body_axes(self, vector_ref: Vector) -> Vector:
        twice = scale(cross(vector_ref, self.q), 2)
        return add(add(vector_ref, twice, self.q[3]), cross(twice, self.q))

    def take_gyro(self, t: float, sample: Vector) -> None:
        self.rate = add(sample, self.bias, -1)
        self._turn(scale(self.rate, self._since_last('gyro', t)))

    def take_direction(self, name: str, t: float, seen: Vector, reference: Vector) -> None:
        seen, reference = unit(seen), unit(reference)
        dt = min(self._since_last(name, t), 1.0)
        if self.aligned_at is None:
            self._align(t, seen, reference)
            return
        # The gains of a straight-line fit to the last so many seconds.
        memory = min(FIRST_MEMORY + t - self.aligned_at, LONGEST_MEMORY)
        error = cross(seen, self.in_body_axes(reference))
        self._turn(scale(error, 3 * dt / memory))
        self.bias = add(self.bias, error, -3 * dt / memory**2)

    def _align(self, t: float, seen: Vector, reference: Vector) -> None:
        """As TRIAD does: one direction is matched, and a second gives the turn about it."""
        if self._first and math.hypot(*cross(self._first, reference)) > 0.2:
            axis, expected = self.in_body_axes(self._first), self.in_body_axes(reference)
            self._turn(turn_onto(cross(axis, seen), cross(axis, expected)))
            self.aligned_at = t
        else:
            self._turn(turn_onto(seen, self.in_body_axes(reference)))
            self._first = reference

    def _since_last(self, name: str, t: float) -> float:
        dt, self._stamps[name] = t - self._stamps.get(name, t), t
        return dt

    def _turn(self, turn_body: Vector) -> None:
        half = math.hypot(*turn_body) / 2
        v, w = scale(unit(turn_body), math.sin(half)), math.cos(half)
        q = (
            *add(add(scale(self.q, w), v, self.q[3]), cross(self.q, v)),
            self.q[3] * w - dot(self.q, v),
        )
        size = math.hypot(*q)
        self.q = q[0] / size, q[1] / size, q[2] / size, q[3] / size


class Flight:
    def __init__(self) -> None:
        self.filter = Filter()
        self.latest: dict[str, Vector] = {}
        self._references: dict[str, Vector] = {}
        self.orbit_rate_ref, self._nadir_t = ZERO, 0.0
        self.mode, self.pointing = 'point', False

    def take(self, name: str, t: float, values: Vector) -> None:
        if name == 'gyro':
            self.filter.take_gyro(t, values)
        elif name.startswith('ref_'):
            self._references[name] = values
        elif reference := self._references.pop(f'ref_{name}', None):  # an old one may be wrong
            self.filter.take_direction(name, t, values, reference)
        if name == 'ref_nadir':
            if name in self.latest and t > self._nadir_t:
                swept = cross(self.latest[name], values)
                self.orbit_rate_ref = scale(swept, 1 / (t - self._nadir_t))
            self._nadir_t = t
        self.latest[name] = values

    def obey(self, t: str, command: str) -> None:
        if command not in ('idle', 'bdot', 'point'):
            print(f'# "{command}" is not idle, bdot or point')
            return
        if self.pointing:
            write('wheels', t, ZERO)
        write('rods', t, ZERO)
        self.mode, self.pointing = command, False

    def step(self, t: str) -> None:
        if self.filter.aligned_at is None:
            return
        write('attitude', t, self.filter.q)
        if self.mode == 'idle':
            return
        if self.mode == 'point' and not self.pointing and math.hypot(*self.filter.rate) < DETUMBLED:
            self.pointing = 'ref_nadir' in self.latest and 'wheels_momentum' in self.latest
        if self.pointing:
            write('wheels', t, self.pointing_torque())
            wanted = scale(self.latest.get('wheels_momentum', ZERO), -UNLOADING_GAIN)
        else:
            wanted = scale(self.filter.rate, -DETUMBLING_GAIN)
        if any(field := self.latest.get('mag', ZERO)):
            # Rods give m × B, so only the part of the torque that lies across the field.
            dipole = scale(cross(field, wanted), 1 / dot(field, field))
            write('rods', t, scale(dipole, MAX_DIPOLE / max(MAX_DIPOLE, *map(abs, dipole))))

    def pointing_torque(self) -> Vector:
        """A PD law. The turn about nadir is only damped."""
        error = turn_onto((0.0, 0.0, 1.0), self.filter.in_body_axes(self.latest['ref_nadir']))
        slip = add(self.filter.rate, self.filter.in_body_axes(self.orbit_rate_ref), -1)
        x, y, z = add(scale(error, BANDWIDTH**2), slip, -2 * DAMPING * BANDWIDTH)
        return INERTIA[0] * x, INERTIA[1] * y, INERTIA[2] * z


def write(name: str, t: str, values: Vector) -> None:
    print(name, t, *(f'{value:.7g}' for value in values), sep=',')


def main() -> None:
    flight = Flight()
    for line in sys.stdin:
        name, *cells = line.strip().split(',')
        if name == 'step':
            was_pointing = flight.pointing
            flight.step(cells[0])
            if flight.pointing and not was_pointing:
                print('# detumbled; turning to nadir')
            print('done', flush=True)
        elif name == 'command':
            flight.obey(cells[0], ','.join(cells[1:]))
        elif len(cells) == 4:
            flight.take(name, float(cells[0]), tuple(map(float, cells[1:])))


if __name__ == '__main__':
    main()
