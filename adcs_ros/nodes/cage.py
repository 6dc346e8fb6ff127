"""The cage node: emulated coils behind `cage/command` and `cage/field`."""

import numpy as np

from adcs_ros import topics
from adcs_ros.errors import InputError
from adcs_ros.hardware.cage import EmulatedCoils
from adcs_ros.nodes.runtime import ANY_PUBLISHER, TestbedNode, spin
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import Messenger
from adcs_ros.samples import Samples


class CageNode(TestbedNode):
    def __init__(self) -> None:
        super().__init__('cage')
        config = self.load_config()
        if not config.cage:
            raise InputError('the configuration has no cage section')
        self._settings, self._messenger = config.cage, Messenger(config)
        self._coils = EmulatedCoils(config.cage, config.world().field(np.zeros(1))[0])
        self._awaits_command = bool(config.truth)
        self._first_command = np.inf
        self._publisher = self.advertise(wire.MAGNETIC_FIELD, topics.CAGE_FIELD)
        self.listen(wire.MAGNETIC_FIELD, topics.CAGE_COMMAND, self._obey, ANY_PUBLISHER)
        self.when_heard(
            self._publisher, lambda: self.create_timer(1 / self._settings.rate, self._report)
        )

    def _obey(self, data: bytes) -> None:
        field = np.array(wire.decode_one(wire.MAGNETIC_FIELD, data)[1][:3])
        try:
            if not self._coils.command(self.now(), field):
                self.get_logger().warning(
                    f'{(field * 1e6).round(1)} µT is out of reach, so the currents are limited',
                    throttle_duration_sec=10,
                )
            self._first_command = min(self._first_command, self.now())
        except ValueError as problem:
            self.get_logger().error(f'{problem}; it is ignored', throttle_duration_sec=10)

    def _report(self) -> None:
        now = self.now()
        # The step from the room's field to the orbit's is no reference to start a filter on.
        if (
            not self._awaits_command
            or now > self._first_command + 10 * self._settings.time_constant
        ):
            self._awaits_command = False
            self._publisher.publish(
                *self._messenger.cage(Samples(np.array([now]), self._coils.field(now)[None]))
            )


if __name__ == '__main__':
    spin(CageNode)
