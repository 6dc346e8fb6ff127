"""One known motion, and the files that various loggers would make of it."""

from datetime import datetime, timedelta, timezone

import numpy as np
from scipy.spatial.transform import Rotation

G = 9.80665
T = np.arange(150) / 50
START = datetime(2024, 3, 25, 23, 59, 59, tzinfo=timezone.utc)
UNIX = START.timestamp() + T


def _attitude(t):
    return Rotation.from_euler('ZYX', np.c_[0.5 * t, 0.3 * np.sin(2 * t), 0.4 * np.cos(1.3 * t)])


ATTITUDE = _attitude(T)
GYRO = (_attitude(T - 1e-5).inv() * _attitude(T + 1e-5)).as_rotvec() / 2e-5
ACCEL = ATTITUDE.inv().apply([0, 0, G])
MAG = ATTITUDE.inv().apply([0, 2e-5, -4.4e-5])
Q = ATTITUDE.as_quat()
_Y_UP = Rotation.from_euler('x', -90, degrees=True)
Q_Y_UP = (_Y_UP * ATTITUDE * _Y_UP.inv()).as_quat()
DEG, COUNT = np.degrees(GYRO), np.arange(len(T))


def written(form, start=START):
    """The stamps as text, where %f stands for milliseconds."""
    moments = (start + timedelta(seconds=t) for t in T)
    return [at.strftime(form.replace('%f', f'{at.microsecond // 1000:03}')) for at in moments]


def table(header, *columns, delimiter=',', end=''):
    rows = np.hstack([np.array(column, object).reshape(len(column), -1) for column in columns])
    lines = [delimiter.join(map(str, row)) + end for row in rows]
    return '\n'.join([header] * bool(header) + lines) + '\n'


def xyz(*forms, delimiter=','):
    return delimiter.join(
        form.replace('@', a.upper()).replace('?', a) for form in forms for a in 'xyz'
    )


def motive(*bodies):
    """Each body is a name and its quaternions."""

    def row(label, cell):
        return f',{label},' + ','.join(cell(name) for name, _ in bodies for _ in range(7))

    header = [
        'Format Version,1.23,Take Name,run,Capture Frame Rate,50.000000,Rotation Type,Quaternion',
        '',
        row('Type', lambda _: 'Rigid Body'),
        row('Name', str),
        row('ID', lambda _: '"5063A1"'),
        ',' + (',Rotation' * 4 + ',Position' * 3) * len(bodies),
        'Frame,Time (Seconds)' + ',X,Y,Z,W,X,Y,Z' * len(bodies),
    ]
    return table('\n'.join(header), COUNT, T, *(np.c_[q, MAG] for _, q in bodies))


_MICROS = 2**32 - 1_000_000 + 20_000 * COUNT
_NANOS = [int(START.timestamp()) * 10**9 + 20_000_000 * int(n) for n in COUNT]
_IMU, _IMU_TITLES = (GYRO, ACCEL), xyz('gyro_?', 'accel_?')
_XSENS = xyz('Acc_@', 'FreeAcc_@', 'Gyr_@', 'Mag_@')

