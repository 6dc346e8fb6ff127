"""The lines of each step in lockstep: the samples that have reached the software by then."""

import heapq
import math

import numpy as np

from adcs_ros.flight.protocol import LineEncoder, command_line, line_format, step_line
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.sensors.stepwise_emulation import SteppedSensor
from adcs_ros.simulation import Stage
from adcs_ros.world.scene import Scene

_ROUNDING = 1e-6  # of a step
_Pending = tuple[int, float, int, bytes]
"""The step at which lines are due, their stamp, their sensor's place in the order, the lines."""


class _Source:
    """One emulated sensor."""

    def __init__(self, stage: Stage, encoder: LineEncoder, name: str) -> None:
        config, told = stage.config, stage.config.sensors[name]
        self._name, self._encoder, self._place = name, encoder, list(config.sensors).index(name)
        self._stage = stage
        self.sensor = SteppedSensor(
            stage.emulators[name], lambda row: stage.scene(slice(row, row + 1))
        )
        latency = told.latency + told.time_offset - stage.built.sensor(name).time_offset
        self._steps_late = math.ceil(latency * config.truth_rate() - _ROUNDING)
        self._format = line_format(name, told.channels)
        self._reference_format = line_format(f'ref_{name}', 3)

    def prepare(self, still: Scene, first_row: int) -> None:
        self.sensor.prepare(still, first_row)
        stage, rows, stamps = self._stage, self.sensor.rows, self.sensor.stamps
        field = None if stage.cage_field is None else stage.cage_field[rows]
        taken = np.where(np.isnan(stamps), stage.t[rows], stamps)
        self._references = self._encoder.references(self._name, taken, field) if len(rows) else None
        self._rows, self._index = iter(rows.tolist()), -1
        self.next_row = next(self._rows, -1)

    def take(self, state: list[float], actuators: Array) -> _Pending | None:
        row, self.next_row = self.next_row, next(self._rows, -1)
        index = self._index = self._index + 1
        if (raw := self.sensor.take(index, state, actuators)) is None:
            return None
        t = self.sensor.stamps.item(index)
        lines = self._format % (t, *self._encoder.values(self._name, raw)[0].tolist())
        if self._references is not None:
            reference = self._references[index].tolist()
            if math.isfinite(sum(reference)):
                lines = self._reference_format % (t, *reference) + lines
        return row + self._steps_late, t, self._place, lines


class Feed:
    def __init__(self, stage: Stage) -> None:
        config, encoder = stage.config, LineEncoder(stage.config)
        self._stage, self._course = stage, stage.course
        self._sources = {
            name: _Source(stage, encoder, name)
            for name in stage.emulators
            if name in encoder.sensors
        }
        columns = stage.built.actuator_columns
        self._wheels = [
            (place, line_format(name, sensor.channels), columns.get(name))
            for place, (name, sensor) in enumerate(config.sensors.items())
            if name in config.from_truth() and name in encoder.sensors
        ]
        self._pending: list[_Pending] = []

    def prepare(self, rows: slice) -> None:
        """Prepares a leg of the run. A phase's command is the first line of its first step."""
        stage, t = self._stage, self._stage.t[rows]
        field = None if stage.cage_field is None else stage.cage_field[rows]
        still = Scene(t, np.tile(np.eye(4)[3], (len(t), 1)), np.zeros((len(t), 3)), field)
        for source in self._sources.values():
            source.prepare(still, rows.start)
        if text := stage.rehearsal.command:
            heapq.heappush(self._pending, (rows.start, -math.inf, 0, command_line(t[0], text)))

    def lines(self, row: int, t: float) -> bytes:
        """Call for each row in turn, once the motion has been worked out up to that row."""
        state, actuators = self._course.states[row].tolist(), self._course.actuators(row)
        for source in self._sources.values():
            if source.next_row == row and (entry := source.take(state, actuators)):
                heapq.heappush(self._pending, entry)
        for place, form, columns in self._wheels:
            momenta = actuators[columns].tolist() if columns else state[7:10]
            heapq.heappush(self._pending, (row, t, place, form % (t, *momenta)))
        due = []
        while self._pending and self._pending[0][0] <= row:
            due.append(heapq.heappop(self._pending)[3])
        return b''.join(due) + step_line(t)

    def samples(self) -> dict[str, Samples]:
        """The samples of this leg, by sensor."""
        return {name: source.sensor.samples() for name, source in self._sources.items()}
