"""Which nodes a testbed needs. The launch files and `adcs run` both start this list."""

import secrets
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from adcs_ros.checks.readiness import is_estimating, lamp_problem, refuse_unrunnable
from adcs_ros.configuration.as_built import AsBuilt
from adcs_ros.configuration.candidate_settings import SOFTWARE
from adcs_ros.configuration.pending_faults import Faults, emulated_faults, lacking_faults
from adcs_ros.configuration.schema import Config
from adcs_ros.flight.wiring import refuse_bad_link, to_board
from adcs_ros.hardware.drivers import by_port
from adcs_ros.host import journal
from adcs_ros.host.processes import LEASE_TERM, UNLIMITED_TERM
from adcs_ros.middleware import topics
from adcs_ros.nodes.base.reach import variables_for
from adcs_ros.recordings.bag_writer import refuse_to_overwrite
from adcs_ros.reports.outputs import prepare_folder, write_config
from adcs_ros.sensors.model import Payload
from adcs_ros.validation.errors import InputError
from adcs_ros.world.surroundings import Laboratory, Space

TOKEN_VARIABLE = 'ADCS_CONSOLE_TOKEN'
THRIFTY_VARIABLES = {
    'OPENBLAS_NUM_THREADS': '1',
    'MALLOC_ARENA_MAX': '1',  # or each of DDS's threads keeps a heap of its own
    'MALLOC_MMAP_THRESHOLD_': '1048576',  # or a fit's arrays leave holes in the heap
}
"""Every node gets these unless the user has set them. They keep its memory small."""
_FASTEST_SHARED = 100.0  # Hz of truth; at more, one slow core might not keep up with every sensor


@dataclass(frozen=True)
class NodeSpec:
    kind: str
    """Its executable, and its module in `nodes`, is `<kind>_node`."""
    name: str
    stage: int
    """Nodes stop in order of stage, so that each has passed on its last messages."""
    parameters: dict[str, str | int | float] = field(default_factory=dict)
    environment: dict[str, str] = field(default_factory=dict)
    is_light: bool = False
    """Whether it may share a process with others of its kind, which saves 45 MB."""
    lingers: bool = False
    """Whether it takes seconds to stop after its last messages. Later stages do not wait for it."""

    @property
    def restarts(self) -> bool:
        """The others hold what a new process would lack: the motion, the bag, a safe cage."""
        return self.kind in ('sensor', 'driver', 'estimator', 'link', 'scorer', 'console')


@dataclass(frozen=True)
class Share:
    """Which of a testbed's nodes this host runs, by name or kind."""

    only: Sequence[str] = ()
    without: Sequence[str] = ()

    def __bool__(self) -> bool:
        return bool(self.only or self.without)

    def of(self, nodes: list[NodeSpec]) -> list[NodeSpec]:
        known = sorted({word for node in nodes for word in (node.kind, node.name)})
        if unknown := [word for word in [*self.only, *self.without] if word not in known]:
            raise InputError(f'this testbed has no node "{unknown[0]}"; it has {", ".join(known)}')
        return [
            node
            for node in nodes
            if {node.kind, node.name} & set(self.only or known)
            and not {node.kind, node.name} & set(self.without)
        ]


WHOLE = Share()


def for_playback(config: Config, recorded: Faults | None = None) -> Config:
    """The same testbed with nothing emulated and no link, since a player will publish it all.

    `recorded` are the faults that the samples have already.
    """
    lacking = lacking_faults(config, recorded or {})
    data = config.model_dump(exclude={'truth', 'link'})
    if config.link:
        data['candidates'][SOFTWARE] = {'topic': topics.SOFTWARE}
    for name, sensor in data['sensors'].items():
        sensor['source'], topic = 'topic', config.topic(name).lstrip('/')
        sensor['faults'] = [f for f in config.sensors[name].faults if f in lacking.get(name, ())]
        sensor['topic'] = f'recorded/{topic}' if topic in topics.ESTIMATOR_OUTPUTS else topic
    for phase, stored in zip(config.procedure, data['procedure'], strict=True):
        stored['faults'] = {
            name: [f.model_dump(exclude={'phase'}) for f in own if f in lacking.get(name, ())]
            for name in phase.faults
            if (own := [f for f in config.phase_faults(name) if f.phase == phase.name])
        }
    if config.cage:
        data['cage'] |= {'backend': 'none', 'program': 'none'}
    if isinstance(config.world(), Laboratory):
        data['environment']['lab'] = data['environment']['lab'] or {}
    return Config.model_validate(data)


