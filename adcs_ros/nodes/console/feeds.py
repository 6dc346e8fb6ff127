"""What the console listens to, and how each message gets onto its board."""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy

from adcs_ros import msg
from adcs_ros.configuration.schema import Config
from adcs_ros.console.board import Board
from adcs_ros.console.recent import Recent, RecentAttitudes
from adcs_ros.estimation.results import Condition
from adcs_ros.geometry.time import from_stamp
from adcs_ros.host.journal import BY_HAND, Journal
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.following import follow_lamp, follow_phases
from adcs_ros.nodes.base.runtime import LATEST, RARE, RECENT, TestbedNode
from adcs_ros.nodes.clients.candidate_listener import listen_to_candidate
from adcs_ros.nodes.estimator.health_messages import gist, split_warnings
from adcs_ros.nodes.estimator.live_mounts import LiveMounts
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings import wire
from adcs_ros.recordings.attitudes import attitude_in
from adcs_ros.recordings.messages import sensor_topics
from adcs_ros.recordings.topic_units import in_configured_units
from adcs_ros.sensors.model import Payload

_A_TICKS_WORTH = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
_CAGE_STATES = {
    msg.CageStatus.IDLE: 'off',
    msg.CageStatus.DRIVING: 'driving',
    msg.CageStatus.STOPPED: 'stopped',
}


