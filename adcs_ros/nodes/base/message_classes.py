"""rclpy's class for a type such as `sensor_msgs/msg/Imu`, imported only when it is needed."""

from importlib import import_module
from typing import Any


def message_class(message_type: str) -> Any:
    package, folder, name = message_type.split('/')
    return getattr(import_module(f'{package}.{folder}'), name)
