"""What other estimators said, from a bag."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from adcs_ros.configuration.candidate_settings import SOFTWARE
from adcs_ros.configuration.schema import Config
from adcs_ros.middleware import topics
from adcs_ros.numerics.samples import Array, Samples
from adcs_ros.recordings import wire
from adcs_ros.recordings.attitudes import BagAttitudes
from adcs_ros.recordings.bag_reader import Bag, is_bag
from adcs_ros.validation.errors import InputError

_BATCH = 20_000  # messages


@dataclass(frozen=True)
class Track:
    """One candidate's attitudes. By default, it gave none."""

    samples: Samples = Samples(np.empty(0), np.empty((0, 4)))
    """Quaternions as they were given, with any covariance about the body axes."""
    delays: Array = field(default_factory=lambda: np.empty(0))
    """Seconds from each stamp to its arrival."""
    warnings: tuple[str, ...] = ()


def read_candidates(paths: Iterable[Path], config: Config) -> dict[str, Track]:
    """The configured ones, and any flight software, each from the first bag that has it."""
    wanted = config.candidate_topics()
    tracks = dict.fromkeys(wanted, Track(warnings=("Only a bag can hold a candidate's topic.",)))
    for path in filter(is_bag, paths):
        with Bag(path) as bag:
            recorded = {SOFTWARE: topics.SOFTWARE} if f'/{topics.SOFTWARE}' in bag.topics else {}
            for name, topic in (recorded | wanted).items():
                if not tracks.get(name, Track()).samples:
                    tracks[name] = _read(bag, topic)
    return tracks


def _read(bag: Bag, topic: str) -> Track:
    """A candidate that cannot be read must not cost the rest of the results."""
    ending = f'/{topic.lstrip("/")}'
    if not any(f'/{name}'.endswith(ending) and one.count for name, one in bag.topics.items()):
        return Track(warnings=(f'Nothing was recorded on {topic}.',))
    try:
        attitudes = BagAttitudes(bag).attitudes(topic, None)
    except InputError as problem:
        return Track(warnings=(str(problem).partition(';')[0].partition(' It has')[0],))
    own = tuple(text for text in attitudes.warnings if text not in bag.warnings())
    return Track(attitudes.samples, _delays(bag, str(attitudes.source)), own)


def _delays(bag: Bag, topic: str) -> Array:
    """Of the messages that have a stamp."""
    messages, found = bag.messages([topic]), [np.empty(0)]
    while batch := list(islice(messages, _BATCH)):
        _, recorded_ns, payloads = zip(*batch, strict=True)
        t = wire.decode(bag.topics[topic].message_type, payloads, bag.ros1).t
        found.append((np.array(recorded_ns) * 1e-9 - t)[t != 0])
    return np.concatenate(found)
