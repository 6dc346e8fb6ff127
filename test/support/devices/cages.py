"""A guard on emulated supplies."""

import numpy as np

from adcs_ros.hardware.cage.cage_settings import CageSettings
from adcs_ros.hardware.cage.coils import Coils
from adcs_ros.hardware.cage.guard import Guard
from adcs_ros.hardware.cage.supplies import real_rig
from waiting import wait

GAIN = 8.1e-5


def cage(axes, **keys):
    return CageSettings(backend='scpi', reply_timeout=0.25, axes=axes, **keys)


def axis(dialect, line, channel=1, **keys):
    return {
        'dialect': dialect,
        'resource': line.resource,
        'channel': channel,
        'max_current': 1,
    } | keys


def started(settings):
    guard = Guard(settings, Coils(settings, None), real_rig(settings))
    guard.start()
    return guard


def step(guard, amps):
    guard.command(np.multiply(amps, GAIN))
    guard.step()


def drive(guard, amps):
    def arrived():
        step(guard, amps)
        return guard.arrived and np.abs(guard.currents(measured=True) - amps).max() < 2.5e-3

    wait(arrived, 15)