# fmt: off
LOGS = {
    'Arduino': table('Starting...\nMPU ok\nmillis,' + xyz('a?', 'g?', 'm?'),
                     1500 + 20 * COUNT, ACCEL / G, DEG, MAG * 1e6),
    'Arduino, overflowing': table('micros;' + xyz('Ac@', 'Gy@', delimiter=';'),
                                  _MICROS % 2**32, ACCEL / G * 1e3, DEG * 1e3, delimiter=';'),
    'ArduPilot': table('TimeUS,' + xyz('Gyr@', 'Acc@'), 400_000_000 + 20_000 * COUNT, *_IMU),
    'axis first': table('time_ms,' + xyz('?acc', '?gyro'), 20 * COUNT, ACCEL, GYRO),
    'axes by name': table('Elapsed (min),gyro roll,gyro pitch,gyro yaw,acc1,acc2,acc3',
                          T / 60, *_IMU),
    'a unit for each column': table(
        't,gyro_x (mdps),gyro_y [rpm],gyro_z (°/s),' + xyz('accel_?_mg', 'mag_? (gauss)'),
        T, DEG * [1000, 1 / 6, 1], ACCEL / G * 1e3, MAG * 1e4),
    'a row of units': table(f'time,{xyz("w?", "a?")}\nms' + ',deg/s' * 3 + ',g' * 3,
                            20 * COUNT, DEG, ACCEL / G),
    'a commented row of units': table(f't,{_IMU_TITLES}\n# s' + ',deg/s' * 3 + ',g' * 3,
                                      T, DEG, ACCEL / G),
    'groups above': table(',Gyro (deg/s),,,Accel (g),,\nTime,X,Y,Z,X,Y,Z', T, DEG, ACCEL / G),
    'axes below': table('Time (s);Gyroscope;;;Acceleration;;;\n;X;Y;Z;X;Y;Z;', T, *_IMU,
                        delimiter=';').rstrip(),
    'a commented header': table(f'# Count:\n5,6,7,8,9,10,11\n# UTC,{xyz("Gyro@", "Acc@")}',
                                written('%Y-%jT%H:%M:%S.%f'), *_IMU),
    'remarks like a header': table(f'Date,25.03.2024\nTime,23:59\nt,{_IMU_TITLES}', T, *_IMU),
    'aligned with spaces': table('% Time (s)  ' + xyz('Gyro @', 'Accel @', delimiter='   '),
                                 T, *_IMU, delimiter='   '),
    'spaces and units': table('t [s] ' + xyz('g? [deg/s]', 'a? [g]', delimiter=' '),
                              T, DEG, ACCEL / G, delimiter=' '),
    'past midnight': table(f'time,{_IMU_TITLES}', written('%H:%M:%S:%f'), *_IMU),
    'a coarse and a fine clock': table(f'Time,ms,{xyz("g?", "a?")}', written('%H:%M:%S'),
                                       20 * COUNT, *_IMU),
    'a date and a time': table(f'Date,Time,{_IMU_TITLES}', written('%m/%d/%Y'),
                               written('%I:%M:%S.%f %p'), *_IMU),
    'a month by name': table(f'Epoch,{_IMU_TITLES}', written('%d %b %Y %H:%M:%S.%f'), *_IMU),
    'dates among tabs': table(f'UTC,{_IMU_TITLES}', written('%Y-%m-%d %H:%M:%S.%f'),
                              *_IMU).replace(',', '\t'),
    'seconds and nanoseconds': table(f'stamp.sec,stamp.nanosec,{xyz("g?", "a?")}',
                                     [divmod(n, 10**9) for n in _NANOS], *_IMU),
    'rostopic': table(
        '%time,field.header.stamp,field.header.frame_id,'
        + xyz('field.angular_velocity.?', 'field.linear_acceleration.?'),
        _NANOS + COUNT**2 * 1000, _NANOS, ['imu'] * len(T), *_IMU),
    'rostopic, from a device with no date': table(
        '%time,field.header.stamp,'
        + xyz('field.angular_velocity.?', 'field.linear_acceleration.?'),
        _NANOS, 2 * 10**12 + 20_000_000 * COUNT, *_IMU),
    'rosbag_to_csv': table('time,' + xyz('.angular_velocity.?', '.linear_acceleration.?'),
                           written('%Y/%m/%d/%H:%M:%S.%f'), *_IMU),
    'ticks of a stated length': table(f'Time (10 ms),{_IMU_TITLES}', 2 * COUNT, *_IMU),
    'Android': table(
        'timestamp,' + xyz('g?', 'a?', 'geomagnetic_Rotation_Vector.?', 'orientation.?'),
        _NANOS, DEG, ACCEL, Q[:, :3], DEG),
    'PlotJuggler': table(
        '__time,' + xyz('/imu/data/angular_velocity/?', '/imu/data_raw/angular_velocity/?',
                        '/imu/data_raw/linear_acceleration/?'), UNIX, GYRO + 1, *_IMU),
    'WitMotion': table('time\tDeviceName\t' + xyz('Acc@(g)', 'As@(°/s)', 'Angle@(°)', 'H@(uT)',
                                                  delimiter='\t'),
                       written('%Y-%m-%d %H:%M:%S:%f'), ['WT901'] * len(T), ACCEL / G, DEG, DEG,
                       MAG * 1e6, delimiter='\t'),
    'Physics Toolbox': table('time,' + xyz('gF?', 'a?', 'w?', 'B?'),
                             T, ACCEL / G, GYRO / 10, GYRO, MAG * 1e6, end=','),
    'OpenLog Artemis': table('rtcDate,rtcTime,' + xyz('a@', 'g@', 'm@') + ',',
                             ['01/02/2000'] * len(T),
                             written('00:%M:%S.%f', START.replace(minute=1)),
                             ACCEL / G * 1e3, DEG, MAG * [1e6, -1e6, -1e6], end=','),
    'Xsens MT': table(f'// General information:\nPacketCounter,SampleTimeFine,{_XSENS}',
                      COUNT, 200 * COUNT, ACCEL, GYRO, GYRO, MAG / 5e-5),
    'Xsens MTw': table(f'// Start Time: Unknown\n// Update Rate: 50.0Hz\nPacketCounter,'
                       f'SampleTimeFine,{_XSENS}', (65500 + COUNT) % 2**16, [''] * len(T),
                       ACCEL, GYRO, GYRO, MAG / 5e-5),
    'Xsens DOT': table(f'sep=,\nDeviceTag:,1\n\nPacketCounter,SampleTimeFine,{_XSENS}',
                       COUNT, _MICROS % 2**32, ACCEL, GYRO, DEG, MAG / 5e-5,
                       delimiter=', ', end=','),
    'Xsens DOT, bare': table(f'PacketCounter,SampleTimeFine,{_XSENS}',
                             COUNT, 20_000 * COUNT, ACCEL, GYRO, DEG, MAG / 5e-5),
    'x-IMU3': {
        'Inertial.csv': table('Timestamp (us),' + xyz('Gyroscope @ (deg/s)', 'Accelerometer @ (g)'),
                              _MICROS, DEG, ACCEL / G),
        'Magnetometer.csv': table('Timestamp (us),' + xyz('@ Axis (a.u.)'), _MICROS, MAG / 5e-5),
        'HighGAccelerometer.csv': table('Timestamp (us),' + xyz('@ Axis (g)'), _MICROS, ACCEL / 9),
        'Quaternion.csv': table('Timestamp (us),' + xyz('@ Element') + ',W Element', _MICROS, Q),
    },
    'phyphox': {
        'Gyroscope.csv': table('Time (s),' + xyz('@ (rad/s)'), T, GYRO),
        'Accelerometer.csv': table('Time (s),' + xyz('@ (m/s^2)'), T, ACCEL),
        'Linear Accelerometer.csv': table('Time (s),' + xyz('@ (m/s^2)'), T, GYRO),
        'meta/device.csv': '"property","value"\n"version","1.1.16"\n',
    },
    'Sensor Logger': {
        f'{name}.csv': table('time,seconds_elapsed,z,y,x', _NANOS, T, values[:, ::-1])
        for name, values in [('Accelerometer', GYRO / 3), ('TotalAcceleration', ACCEL),
                             ('Gravity', -ACCEL), ('Gyroscope', GYRO),
                             ('GyroscopeUncalibrated', GYRO + 1), ('Magnetometer', MAG * 1e6)]
    },
    'PX4': {
        'log_sensor_combined_0.csv': table(
            'timestamp,' + ','.join(f'{name}[{n}]' for name in ('gyro_rad', 'accelerometer_m_s2')
                                    for n in range(3)), _MICROS, *_IMU),
        'log_sensor_gyro_0.csv': table('timestamp,timestamp_sample,x,y,z', _MICROS, _MICROS, DEG),
        'log_sensor_mag_0.csv': table('timestamp,timestamp_sample,x,y,z', _MICROS, _MICROS,
                                      MAG * 1e4),
        'log_setpoint_0.csv': table('timestamp,' + xyz('acc_?'), _MICROS, -ACCEL),
    },
    'EuRoC': {
        'mav0/imu0/data.csv': table('#timestamp [ns],' + xyz('w_RS_S_? [rad s^-1]',
                                                             'a_RS_S_? [m s^-2]'), _NANOS, *_IMU),
        'mav0/state_groundtruth_estimate0/data.csv': table(
            '#timestamp, q_RS_w [], ' + xyz('q_RS_? []', 'b_w_RS_S_? [rad s^-1]', delimiter=', '),
            _NANOS, np.roll(Q, 1, axis=1), GYRO / 100),
        'mav0/vicon0/data.csv': table('#timestamp [ns],q_RS_w [],' + xyz('q_RS_? []'), _NANOS, Q),
        'mav0/cam0/data.csv': table('#timestamp [ns],filename', _NANOS, ['0.png'] * len(T)),
    },
    'Motive, y up': {'imu.csv': table(f't,{_IMU_TITLES}', T, *_IMU),
                     'take.csv': motive(('table', Q_Y_UP))},
    'Motive, z up': {'imu.csv': table(f't,{_IMU_TITLES}', T, *_IMU),
                     'take.csv': motive(('table', Q))},
    'one file after another': {
        'LOG10.CSV': table(f't,{_IMU_TITLES}', T[70:], GYRO[70:], ACCEL[70:]),
        'LOG9.CSV': table(f't,{_IMU_TITLES}', T[:70], GYRO[:70], ACCEL[:70]),
    },
}
# fmt: on
