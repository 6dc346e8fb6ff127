"""What a driver is, and the loop that reads one and reconnects it."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from adcs_ros.numerics.samples import Array
from adcs_ros.sensors.sensor_base import Sensor

Reading = tuple[float, Mapping[str, Sequence[float] | Array]]
"""A sample's age in seconds, and its values by sensor, in their configured units."""
_RETRY_PAUSE = 0.5


class Driver(Protocol):
    """One device. Its libraries may raise anything once it is gone."""

    sensors: Mapping[str, Sensor]
    place: str
    """Where it is wired."""

    def open(self) -> str:
        """Returns what the device says that it is."""

    def read(self) -> list[Reading]:
        """Wait for the next samples, but not for long."""

    def close(self) -> None: ...


def describe(error: Exception) -> str:
    return getattr(error, 'strerror', None) or str(error) or type(error).__name__


def keep_reading(
    driver: Driver,
    deliver: Callable[[Reading], None],
    tell: Callable[[bool, str], None],
    stop: threading.Event,
) -> None:
    """Reads until `stop` is set. `tell` is called whenever the device starts or stops working."""
    name = f'{", ".join(driver.sensors)} ({driver.place})'
    trouble = ''
    works = False
    while not stop.is_set():
        try:
            identity = driver.open()
            while not stop.is_set():
                for reading in driver.read():
                    if not works:
                        tell(True, f'{name}: {"reconnected to " * bool(trouble)}{identity}')
                        trouble, works = '', True
                    deliver(reading)
        except Exception as error:
            if describe(error) != trouble:
                trouble = describe(error)
                tell(False, f'{name} is {"lost" if works else "not found"}: {trouble}')
            works = False
        finally:
            driver.close()
        stop.wait(_RETRY_PAUSE)