def plan(
    config: Config,
    folder: Path,
    record: bool = True,
    sim_time: bool = False,
    share: Share = WHOLE,
    attended: bool = True,
    played: bool = False,
) -> list[NodeSpec]:
    """Check a testbed, write its resolved configuration in the folder, and list its nodes.

    Unless it is `attended`, a simulated testbed waits at no prompt. If it is `played` from a bag,
    the phases and the lamp come from there.
    """
    refuse_unrunnable(config)
    if not played and (problem := lamp_problem(config)):
        raise InputError(problem)
    refuse_bad_link(config)
    lacking_faults(config, emulated_faults(config))  # which refuses any that cannot be injected
    for name in config.emulated():  # here, since a node that refused would be restarted for ever
        AsBuilt(config).emulator(name)
    nodes = _nodes(config, folder, record, bool(share))
    if not played:
        nodes += _scripting_nodes(config, folder, nodes, bool(share), attended)
    names = [node.name for node in nodes]
    if twice := [name for name in config.emulated() if names.count(name) > 1]:
        raise InputError(f'"{twice[0]}" is the name of a node; give that sensor another.')
    if not (nodes := share.of(nodes)):
        raise InputError('no node is left to run on this host')
    refuse_to_overwrite(folder / 'bag')
    prepare_folder(folder)
    start = config.start_date() if config.is_simulated() or config.cage_program() else None
    # Two hosts would each pick another offset, so a simulated satellite then flies at today's date.
    if start is not None and not sim_time and not (share and isinstance(config.world(), Space)):
        config = config.with_time_offset(round(start - time.time()))
    write_config(folder, config)
    journal_in(folder).start()
    return [replace(n, environment=_variables(config, folder, n.kind)) for n in nodes]


def journal_in(folder: Path) -> journal.Journal:
    return journal.Journal(folder / journal.FILE_NAME)


def _variables(config: Config, folder: Path, kind: str) -> dict[str, str]:
    path = str((folder / journal.FILE_NAME).resolve())
    return variables_for(config, kind == 'cage') | {journal.VARIABLE: path}


def new_token() -> str:
    return secrets.token_urlsafe(24)


def console_node(config: Config, folder: Path, record: bool = True) -> NodeSpec:
    """For a testbed that has been planned in that folder. It keeps its token if it is restarted."""
    parameters: dict[str, str | int | float] = {
        'config': str((folder / 'config.yaml').resolve()),
        'ends_parent': True,
        **({'out': str(folder.resolve())} if record else {}),
    }
    environment = _variables(config, folder, 'console') | {TOKEN_VARIABLE: new_token()}
    return NodeSpec('console', 'console', 4, parameters, environment)


def player_node(config: Config, bag: Path, rate: float) -> NodeSpec:
    parameters: dict[str, str | int | float] = {
        'bag': str(bag.resolve()),
        'rate': rate,
        'wait_for_estimator': True,
    }
    return NodeSpec('player', 'player', 0, parameters, variables_for(config))


def lease_term(nodes: Iterable[NodeSpec]) -> float:
    """How long their supervisor may be silent. Without a cage, a recording may as well go on."""
    return LEASE_TERM if any(node.kind == 'cage' for node in nodes) else UNLIMITED_TERM


