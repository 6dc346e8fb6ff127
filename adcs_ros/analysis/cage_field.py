"""How well a cage made the wanted field, judged from a log."""

from adcs_ros.analysis.expected_vectors import corrected
from adcs_ros.hardware.cage import proof
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings.log import Log


def prove_field(log: Log) -> proof.Proof | None:
    """None if the cage was not driven, or if nothing measured its field."""
    cage = log.config.cage
    if not cage or not log.cage_wanted:
        return None
    return proof.prove(cage, log.config.coils(), log.cage_wanted, measurements(log))


def measurements(log: Log) -> dict[str, Samples]:
    """The measured field in laboratory axes, by what measured it, with the best source first."""
    config, found = log.config, {}
    assert config.cage
    if (name := config.cage.reference) and (raw := log.sensors.get(name)):
        found[proof.REFERENCE] = corrected(log, name, raw[raw.values.any(axis=1)], config.world())
    if log.cage_answer:
        found[proof.ANSWER] = log.cage_answer
    by_currents = {'scpi': proof.CURRENTS, 'emulated': proof.EMULATED}.get(config.cage.backend)
    if by_currents and log.cage_field:
        found[by_currents] = log.cage_field
    return found


def why_unproved(log: Log) -> str:
    if not log.config.cage:
        return 'there is no cage'
    if not log.cage_wanted:
        return 'the log has no cage/wanted, which a cage publishes while it is driven'
    if measurements(log):
        return 'nothing measured the field after its first ramp'
    return 'nothing measured the field; that needs cage.reference, or a controller that answers'
