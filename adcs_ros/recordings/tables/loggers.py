"""What is particular to one logger, and cannot be seen in its files."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Logger:
    name: str = ''
    title: str = ''
    """A pattern that one of its columns' titles has, and that no other logger's has."""
    remark: str = ''
    """A pattern that the lines above its rows must have as well."""
    time: str | None = None
    """A pattern for the title of its best stamps."""
    ticks: tuple[float, ...] = ()
    """The ticks of its clock in a second. There are several if its models differ."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit in which it writes each type of sensor."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Patterns in its titles, and what they mean in the usual words."""
    prefers: tuple[str, ...] = ()
    """It writes one quantity in several places: patterns for the best files or titles, in order."""
    exports_everything: bool = False
    """It writes a file for each of its variables, so a column acc_x may be a setpoint."""
    axes: Mapping[str, tuple[str, str, str]] = field(default_factory=dict)
    """The `axes` key of each type of sensor whose axes are not the gyro's."""
    up: str | None = None
    """Motion capture's vertical axis, unless its user has changed that."""


_IN_SI = {'gyro': 'rad/s', 'accelerometer': 'm/s^2'}
_XSENS_TITLE = r'^(SampleTimeFine|PacketCounter)$'

LOGGERS = (
    Logger(
        'PX4',
        r'^((gyro_rad|accelerometer_m_s2|magnetometer_ga|delta_q_reset)\[0\]|timestamp_sample)$',
        time='timestamp',
        ticks=(1e6,),
        units={'gyro': 'rad/s', 'accelerometer': 'm/s^2', 'magnetometer': 'G'},
        aliases={rf'^q\[{index}\]': f'q_{axis}' for index, axis in enumerate('wxyz')},
        prefers=('sensor_combined', 'vehicle_magnetometer', r'sensor_(gyro|accel|mag)_0'),
        exports_everything=True,
    ),
    Logger(
        'rostopic',
        r'^(%time|field\.header\.stamp)$',
        time=r'field\.header\.stamp',
        ticks=(1e9,),
        units=_IN_SI,
    ),
    Logger(
        'ROS',
        r'(angular_velocity|magnetic_field|header)[./](x|stamp(\W\w+)?)$|^__time$',
        time=r'__time|header\.stamp(\.secs?)?',
        units=_IN_SI,
        prefers=('raw',),
    ),
    Logger('ROS', 'angular_velocity_x$', remark='linear_acceleration_x', units=_IN_SI),
    Logger(
        'Xsens DOT',
        _XSENS_TITLE,
        remark='DeviceTag',
        time='SampleTimeFine',
        ticks=(1e6,),
        units={'gyro': 'deg/s', 'accelerometer': 'm/s^2', 'magnetometer': 'a.u.'},
    ),
    Logger(
        'Xsens MT',
        rf'{_XSENS_TITLE}|^Counter$',
        remark='(?m)^"?// ?(Start Time|General information)',
        time='SampleTimeFine',
        ticks=(1e4,),
        units={'gyro': 'rad/s', 'accelerometer': 'm/s^2', 'magnetometer': 'a.u.'},
    ),
    Logger(
        'Xsens',
        '^SampleTimeFine$',
        time='SampleTimeFine',
        ticks=(1e4, 1e6),
        units={'magnetometer': 'a.u.'},
    ),
    Logger(
        'EuRoC',
        r'^[wq]_RS(_S)?_x\b',
        ticks=(1e9,),
        units=_IN_SI,
        aliases={'^w_RS_S': 'gyro', '^a_RS_S': 'accel', '^b_': 'bias_', '^q_RS': 'mocap'},
    ),
    Logger(
        'OpenLog Artemis',
        '^rtcTime$',
        units={'gyro': 'deg/s', 'magnetometer': 'uT'},
        axes={'magnetometer': ('x', '-y', '-z')},
    ),
    Logger('Sensor Logger', '^seconds_elapsed$', units={'gyro': 'rad/s', 'magnetometer': 'uT'}),
    Logger('Physics Toolbox', '^gFx$', units={'gyro': 'rad/s', 'magnetometer': 'uT'}),
    Logger('Motive', '^Frame$', remark=r'Format Version|\bRigid Body\b', up='y'),
)
UNHELPFUL_ROW = re.compile(r'(?i)id|parent|[0-9a-f]{32}')
"""Matches one of the first cells of each row in Motive's header that describes no column."""


def logger_of(titles: Sequence[str], remarks: str) -> Logger:
    """The logger that wrote these titles and remarks, or a blank `Logger` if it is unknown."""
    for logger in LOGGERS:
        has_title = re.compile(logger.title, re.I).search
        if any(map(has_title, titles)) and re.search(logger.remark, remarks):
            return logger
    return Logger()
