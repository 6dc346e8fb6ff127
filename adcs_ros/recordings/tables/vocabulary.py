"""The words that headers use. Patterns are matched against lower-case words, with spaces."""

SECONDS = {'s': 1.0, 'ms': 1e3, 'us': 1e6, 'ns': 1e9, 'min': 1 / 60, 'h': 1 / 3600}
"""How many of each unit a second has."""

_SPELLINGS = {
    's': 's sec secs seconds',
    'ms': 'ms msec millis millisec milliseconds',
    'us': 'us usec micros microsec microseconds',
    'ns': 'ns nsec nanos nanosec nanoseconds',
    'deg/s': 'deg/s deg_s degs deg/sec deg_sec degree/s degrees/s degrees/sec degrees/second '
    'degs^-1 degs-1 deg_per_s degps dps',
    'mdps': 'mdps mdeg/s mdeg_s',
    'rad/s': 'rad/s rad_s rads rad/sec rad_sec radians/s radians/second rads^-1 rads-1 rad_per_s '
    'radps',
    'mrad/s': 'mrad/s mrad_s',
    'rpm': 'rpm',
    'm/s^2': 'm/s^2 m/s2 m/s/s m_s2 m_s_2 mps2 ms^-2 ms-2 ms2 mss m/sec^2 m/sec2',
    'g': 'g',
    'T': 't tesla',
    'mT': 'mt millitesla',
    'uT': 'ut utesla microtesla',
    'nT': 'nt nanotesla',
    'G': 'gauss gs',
    'mG': 'mg mgauss milligauss millig',
    'a.u.': 'a.u. a.u au',
}
UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
"""As the configuration spells each. Whether g and mg are gravities or gauss is up to the sensor."""
BRACKETED_UNITS = UNITS | {'min': 'min', 'minutes': 'min', 'h': 'h', 'hours': 'h'}
"""`t (min)` is in minutes, but `t_min` is a lowest temperature."""
TRAILING_UNITS = UNITS | {'rad': 'rad/s', 'ga': 'G'}
"""At the end of a sensor's title, as in `gyro_rad[0]`."""

OWN_TIME_NAMES = ('t', 'time', 'timestamp', 'time_stamp', 'stamp')
OWN_SHORT_NAMES = {'gyroscope': 'gyro', 'accelerometer': 'accel', 'magnetometer': 'mag'}
OWN_SENSORS = {
    'gyro': r'gyr\w*_x',
    'accelerometer': r'acc\w*_x',
    'magnetometer': r'mag\w*_x',
    'sun': r'sun\w*_x',
    'nadir': r'nadir\w*_x',
    'star_tracker': r'(star|str|tracker)\w*_qx',
}
"""Our own form of log, whose columns name their sensors and are in SI unless they say."""

TIME = (
    r'time|stamp|hhmm|\b(t|ts|date|epoch|unix|utc|elapsed|clock|ticks?|obt|millis|micros|[mu]s|'
    r'(milli|micro|[mu])?sec(ond)?s?|zeit|tiempo|temps|tempo)\b'
)
NOT_TIME = r'\b(dt|delta|diff|relative|step|period|interval|offset|zone|out|nanosec|nsecs?)\b'
COUNTER = r'count|\b(n|i|no|index|idx|seq|sequence|sample|frame|packet)\b'
SOURCE = r'(device|sensor|imu|node|board)( (name|id|type|address))?|address|mac( address)?'
"""A column that says what each row is from."""
RATE_REMARK = r'(?i)(?:sampl\w*|update|output|data)[ _]?(?:rate|freq\w*)\W*(\d+(?:[.,]\d+)?) ?Hz'

NAMES = {
    'gyro': r'gyr|giro|\b(angular (vel|rate|speed)|ang ?vel|rot\w* ?rate|body rate|omega)',
    'accelerometer': r'accel|\b(acc|accl|acel\w*|beschleunigung|specific force|g ?f|g force)\b',
    'magnetometer': r'magnet(?!orq)|\b(mag|magn|compass|b ?field|mtm|mgm)\b',
    'sun': r'^sun( vec\w*)?$',
    'nadir': r'^nadir( vec\w*)?$',
}
LETTERS = {'gyro': 'g gy gr w ω', 'accelerometer': 'a ac', 'magnetometer': 'm mg b h'}
"""As in `gx`, `AcX` or `Bx`."""
FILLERS = r'\b(imu|mpu|sensor|axis|element|values?|xyz|vector|data|field|raw|cal|body|\d+)\b'
"""Words that say nothing of what is measured."""
NOT_A_SAMPLE = (
    r'bias|offset|drift|varian|\bcov|sigma|\bstd|error|innov|resid|setpoint|\b(sp|cmd|ref|var)\b|'
    r'command|target|desired|delta|integr|angle|angular acc|\bfree|\buser|\bearth|\bglobal|'
    r'^gravity|\btemp|clip|count|\bscale|\bcage|dipole|\bmodel|igrf|\bwheel|\btru(th|e)|'
    r'rotation vec'
)
SECOND_CHOICE = r'\braw\b|uncal|high ?g|\blinear\b|filtered'
"""Marks the columns to pass over when a log has the same quantity twice."""
TRUTH = (r'truth|\b(gt|true)\b', r'mocap|vicon|optitrack|motive|qualisys|vrpn|rigid body')
"""The first is the better. Any other attitude in a log is some filter's estimate."""
