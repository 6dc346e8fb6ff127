"""The section that names other estimators."""

import re

from pydantic import field_validator

from adcs_ros.configuration.names import TOPIC
from adcs_ros.middleware import topics
from adcs_ros.validation.section import Settings

SOFTWARE = 'software'
"""The candidate that is the flight software, in lockstep or on the link."""
OURS = 'adcs_ros'
MOST_CANDIDATES = 16


class Candidate(Settings):
    topic: str | None = None
    """Where it publishes its attitude, in any [type that can be scored](scoring.md#what-is-read).
    By default, the candidate's name."""

    @field_validator('topic')
    @classmethod
    def _is_a_topic(cls, topic: str | None) -> str | None:
        if topic is not None and not TOPIC.fullmatch(topic):
            raise ValueError(f'"{topic}" is no valid ROS name')
        return topic


def usable_candidates(candidates: dict[str, Candidate]) -> dict[str, Candidate]:
    if len(candidates) > MOST_CANDIDATES:
        raise ValueError(f'at most {MOST_CANDIDATES} candidates are supported')
    for name, candidate in candidates.items():
        topic = (candidate.topic or name).lstrip('/')
        if not re.fullmatch(r'[A-Za-z]\w*', name, re.ASCII):
            raise ValueError(f'"{name}" cannot name a candidate: use letters, digits and "_"')
        if name == SOFTWARE and topic != topics.SOFTWARE:
            raise ValueError(f'"{SOFTWARE}" is the name of the flight software; choose another')
        if name == OURS:
            raise ValueError(f'"{OURS}" is the name of our estimator; choose another')
        if topic in topics.OWN:
            raise ValueError(
                f'{name} cannot be on "{topic}", which is one of our own topics; remap its output'
            )
    return candidates
