"""A node's process: starting ROS, spinning, and a clean way to stop."""

import contextlib
import gc
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence

import rclpy
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.signals import SignalHandlerOptions

from adcs_ros.host.journal import Journal
from adcs_ros.host.processes import EVERY_NODE, NEXT_NODE, LeaseWatch, StopOrder, return_free_memory
from adcs_ros.nodes.base.reach import WrongReach
from adcs_ros.nodes.base.runtime import TestbedNode
from adcs_ros.validation.errors import InputError, RunError

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_IN_FLIGHT = 0.15  # seconds for what is already on its way to arrive
_LONGEST_DRAIN = 4.0  # s; by default, `ros2 launch` sends SIGTERM 5 s after SIGINT


@contextlib.contextmanager
def ros(arguments: Sequence[str] | None = None) -> Iterator[None]:
    try:
        rclpy.init(
            args=None if arguments is None else list(arguments),
            signal_handler_options=SignalHandlerOptions.NO,
        )
    except RuntimeError as error:
        raise InputError(f'ROS refuses its arguments: {error}') from None
    try:
        yield
    finally:
        rclpy.try_shutdown()


class StopRequest:
    """True once SIGINT, SIGTERM or SIGHUP has come, or the supervisor is no longer in charge.

    The caller polls it, and so stops only where that is safe.
    """

    def __init__(self) -> None:
        self._requested, self._lease, self._order = False, LeaseWatch(), StopOrder()
        for number in _STOP_SIGNALS:
            signal.signal(number, self._request)

    def _request(self, *_: object) -> None:
        self._requested = True

    def __bool__(self) -> bool:
        return (self._requested or self._lease.is_lost()) and self._order.is_our_turn()


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """For slow start-up work that needs no clean-up: a stop signal ends the process at once."""
    before = {number: signal.signal(number, signal.SIG_DFL) for number in _STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def drain(nodes: Sequence[TestbedNode], executor: SingleThreadedExecutor) -> None:
    """Handle the messages that are still queued or on their way, before the nodes stop."""
    began = time.monotonic()
    while time.monotonic() < began + _IN_FLIGHT:
        executor.spin_once(0.02)
    if all(one.qos_profile.depth == 1 for node in nodes for one in node.subscriptions):
        return  # the cage keeps no queue, and nothing may delay its stop
    for timer in (timer for node in nodes for timer in node.timers):
        timer.cancel()
    timeouts = 0  # rclpy ends each round with one, so two in a row mean an empty round
    while timeouts < 2 and time.monotonic() < began + _LONGEST_DRAIN:
        try:
            task, *_ = executor.wait_for_ready_callbacks(timeout_sec=0)
        except TimeoutException:
            timeouts += 1
            continue
        timeouts = 0
        task()
        if error := task.exception():
            raise error
    if timeouts < 2:
        names = ', '.join(node.get_name() for node in nodes)
        text = (
            f'{names} could not keep up, and had to stop with messages still waiting. Run fewer '
            'programs on this computer, or lower the rates.'
        )
        nodes[0].get_logger().warning(text)
        Journal().write('incident', text, node=names)


def spin(*node_classes: Callable[[], TestbedNode]) -> None:
    """Run a node, or several that take turns, until they are asked to stop."""
    if stop := StopRequest():
        return
    with node_process(stop):
        nodes, executor = [make() for make in node_classes], SingleThreadedExecutor()
        for node in nodes:
            executor.add_node(node)
        gc.collect()
        return_free_memory()
        gc.freeze()  # collecting start-up's objects would pause the node for tens of ms
        with contextlib.ExitStack() as finishing:
            finishing.callback(see_off, nodes)
            for node in nodes:
                finishing.callback(node.finish)
                node.begin()
            while not stop:
                executor.spin_once(0.1)
            drain(nodes, executor)


def see_off(nodes: Sequence[TestbedNode], seconds: float = 0.05) -> bool:
    """Returns whether all messages were acknowledged. A destroyed publisher cannot resend them."""
    publishers = [publisher for node in nodes for publisher in node.publishers]
    missed = [one for one in publishers if not one.wait_for_all_acked(Duration(seconds=seconds))]
    return not missed


def arguments_of_each() -> list[list[str]]:
    """The command line of a process that holds several nodes has a section for each."""
    words, common = sys.argv[1:], []
    if EVERY_NODE in words:
        at = words.index(EVERY_NODE)
        words, common = words[:at], words[at + 1 :]
    sections = [common.copy()]  # first, so that a node's own parameters win
    for word in words:
        if word == NEXT_NODE:
            sections.append(common.copy())
        else:
            sections[-1].append(word)
    return sections


@contextlib.contextmanager
def node_process(stop: StopRequest) -> Iterator[None]:
    """Starts ROS, and turns what goes wrong into a message and an exit code."""
    try:
        with ros():
            yield
    except WrongReach as wrong:
        if not stop:
            command = [sys.executable, *sys.orig_argv[1:]]
            os.execve(sys.executable, command, os.environ | wrong.variables)
    except (InputError, RunError, OSError) as error:
        Journal().write('error', str(error), pid=os.getpid())
        with contextlib.suppress(OSError):
            print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except Exception as error:
        Journal().write('error', f'{type(error).__name__}: {error}', pid=os.getpid())
        raise
