"""The link node: samples go to a flight computer, and what it says goes on topics."""

import functools
import threading
import time

import numpy as np
from rclpy.publisher import Publisher

from adcs_ros.configuration.pending_faults import emulated_faults, injectors
from adcs_ros.flight import records
from adcs_ros.flight.link import Event, Link, Notice
from adcs_ros.flight.pacing import BoardStep
from adcs_ros.flight.protocol import ActuatorCommand, Attitude, Comment, Sample
from adcs_ros.flight.wiring import is_cage_topic
from adcs_ros.middleware import topics
from adcs_ros.msg import LinkStatus
from adcs_ros.nodes.base.following import follow_phases
from adcs_ros.nodes.base.runtime import ANY_PUBLISHER, LATEST, TestbedNode, sensor_qos
from adcs_ros.nodes.base.spinning import spin
from adcs_ros.numerics.samples import Array
from adcs_ros.procedures.effects import command_at
from adcs_ros.recordings import irregular, wire
from adcs_ros.recordings.messages import Messenger, sensor_topics
from adcs_ros.recordings.topic_units import in_configured_units
from adcs_ros.sensors.model import Payload
from adcs_ros.validation.errors import InputError, RunError
from adcs_ros.world.timeline import Mark

_REPORT_PERIOD, _SHOW_PERIOD = 0.5, 1.0  # s
_CHANNELS = Payload.CHANNELS.message_type


class LinkNode(TestbedNode):
    def __init__(self) -> None:
        super().__init__('link')
        config = self._config = self.load_config()
        if not config.link:
            raise InputError('the configuration has no link section')
        self._link, self._messenger = Link(config, self.now), Messenger(config)
        self._commands = config.commands()
        self._injectors = injectors(config, emulated_faults(config))
        self._began = self.now()
        follow_phases(self, config, self._take_mark)
        types = records.SOFTWARE_TYPES | {topics.LINK: records.LINK_STATUS}
        types |= {topics.command(name): _CHANNELS for name in config.actuators}
        for name in config.board_sensors():
            types[config.topic(name)] = config.sensors[name].payload.message_type
        self._outputs = {topic: self._output(kind, topic) for topic, kind in types.items()}

        self._is_lossy = self.parameter('best_effort', False)
        if config.cage:
            self.listen(wire.MAGNETIC_FIELD, topics.CAGE_FIELD, self._feel_cage, LATEST)
        self._stop, self._show_at = threading.Event(), 0.0
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self.when_heard(self._outputs, self._start)

    def _output(self, message_type: str, topic: str) -> Publisher:
        """Refuses a topic that is remapped to one of the cage's."""
        resolved = self.resolve_topic_name(topic)
        inputs = [*topics.CAGE_INPUTS, topics.CAGE_ENABLED]
        if self._config.cage and self._config.cage.reference:
            inputs.append(self._config.topic(self._config.cage.reference))
        if is_cage_topic(resolved) or resolved in map(self.resolve_topic_name, inputs):
            raise InputError(
                f'{topic} is remapped to {resolved}, but the link may not drive a cage'
            )
        return self.advertise(message_type, topic)

    def _start(self) -> None:
        """The sensors wait for these subscriptions, so the board misses none of their samples."""
        config = self._config
        self._thread.start()
        self.every(_REPORT_PERIOD, self._watch)
        for topic, sharing in sensor_topics(config).items():
            if names := [name for name in sharing if name in self._link.sent]:
                sensor = config.sensors[names[0]]
                take = in_configured_units(config, topic, functools.partial(self._offer, names))
                qos = ANY_PUBLISHER if self._is_lossy else sensor_qos(config, names)
                self.listen(sensor.payload.message_type, topic, take, qos, sensor.field)

    def _watch(self) -> None:
        if not self._thread.is_alive():
            raise RunError('the thread that serves the link has ended')

    def _offer(self, names: list[str], data: bytes) -> None:
        sensors = self._config.sensors
        try:
            t, numbers = wire.decode_one(sensors[names[0]].payload.message_type, data)
        except ValueError:
            return  # the estimator names the problem
        for name in names:
            values = wire.value_in(sensors[name].payload, numbers)
            if values is None or len(values) != sensors[name].channels:
                continue
            t, injector = t or self.now(), self._injectors.get(name)
            if (values := injector.spoil_one(t, values) if injector else values) is not None:
                self._link.offer(name, t, values)

    def _take_mark(self, mark: Mark) -> None:
        """After a restart, the commands that the board has had are not sent again."""
        if (text := command_at(self._config, mark)) and mark.t > self._began:
            self._link.command(mark.t, text)

    def _feel_cage(self, data: bytes) -> None:
        field = np.array(wire.decode_one(wire.MAGNETIC_FIELD, data)[1][:3])
        self._link.cage_field = field if field.any() else None

    def _serve(self) -> None:
        reported = time.monotonic()
        while not self._stop.is_set():
            for event in self._link.turn():
                self._pass_on(event)
            if time.monotonic() - reported >= _REPORT_PERIOD:
                reported = time.monotonic()
                self._report()
        self._report()

    def _pass_on(self, event: Event) -> None:
        config, outputs = self._config, self._outputs
        match event:
            case Attitude():
                outputs[topics.SOFTWARE].publish(*records.attitude_messages(config, [event]))
            case Sample(name, t, values):
                message = self._messenger.from_driver(t, {name: np.array(values)})
                outputs[config.topic(name)].publish(message)
            case ActuatorCommand(name, _, values):
                self._commands.give(name, values, self.now())
                self._command(name, np.array(values))
            case BoardStep() if not config.is_simulated():
                # No simulated truth reports real actuators, so we publish them at every step.
                held = self._commands.in_force(self.now())
                for name in config.actuators:
                    self._command(name, held[self._commands.columns[name]])
            case Comment(text):
                outputs[topics.SOFTWARE_LOG].publish(records.comment_message(text))
                if time.monotonic() >= self._show_at:  # the logger's own throttle is slow
                    self._show_at = time.monotonic() + _SHOW_PERIOD
                    self.get_logger().info(f'# {"".join(text.splitlines()[:1])}')
            case Notice(True, text):
                self.get_logger().info(text)
            case Notice(False, text):
                self.get_logger().error(text)

    def _command(self, name: str, values: Array) -> None:
        """The command is stamped now, which is when it begins to act."""
        message = irregular.encode(_CHANNELS, self.now(), name, values)
        self._outputs[topics.command(name)].publish(message)

    def _report(self) -> None:
        status = LinkStatus(**self._link.status())
        status.header.stamp = self.get_clock().now().to_msg()
        self._outputs[topics.LINK].publish(status)

    def finish(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(2)
        if not self._thread.is_alive():
            self._link.close()


if __name__ == '__main__':
    spin(LinkNode)
