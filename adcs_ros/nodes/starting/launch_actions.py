"""The graph that `launching` describes, as actions for `ros2 launch`.

This runs on ros2's Python, which may see neither adcs_ros nor its libraries. So it is loaded by its
path, and imports nothing of ours.
"""

import asyncio
import functools
import runpy
from pathlib import Path
from typing import Any

from launch.actions import LogInfo, OpaqueCoroutine, Shutdown
from launch.logging import get_logger
from launch_ros.actions import Node

_RENEWAL_PERIOD = 0.25  # s
_PATIENCE = '20'  # s for a node to stop, since it first waits for those before it


def start(graph: dict[str, Any], namespace: str) -> list[Any]:
    lease = _load('processes.py')['Lease']()
    nodes = [
        Node(
            package='adcs_ros',
            executable=f'{process["kind"]}_node',
            name=process['name'],
            namespace=namespace or None,
            arguments=process['arguments'],
            parameters=[process['parameters']],
            additional_env=process['environment'] | lease.environment,
            output='screen',
            respawn=process['restarts'],
            respawn_delay=1.0,
            sigterm_timeout=_PATIENCE,
            on_exit=functools.partial(_on_exit, process),
        )
        for process in graph['processes']
    ]
    warnings = [LogInfo(msg=text) for text in graph['warnings']]
    return [*warnings, OpaqueCoroutine(coroutine=_renew, args=[lease, graph['lease_term']]), *nodes]


def _load(file_name: str) -> dict[str, Any]:
    return runpy.run_path(str(Path(__file__).parents[2] / 'host' / file_name))


def _on_exit(process: dict[str, Any], event: Any, context: Any) -> list[Any]:
    """The console learns from the journal why a node has ended."""
    module, code = _load('journal.py'), event.returncode
    journal = module['Journal'](process['environment'].get(module['VARIABLE']))
    if process['restarts']:
        if not context.is_shutdown:
            for name in process['nodes']:
                fate = journal.fate(name, event.pid, code)
                journal.write('incident', f'The {fate}, and was restarted.', node=name)
        return []
    name = process['name']  # only nodes that restart share a process
    if code > 0 or (code and not context.is_shutdown):
        journal.write('failure', f'the {journal.fate(name, event.pid, code)}')
    return [Shutdown(reason=f'{name} has ended')]


async def _renew(_context: Any, lease: Any, term: float) -> None:
    """Runs in launch's event loop, so the lease lapses if launch hangs. A shutdown cancels it."""
    try:
        lease.renew(term)
        while not lease.lapse:
            await asyncio.sleep(_RENEWAL_PERIOD)
            lease.renew()
        get_logger('adcs_ros').error(lease.explanation())
    except asyncio.CancelledError:
        pass  # if this reached launch, it would exit without waiting for the nodes
    finally:
        lease.close()
