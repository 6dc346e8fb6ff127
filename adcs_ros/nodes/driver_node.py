"""A node for the real sensors on one bus or serial port. Each device has a thread."""

import threading

import numpy as np

from adcs_ros.hardware.drivers import by_port, drivers_on
from adcs_ros.hardware.drivers.driver_base import Reading, keep_reading
from adcs_ros.nodes.base.runtime import TestbedNode
from adcs_ros.nodes.base.spinning import spin
from adcs_ros.recordings.messages import Messenger
from adcs_ros.validation.errors import InputError


class DriverNode(TestbedNode):
    def __init__(self) -> None:
        super().__init__('driver')
        config, port = self.load_config(), self.parameter('port', '')
        if not (sensors := by_port(config.sensors).get(port)):
            raise InputError(f'no configured sensor is on {port}')
        self._messenger = Messenger(config)
        self._topics = {n: config.topic(n) for n in sensors}
        self._publishers_by_topic = {
            topic: self.advertise(sensors[name].payload.message_type, topic)
            for topic, name in {topic: name for name, topic in self._topics.items()}.items()
        }
        self._stop = threading.Event()
        self._threads = [
            threading.Thread(
                target=keep_reading, args=[driver, self._publish, self._tell, self._stop]
            )
            for driver in drivers_on(port, sensors)
        ]
        for thread in self._threads:
            thread.daemon = True
        self.when_heard(self._publishers_by_topic, self._start)

    def _start(self) -> None:
        for thread in self._threads:
            thread.start()

    def _publish(self, reading: Reading) -> None:
        age, values = reading
        t = self.now() - age
        for topic, publisher in self._publishers_by_topic.items():
            if due := {n: np.asarray(v) for n, v in values.items() if self._topics[n] == topic}:
                publisher.publish(self._messenger.from_driver(t, due))

    def _tell(self, works: bool, text: str) -> None:
        if works:
            self.get_logger().info(text)
        else:
            self.get_logger().error(f'{text}; trying again')

    def finish(self) -> None:
        self._stop.set()
        for thread in self._threads:
            if thread.is_alive():
                thread.join(2)


if __name__ == '__main__':
    spin(DriverNode)