class Feeds:
    """Data come by best effort, so that no publisher ever waits for the console."""

    def __init__(self, node: TestbedNode, config: Config, board: Board, journal: Journal) -> None:
        self._node, self._config, self._board, self._journal = node, config, board, journal
        self._batches: list[Callable[[], None]] = []
        self._cage_condition = ('off', '')
        self._listen_to_attitudes()
        self._listen_to_sensors()
        LiveMounts(node, config, lambda mounted, _notes: board.remount(mounted))
        follow_phases(node, config)
        follow_lamp(node, config)
        if config.cage:
            self._listen_to_cage()
        for topic, recent in board.commands.items():
            own = topic in map(topics.command, config.actuators)
            self._keep(Payload.CHANNELS.message_type if own else wire.VECTOR, topic, recent)
        for name, kind, topic, view in (
            ('health', msg.Health, topics.HEALTH, _health),
            ('scores', msg.Scores, topics.SCORES, _scores),
            ('link', msg.LinkStatus, topics.LINK, _link),
            ('proof', msg.CageProof, topics.CAGE_PROOF, _proof),
        ):
            node.create_subscription(
                kind, topic, functools.partial(self._take_report, name, view), LATEST
            )
        node.create_subscription(
            msg.Innovations, topics.INNOVATIONS, self._take_nis, _A_TICKS_WORTH
        )
        node.create_subscription(msg.Event, topics.EVENTS, self._take_event, RECENT)
        node.create_subscription(msg.Event, topics.NOTES, self._take_note, RARE)

    def poll(self) -> None:
        """Takes all that has come. An executor would wake for each message, which costs more."""
        for subscription in list(self._node.subscriptions):
            for _ in range(subscription.qos_profile.depth):
                with subscription.handle:
                    taken = subscription.handle.take_message(
                        subscription.msg_type, subscription.raw
                    )
                if not taken:
                    break
                self._guarded(subscription.callback, taken[0])
        for digest in self._batches:
            self._guarded(digest)

    def _guarded(self, work: Callable[..., None], *arguments: Any) -> None:
        """A malformed message must not end the console, which has the stop button."""
        try:
            with np.errstate(all='ignore'):
                work(*arguments)
        except ValueError as problem:
            self._node.get_logger().error(
                f'a message is not shown: {problem}', throttle_duration_sec=10
            )

    def _batched(
        self, take: Callable[[wire.Messages], None], message_type: str
    ) -> Callable[[bytes], None]:
        """A callback that only keeps its messages. They are decoded together, once in a tick."""
        inbox: list[bytes] = []

        def digest() -> None:
            if raw := inbox.copy():
                inbox.clear()
                take(wire.decode(message_type, raw))

        self._batches.append(digest)
        return inbox.append

    def _listen_to_attitudes(self) -> None:
        node, config, attitudes = self._node, self._config, self._board.attitudes
        shift = config.truth.time_offset if config.truth and config.is_simulated() else 0.0

        def take_estimates(messages: wire.Messages) -> None:
            attitudes.add_estimates(messages.estimates(), time.monotonic())

        def take(source: RecentAttitudes, offset: float, messages: wire.Messages) -> None:
            found = attitude_in(messages)
            t = np.where(found.t == 0, node.now(), found.t) + offset
            source.add(Samples(t, found.values[:, :4]), time.monotonic())

        for kind, topic, taker in (
            (wire.ESTIMATE, topics.ESTIMATE, take_estimates),
            (wire.ODOMETRY, topics.TRUTH, functools.partial(take, attitudes.truth, shift)),
        ):
            node.listen(kind, topic, self._batched(taker, kind), _A_TICKS_WORTH)
        for name, topic in config.candidate_topics().items():
            taker = functools.partial(take, attitudes.candidates[name], 0.0)
            listen_to_candidate(
                node, config, topic, functools.partial(self._batched, taker), _A_TICKS_WORTH
            )

    def _listen_to_sensors(self) -> None:
        config, board = self._config, self._board
        wanted = {*board.attitudes.vectors_body, *board.thermal.arrays}
        for topic, names in sensor_topics(config).items():
            if shown := [name for name in names if name in wanted]:
                first = config.sensors[shown[0]]
                take = in_configured_units(config, topic, functools.partial(self._take_raw, shown))
                self._node.listen(first.payload.message_type, topic, take, LATEST, first.field)
        for name in wanted - config.sensors.keys():
            found = functools.partial(self._take_direction, name)
            self._node.listen(wire.VECTOR, name, found, _A_TICKS_WORTH)

    def _take_raw(self, names: list[str], data: bytes) -> None:
        board, sensors = self._board, self._config.sensors
        t, numbers = wire.decode_one(sensors[names[0]].payload.message_type, data)
        for name in names:
            value = wire.value_in(sensors[name].payload, numbers)
            if value is not None and len(value) == sensors[name].channels:
                raw = Samples(np.array([t or self._node.now()]), np.array([value]))
                add = board.thermal.add_frame if name in board.thermal.arrays else board.add_sample
                add(name, raw, time.monotonic())

    def _take_direction(self, name: str, data: bytes) -> None:
        t, vector = wire.decode_one(wire.VECTOR, data)
        seen = Samples(np.array([t]), np.array([vector]))
        self._board.thermal.add_direction(name, seen)
        self._board.attitudes.vectors_body[name].put(seen, time.monotonic())

    def _listen_to_cage(self) -> None:
        cage = self._board.cage
        self._keep(wire.MAGNETIC_FIELD, topics.CAGE_FIELD, cage['field'], 3)
        self._keep(wire.VECTOR, topics.CAGE_CURRENT, cage['setpoints'])
        if self._config.guards_cage():
            self._node.create_subscription(
                msg.CageStatus, topics.CAGE_STATUS, self._take_cage_status, LATEST
            )
        else:  # someone else's cage, or a bag's
            for topic in (topics.CAGE_COMMAND, topics.as_played(topics.CAGE_COMMAND)):
                self._keep(wire.MAGNETIC_FIELD, topic, cage['wanted'], 3)

    def _keep(self, kind: str, topic: str, recent: Recent[Array], width: int | None = None) -> None:
        def take(data: bytes) -> None:
            recent.put(np.array(wire.decode_one(kind, data)[1][:width]), time.monotonic())

        self._node.listen(kind, topic, take, LATEST)

    def _take_cage_status(self, status: msg.CageStatus) -> None:
        board, now = self._board, time.monotonic()
        state = _CAGE_STATES.get(status.state, 'unknown')
        view = {'state': state, 'problem': status.problem, 'manual': status.manual}
        board.cage['status'].put(view | {'currents': list(status.measured_current)}, now)
        board.cage['wanted'].put(status.wanted_field if state == 'driving' else None, now)
        if (state, gist(status.problem)) != self._cage_condition:
            self._cage_condition = state, gist(status.problem)
            text = f'cage: {status.problem}' if status.problem else f'the cage is {state}'
            # A cage node on another host cannot write the order into this journal itself.
            if BY_HAND in text and not self._journal.entries('order'):
                self._journal.write('order', status.problem)
            board.add_event(self._stamp(status), text, 'fault' if status.problem else 'plain')

    def _take_report(self, name: str, view: Callable[[Any], Any], message: Any) -> None:
        self._board.reports[name].put(view(message), time.monotonic())

    def _take_nis(self, message: msg.Innovations) -> None:
        for name, nis, rejected in zip(message.sensors, message.nis, message.rejected, strict=True):
            self._board.add_innovation(name, nis, bool(rejected))

    def _take_event(self, event: msg.Event) -> None:
        self._board.add_event(
            self._stamp(event), event.text, 'fault' if event.is_fault else 'plain'
        )

    def _take_note(self, note: msg.Event) -> None:
        self._journal.write('note', note.text, stamp=float(self._stamp(note)))

    def _stamp(self, message: Any) -> float:
        stamp = message.header.stamp
        return from_stamp(stamp.sec, stamp.nanosec) or self._node.now()


def _health(health: msg.Health) -> dict[str, Any]:
    warnings, findings = split_warnings(health)
    sensors = [
        {
            'name': sensor.name,
            'condition': Condition(sensor.condition).name.lower(),
            'is_fault': Condition(sensor.condition).is_fault,
            **{key: getattr(sensor, key) for key in ('isolated', 'reason', 'rate', 'rejected')},
        }
        for sensor in health.sensors
    ]
    return {'sensors': sensors, 'warnings': warnings, 'findings': findings}


def _scores(scores: msg.Scores) -> dict[str, Any]:
    keys = ('name', 'rms_deg', 'within_3_sigma', 'delay_s', 'silence')
    candidates = [{key: getattr(one, key) for key in keys} for one in scores.candidates]
    return {'against': scores.against, 'candidates': candidates}


def _proof(proof: msg.CageProof) -> dict[str, Any]:
    keys = ('measured_by', 'rms_ut', 'max_ut', 'lag_s', 'out_of_reach_s')
    return {key: getattr(proof, key) for key in keys}


def _link(link: msg.LinkStatus) -> dict[str, Any]:
    keys = ('port', 'connected', 'steps', 'missed_steps', 'round_trip_s', 'warnings')
    return {key: getattr(link, key) for key in keys}