def _scripting_nodes(
    config: Config, folder: Path, others: list[NodeSpec], split: bool, attended: bool
) -> list[NodeSpec]:
    shared: dict[str, str | int | float] = {'config': str((folder / 'config.yaml').resolve())}
    nodes = [NodeSpec('lamp', 'lamp', 2, shared)] * config.switches_lamp()
    if config.procedure:
        followers = [
            f'{topics.PHASE}={node.name}'
            for node in others + nodes
            if node.kind in ('estimator', 'recorder', 'truth', 'link', 'lamp')
            or (node.kind == 'sensor' and config.phase_faults(node.name))
        ]
        own = shared | {'attended': attended or not config.is_simulated()}
        own |= {'wait_for': ' '.join(followers)} if followers and not split else {}
        nodes.append(NodeSpec('procedure', 'procedure', 0, own))
    return nodes


def _nodes(config: Config, folder: Path, record: bool, split: bool) -> list[NodeSpec]:
    estimating = is_estimating(config)
    shared: dict[str, str | int | float] = {'config': str((folder / 'config.yaml').resolve())}
    fused = config.fused().sensors if estimating else {}
    emulated, program = config.emulated(), config.cage_program()

    def heard_by(listeners: dict[str, list[str]]) -> dict[str, str | int | float]:
        """Each topic waits for these nodes and the recorder, or they would begin it unequally."""
        pairs = [
            f'{topic}={name}'
            for topic, names in listeners.items()
            for name in names + ['recorder'] * record
        ]
        return shared if split or not pairs else shared | {'wait_for': ' '.join(pairs)}

    def users_of(sensors: Iterable[str]) -> dict[str, list[str]]:
        used = {config.topic(name) for name in fused}
        sent = {config.topic(name) for name in to_board(config)} if config.link else set()
        return {
            topic: ['estimator'] * (topic in used) + ['link'] * (topic in sent)
            for topic in map(config.topic, sensors)
        }

    nodes = (
        [NodeSpec('estimator', 'estimator', 2, shared | {'best_effort': split})]
        if estimating
        else []
    )
    if record:
        bag = str((folder / 'bag').resolve())
        nodes.append(NodeSpec('recorder', 'recorder', 3, shared | {'bag': bag}))
    for name in emulated:
        parameters = heard_by(users_of([name])) | {'sensor': name}
        renders = config.sensors[name].payload is Payload.FRAME
        is_light = not renders and config.truth_rate() <= _FASTEST_SHARED
        nodes.append(NodeSpec('sensor', name, 1, parameters, is_light=is_light))
    for port, sensors in by_port(config.sensors).items():
        first = next(iter(sensors))
        nodes.append(
            NodeSpec('driver', f'{first}_driver', 0, heard_by(users_of(sensors)) | {'port': port})
        )
    if config.link:
        listeners = {topics.SOFTWARE: ['scorer'], topics.SOFTWARE_LOG: [], topics.LINK: []}
        if config.is_simulated():
            listeners |= {topics.command(name): ['truth'] for name in config.actuators}
        listeners |= users_of(config.from_link())
        nodes.append(NodeSpec('link', 'link', 0, heard_by(listeners) | {'best_effort': split}))
    if config.candidate_topics():
        nodes.append(NodeSpec('scorer', 'scorer', 2, shared))
    if config.guards_cage():
        in_cage = [name for name in emulated if config.sensors[name].model(config.world()).caged]
        listeners = {topics.CAGE_FIELD: ['estimator'] * estimating + in_cage}
        lingers = bool(config.cage and config.cage.has_controller)
        nodes.append(NodeSpec('cage', 'cage', 0, heard_by(listeners), lingers=lingers))
    if config.truth or program:
        listeners = {topics.TRUTH: emulated} | users_of(config.from_truth())
        for name in emulated:
            for source in AsBuilt(config).felt_actuators(name):
                listeners[config.topic(source)].append(name)
        nodes.append(NodeSpec('truth', 'truth', 0, heard_by(listeners)))
    return nodes
