"""The scorer node: how the candidates are doing, beside our estimator, while a run goes on."""

import dataclasses
from collections.abc import Callable

import numpy as np

from adcs_ros.analysis.running_score import RunningScore
from adcs_ros.configuration.candidate_settings import OURS
from adcs_ros.estimation.results import Status
from adcs_ros.middleware import topics
from adcs_ros.msg import CandidateScore, Scores
from adcs_ros.nodes.base.runtime import ANY_PUBLISHER, TestbedNode, waiting_reason
from adcs_ros.nodes.base.spinning import spin
from adcs_ros.nodes.clients.candidate_listener import listen_to_candidate
from adcs_ros.recordings import wire
from adcs_ros.recordings.attitudes import attitude_in
from adcs_ros.validation.errors import InputError

_PERIOD = 1.0  # s


class _Stream:
    """Messages are only kept as they come, and decoded together once in a period."""

    def __init__(self, topic: str, now: Callable[[], float], time_offset: float = 0.0) -> None:
        self.topic, self._now, self._time_offset = topic, now, time_offset
        self.message_type: str | None = None
        self.score = RunningScore()
        self._inbox: list[tuple[float, bytes]] = []

    def taker(self, message_type: str) -> Callable[[bytes], None]:
        self.message_type = message_type
        return lambda data: self._inbox.append((self._now(), data))

    def digest(self, now: float) -> None:
        inbox, self._inbox = self._inbox, []
        t, values, arrived = np.empty(0), np.empty((0, 4)), np.empty(0)
        if inbox and self.message_type:
            times, payloads = zip(*inbox, strict=True)
            messages = wire.decode(self.message_type, payloads)
            # Indices stand in for stamps, so that each usable row can be traced to its message.
            rows = attitude_in(dataclasses.replace(messages, t=np.arange(len(inbox))))
            if self.topic == topics.SETTLED:
                rows = rows[messages.estimates().status >= Status.TRACKING]
            stamps, arrived = messages.t[rows.t], np.array(times)[rows.t]
            t, values = np.where(stamps == 0, arrived, stamps), rows.values
        self.score.add(t + self._time_offset, values, arrived, now)


class ScorerNode(TestbedNode):
    def __init__(self) -> None:
        super().__init__('scorer')
        config = self.load_config()
        if not (named := config.candidate_topics()):
            raise InputError('the configuration has no candidates, and no link')
        shift = config.truth.time_offset if config.truth and config.is_simulated() else 0.0
        self._truth = _Stream(topics.TRUTH, self.now, shift)
        self._ours = _Stream(topics.SETTLED, self.now)
        for stream, kind in ((self._truth, wire.ODOMETRY), (self._ours, wire.ESTIMATE)):
            self.listen(kind, stream.topic, stream.taker(kind), ANY_PUBLISHER)
        self._candidates = {name: _Stream(topic, self.now) for name, topic in named.items()}
        for stream in self._candidates.values():
            listen_to_candidate(self, config, stream.topic, stream.taker)
        self._scores = self.create_publisher(Scores, topics.SCORES, 10)
        self.every(_PERIOD, self._publish)

    def _publish(self) -> None:
        now = self.now()
        for stream in (self._truth, self._ours, *self._candidates.values()):
            stream.digest(now)
        truth = self._truth.score.samples
        streams = ({OURS: self._ours} if truth else {}) | self._candidates
        scores = Scores(against='truth' if truth else 'estimate')
        scores.header.stamp = self.get_clock().now().to_msg()
        for name, stream in streams.items():
            figures = stream.score.figures(truth or self._ours.score.samples, now)
            if stream is self._ours:  # settled rows are late on purpose, unlike our prompt ones
                figures['delay_s'] = np.nan
            silence = self._why_silent(stream) if stream.score.is_silent(now) else ''
            scores.candidates.append(CandidateScore(name=name, silence=silence, **figures))
        self._scores.publish(scores)

    def _why_silent(self, stream: _Stream) -> str:
        resolved = self.resolve_topic_name(stream.topic)
        if stream.message_type and self.count_publishers(resolved):
            return f'no usable attitude is coming on {resolved}'
        return waiting_reason(self, stream.topic, stream.message_type or wire.POSE)


if __name__ == '__main__':
    spin(ScorerNode)
