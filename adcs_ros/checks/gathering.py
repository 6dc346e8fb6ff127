"""Gathering what `adcs check` judges: samples from topics and from drivers."""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

import numpy as np

from adcs_ros.checks.axes import judge_axes
from adcs_ros.checks.bus_load import judge_buses
from adcs_ros.checks.cage_equipment import (
    controller_topics,
    greet_cage,
    judge_controller_node,
    judge_lamp,
)
from adcs_ros.checks.missing_keys import mistaken_sections
from adcs_ros.checks.setting_sizes import mistaken_units
from adcs_ros.checks.shared_span import TOPICS, SharedSpan
from adcs_ros.checks.verdicts import Verdict, judge_stamps, judge_values
from adcs_ros.configuration.schema import Config
from adcs_ros.hardware.drivers import by_port, drivers_on
from adcs_ros.hardware.drivers.driver_base import Driver, describe
from adcs_ros.middleware import topics
from adcs_ros.numerics.samples import Samples
from adcs_ros.recordings import wire
from adcs_ros.recordings.messages import BOOL, inner_parts, mocap_topic, mocap_type
from adcs_ros.recordings.topic_units import samples_in_unit
from adcs_ros.world.mocap import Mocap

if TYPE_CHECKING:
    from adcs_ros.nodes.clients.listener import Heard

Listen = Callable[[dict[str, tuple[str, str | None]], SharedSpan], Mapping[str, 'Heard']]
"""Listens until the span is over to topics, each given with its message type and field."""
_LONGEST_WAIT = 8.0  # s for a device's first sample


def verdicts(
    config: Config,
    seconds: float,
    listen: Listen,
    removed: Collection[str] = (),
    others: Collection[Driver] = (),
) -> Iterator[Verdict]:
    """`listen` needs ROS, and is called only if there is a topic to listen to.

    `removed` are the sections that were set to null. `others` are further drivers to try.
    """
    if mistakes := [*mistaken_sections(config, removed), *mistaken_units(config)]:
        yield Verdict('configuration', problems=mistakes)
    yield from judge_buses(config.sensors)
    found = {name: Verdict(name) for name in config.sensors}
    for name in config.emulated() + config.from_truth():
        found[name].facts.append('emulated')
    ports = by_port(config.sensors)
    drivers = [driver for port, sensors in ports.items() for driver in drivers_on(port, sensors)]
    drivers += others
    span = SharedSpan(seconds, [TOPICS, *drivers])
    with ThreadPoolExecutor(len(drivers) or 1) as pool:
        try:
            jobs = [pool.submit(_try_driver, driver, span, found) for driver in drivers]
            streams = _try_topics(config, span, listen, found)
        finally:
            span.await_at_most(TOPICS, 0)
        for job in jobs:
            streams |= job.result()
    for name, samples in streams.items():
        if name in config.sensors:
            judge_values(found[name], config, name, samples)
    yield from found.values()
    if axes := judge_axes(config, streams):
        yield axes
    yield from greet_cage(config)
    if config.switches_lamp() and topics.LAMP_COMMAND not in found:
        yield judge_lamp(config)


def _try_driver(driver: Driver, span: SharedSpan, found: dict[str, Verdict]) -> dict[str, Samples]:
    rows, identity, trouble = defaultdict(list), '', ''
    try:
        identity = driver.open()
        span.await_at_most(driver, _LONGEST_WAIT)
        while not span.is_over():
            for age, values in driver.read():
                span.await_at_most(driver, 0)
                for name, value in values.items():
                    rows[name].append((time.time() - age, time.time(), value))
    except Exception as error:
        trouble = describe(error)
    finally:
        span.await_at_most(driver, 0)
        driver.close()
    streams = {}
    for name in driver.sensors:
        found[name].facts.append(f'{identity} at {driver.place}' if identity else driver.place)
        if trouble or name not in rows:
            found[name].problems.append(trouble or 'it gave no sample')
            serial = driver.sensors[name].source == 'serial'
            keys = 'port, baud and fields' if serial else 'bus and address (i2cdetect lists them)'
            found[name].advice = f"check its wires, sensors.{name}.source, and its device's {keys}"
            if driver.sensors[name].source in (None, 'link'):
                found[name].advice = f'the board must send lines of the form {name},t,values'
        else:
            t, arrivals, values_read = map(np.array, zip(*rows[name], strict=True))
            judge_stamps(found[name], t, arrivals, np.inf)
            streams[name] = Samples(t, values_read)
    return streams


def _try_topics(
    config: Config, span: SharedSpan, listen: Listen, found: dict[str, Verdict]
) -> dict[str, Samples]:
    inputs = {
        name: (config.topic(name), sensor.payload.message_type)
        for name, sensor in config.sensors.items()
        if name not in config.own_sensors()
    }
    if config.truth and not config.is_simulated():
        inputs['truth'] = (mocap_topic(config), mocap_type(config))
        found['truth'] = Verdict('truth')
    lamp = (
        {topics.LAMP_COMMAND: (BOOL, None)} if config.lamp and config.lamp.switch == 'topic' else {}
    )
    if not inputs and not controller_topics(config) and not lamp:
        return {}
    fields = inner_parts(config)
    types = {topic: (kind, fields.get(topic)) for topic, kind in inputs.values()}
    heard, streams = listen(types | controller_topics(config) | lamp, span), {}
    if lamp:
        found[topics.LAMP_COMMAND] = judge_lamp(config, heard[topics.LAMP_COMMAND].takers)
    if controller_topics(config):
        found['cage'] = judge_controller_node(config, heard)
    for name, (topic, message_type) in inputs.items():
        verdict, one = found[name], heard[topic]
        (verdict.facts if one.messages else verdict.problems).append(one.remark)
        if not one.messages:
            verdict.advice = (
                f'start its driver, or correct sensors.{name}.topic; if it is wired to this '
                f'computer, give it a source'
                if name in config.sensors
                else 'start the motion capture, or correct truth.mocap.topic, message or marker'
            )
        try:
            messages = wire.decode(message_type, one.messages) if one.messages else None
        except ValueError as problem:
            verdict.problems.append(f'a message {problem}')
            continue
        if messages is None:
            continue
        rows = (
            messages.present(config.sensors[name].payload)
            if name in config.sensors
            else slice(None)
        )
        if not len(messages.t[rows]):
            verdict.problems.append('its messages mark it as absent, with a covariance of -1')
            continue
        judge_stamps(
            verdict, messages.t[rows], np.array(one.arrivals)[rows], config.estimator.max_delay
        )
        if name in config.sensors:
            streams[name] = samples_in_unit(messages, config.sensors[name], dict)
        elif config.truth:
            streams[name] = Samples(messages.t, messages['orientation'])
            seen = Mocap(config.truth).attitudes(streams[name])
            (verdict.facts if len(seen) > 0.9 * len(messages.t) else verdict.problems).append(
                f'it sees the table in {len(seen) / len(messages.t):.0%} of its messages'
            )
    return streams
