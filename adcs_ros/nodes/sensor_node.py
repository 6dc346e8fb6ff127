"""A node for one emulated sensor. It samples the truth, and can be given faults."""

import functools
import math
from collections import deque
from typing import Any

import numpy as np
from pydantic import ValidationError

from adcs_ros.configuration.as_built import AsBuilt
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.following import follow_lamp, follow_phases
from adcs_ros.nodes.base.runtime import ANY_PUBLISHER, RELIABLE, TestbedNode, cage_qos
from adcs_ros.nodes.base.spinning import arguments_of_each, spin
from adcs_ros.numerics.samples import Array
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import Messenger
from adcs_ros.sensors.faults import Fault
from adcs_ros.sensors.model import Payload
from adcs_ros.srv import InjectFault
from adcs_ros.validation.errors import InputError
from adcs_ros.world.onboard import MOST_DIPOLE
from adcs_ros.world.scene import Scene

_TRUTH = wire.SHAPES[wire.ODOMETRY].fields
_CHANNELS = Payload.CHANNELS.message_type
_PATIENCE = 0.3  # s of truth for which a sample waits to hear what the actuators did


class _FeltActuators:
    """The truth node's reports of the actuators that disturb a sensor, each on its own topic."""

    def __init__(self, node: 'SensorNode', built: AsBuilt, name: str) -> None:
        config, self._node = built.config, node
        self._columns, self._width = built.actuator_columns, 2 * config.commands().width
        self._period = 1 / config.truth_rate()
        self._reports: dict[str, deque[tuple[float, Any]]] = {}
        for source in built.felt_actuators(name):
            self._reports[source] = deque(maxlen=1000)
            # A command is stamped when it begins to act, and is felt at the next stamp.
            take = functools.partial(self._take, source, source in config.actuators)
            node.listen(_CHANNELS, config.topic(source), take, RELIABLE)

    def _take(self, source: str, is_command: bool, data: bytes) -> None:
        t, values = wire.decode_one(_CHANNELS, data)
        self._reports[source].appendleft((t + self._period * (is_command - 0.5), values))
        self._node.catch_up()

    def is_known(self, t: float) -> bool:
        return all(past and past[0][0] > t - self._period for past in self._reports.values())

    def at(self, t: float) -> Array:
        row = np.zeros((1, self._width))
        for source, past in self._reports.items():
            row[0, self._columns[source]] = next((v for since, v in past if since <= t), 0.0)
        return row


class SensorNode(TestbedNode):
    def __init__(self, arguments: list[str]) -> None:
        super().__init__('sensor', cli_args=arguments, use_global_arguments=False)
        config = self.load_config()
        self._name = self.parameter('sensor', self.get_name())
        if self._name not in config.emulated() or not config.truth:
            raise InputError(
                f'"{self._name}" is not among the emulated sensors: {", ".join(config.emulated())}'
            )
        sensor, world, built = config.sensors[self._name], config.world(), AsBuilt(config)
        self._emulator = built.emulator(self._name)
        self._messenger = Messenger(config)
        if config.phase_faults(self._name):
            follow_phases(self, config)
        follow_lamp(self, config)
        self._is_fixed = bool(config.cage and config.cage.reference == self._name)
        self._cage_fields: deque[tuple[float, tuple[float, ...]]] | None = None
        if sensor.model(world).caged:
            self._cage_fields = deque(maxlen=100)
            self.listen(wire.MAGNETIC_FIELD, topics.CAGE_FIELD, self._feel_cage, cage_qos(config))
        else:  # load the references' code now, or the first sample would be late
            still = Scene(np.array([config.start_stamp()]), np.eye(4)[3:], np.zeros((1, 3)))
            built.emulator(self._name).sample(still)
        self._dipole, self._dipole_until = np.zeros((1, 3)), -math.inf
        self._command_timeout = config.truth.command_timeout
        if self._emulator.influences.onboard:
            self.listen(wire.VECTOR, topics.DIPOLE_COMMAND, self._feel_dipole, ANY_PUBLISHER)
        self._actuators = _FeltActuators(self, built, self._name)
        self._truths: deque[tuple[float, Any]] = deque()
        self._publisher = self.advertise(sensor.payload.message_type, config.topic(self._name))
        self._outbox: deque[tuple[float, bytes]] = deque()
        self._latency = sensor.latency + sensor.time_offset - built.sensor(self._name).time_offset
        if self._latency:
            self.create_timer(max(self._latency / 10, 0.005), self._send)
        self.create_service(InjectFault, '~/inject_fault', self._inject)
        self.when_heard(
            {config.topic(self._name): self._publisher},
            lambda: self.listen(wire.ODOMETRY, topics.TRUTH, self._take_truth, RELIABLE),
        )

    def _feel_cage(self, data: bytes) -> None:
        assert self._cage_fields is not None
        t, numbers = wire.decode_one(wire.MAGNETIC_FIELD, data)
        self._cage_fields.appendleft((t, numbers[:3]))

    def _feel_dipole(self, data: bytes) -> None:
        """A commanded dipole lasts for `truth.command_timeout`, as it does in the truth node."""
        dipole = wire.decode_one(wire.VECTOR, data)[1]
        if math.hypot(*dipole) <= MOST_DIPOLE:
            self._dipole = np.array([dipole])
            self._dipole_until = self.now() + self._command_timeout

    def _take_truth(self, data: bytes) -> None:
        self._truths.append(wire.decode_one(wire.ODOMETRY, data))
        self.catch_up()

    def catch_up(self) -> None:
        while self._truths:
            t = self._truths[0][0]
            if not self._actuators.is_known(t) and abs(self._truths[-1][0] - t) < _PATIENCE:
                break
            self._sample(*self._truths.popleft())

    def _sample(self, t: float, numbers: Any) -> None:
        if not self._emulator.is_due(t):
            return
        field = None
        if self._cage_fields is not None:
            field = np.array(
                [next((f for stamp, f in self._cage_fields if stamp <= t), (math.nan,) * 3)]
            )
        scene = Scene(
            np.array([t]),
            np.eye(4)[3:] if self._is_fixed else np.array([numbers[_TRUTH['orientation']]]),
            np.array([numbers[_TRUTH['angular']]]),
            field,
            dipole_body=self._dipole if t < self._dipole_until else None,
            actuators=self._actuators.at(t),
        )
        for message in self._messenger.sensor(self._name, self._emulator.sample(scene)):
            self._outbox.append((t + self._latency, message))
        self._send()

    def _send(self) -> None:
        while self._outbox and (not self._latency or self._outbox[0][0] <= self.now()):
            self._publisher.publish(self._outbox.popleft()[1])

    def finish(self) -> None:
        self._latency = 0.0
        while self._truths:
            self._sample(*self._truths.popleft())
        self._send()

    def _inject(self, request: Any, response: Any) -> Any:
        offset = request.offset.x, request.offset.y, request.offset.z
        given = {
            'duration': request.duration,
            'factor': request.factor,
            'limit': request.limit,
            'offset': any(offset) and offset,
        }
        try:
            if request.kind == 'none':
                self._emulator.heal()
            else:
                self._emulator.inject(
                    Fault(kind=request.kind, **{k: v for k, v in given.items() if v})
                )
            response.success, response.message = True, f'{self._name}: fault {request.kind}'
        except ValidationError as error:
            problem = error.errors()[0]
            response.message = ' '.join(
                [*map(str, problem['loc']), problem['msg'].removeprefix('Value error, ')]
            )
        return response


if __name__ == '__main__':
    spin(*(functools.partial(SensorNode, arguments) for arguments in arguments_of_each()))
