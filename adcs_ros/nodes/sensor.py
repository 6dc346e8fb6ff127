"""A node for one emulated sensor. It samples the truth, and can be given faults."""

import math
from collections import deque
from typing import Any

import numpy as np
from pydantic import ValidationError

from adcs_ros import topics
from adcs_ros.configuration.as_built import AsBuilt
from adcs_ros.errors import InputError
from adcs_ros.nodes.process import spin
from adcs_ros.nodes.runtime import ANY_PUBLISHER, RELIABLE, TestbedNode, cage_qos
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import Messenger
from adcs_ros.sensors.faults import Fault
from adcs_ros.srv import InjectFault
from adcs_ros.world.onboard import MOST_DIPOLE
from adcs_ros.world.scene import Scene

_TRUTH = wire.SHAPES[wire.ODOMETRY].fields


class SensorNode(TestbedNode):
    def __init__(self) -> None:
        super().__init__('sensor')
        config = self.load_config()
        self._name = self.parameter('sensor', self.get_name())
        if self._name not in config.emulated() or not config.truth:
            raise InputError(
                f'"{self._name}" is not among the emulated sensors: {", ".join(config.emulated())}'
            )
        sensor, world, built = config.sensors[self._name], config.world(), AsBuilt(config)
        self._emulator = built.emulator(self._name)
        self._messenger = Messenger(config)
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
        self._publisher = self.advertise(sensor.payload.message_type, config.topic(self._name))
        self._outbox: deque[tuple[float, bytes]] = deque()
        self._latency = sensor.latency + sensor.time_offset - built.sensor(self._name).time_offset
        if self._latency:
            self.create_timer(max(self._latency / 10, 0.005), self._send)
        self.create_service(InjectFault, '~/inject_fault', self._inject)
        self.when_heard(
            {config.topic(self._name): self._publisher},
            lambda: self.listen(wire.ODOMETRY, topics.TRUTH, self._sample, RELIABLE),
        )

    def _feel_cage(self, data: bytes) -> None:
        assert self._cage_fields is not None
        t, numbers = wire.decode_one(wire.MAGNETIC_FIELD, data)
        self._cage_fields.appendleft((t, numbers[:3]))

    def _feel_dipole(self, data: bytes) -> None:
        """It holds for as long as the truth obeys it."""
        dipole = wire.decode_one(wire.VECTOR, data)[1]
        if math.hypot(*dipole) <= MOST_DIPOLE:
            self._dipole = np.array([dipole])
            self._dipole_until = self.now() + self._command_timeout

    def _sample(self, data: bytes) -> None:
        t, numbers = wire.decode_one(wire.ODOMETRY, data)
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
        )
        for message in self._messenger.sensor(self._name, self._emulator.sample(scene)):
            self._outbox.append((t + self._latency, message))
        self._send()

    def _send(self) -> None:
        while self._outbox and (not self._latency or self._outbox[0][0] <= self.now()):
            self._publisher.publish(self._outbox.popleft()[1])

    def finish(self) -> None:
        self._latency = 0.0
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
    spin(SensorNode)
