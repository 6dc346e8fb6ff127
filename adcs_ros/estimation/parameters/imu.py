"""Parameters of an IMU in a room.

Those marked as fitted were fitted to part of the BROAD recordings and checked on the rest.
docs/results.md has the figures.
"""

import math

BLOCK_PERIOD = 0.1
"""[s] Samples are summed over this time. Faster updates cost time and gain nothing."""
LONGEST_PREINTEGRATION = 1.5 * BLOCK_PERIOD
"""[s] The covariance is then propagated even if no block has ended."""
BLOCK_EARLINESS = 1e-3
"""[blocks] A block ends this much early, so that rounded stamps do not decide where."""
SAMPLE_SPAN_PERIODS = 4.0
"""[sample periods] One sample stands for no more time than this after a gap..."""
SAMPLE_SPAN_RANGE = 0.02, 1.0
"""[s] ...and that limit is kept within these."""
LOST_VARIANCE = 0.3**2
"""[rad²] With more, the tilt or the heading is set afresh instead of being corrected."""
UNMODELLED_MEMORY = 5.0
"""[s] Of an error that lasts too long for the filter to see."""
UNMODELLED_SHARE = 0.25
"""[1] Of a small residual's square that is put down to the attitude. It grows with its angle..."""
UNMODELLED_LARGEST_ANGLE = 1.5
"""[rad] ...up to this one."""

# Tilt

VELOCITY_SIGMA = 1.0
"""[m/s] At the start: a walking pace."""
VELOCITY_WALK = 0.002
"""[m/s/√s] Fitted."""
TURN_NOISE = 0.006
"""[rad/√s for each rad/s] Fitted: the scale errors of an uncalibrated gyro."""
MOTION_NOISE = 5e-4
"""[rad/√s] Fitted: what a gyro gains in noise whenever it moves."""
STILL_DENSITY = 0.0034
"""[(m/s)² s] Fitted: how far from zero the velocity is taken to be, without shaking..."""
SHAKE_DENSITY = 0.028
"""[(m/s)² s for each (m/s²)²] Fitted: ...and how much further with it."""
SHAKE_MEMORY = 1.3
"""[s] Fitted."""
FORCE_MEMORY = 1.0
"""[s] Of the mean force, against which shaking is measured."""
PLAUSIBLE_FORCE = 0.4, 6.0
"""[g] A mean outside these means a wrong unit. The direction still serves."""
LEVELLING_VARIANCE = 0.15**2
"""[rad²] Of one sample as the vertical, while the sensor may be moving."""
LEANING_ANGLE = 0.3
"""[rad] A mean force this far from the vertical is more than ordinary motion gives."""
TOPPLED_ANGLE = 0.5
"""[rad] Half a g sideways..."""
TOPPLED_TIME = 3.0
"""[s] ...for this long would be 16 m/s, so the tilt must be wrong."""
TILT_FLOOR = math.radians(0.4)
"""[rad] Fitted: the least tilt error that is reported, from the accelerometer's calibration."""

# Heading. A disturbance is the field's relative change of strength, together with that of its dip.

FIELD_NOISE_AT_REST = 0.0012
"""[rad √s] Fitted: the error of the field's direction at rest."""
FIELD_NOISE_MOVING = 0.016
"""[rad √s] Fitted: the same in motion."""
FIELD_NOISE_TURNING = 0.014
"""[rad √s for each rad/s] Fitted: from the sensor's delay and calibration."""
FIELD_NOISE_DISTURBED = 0.57
"""[rad √s for a disturbance of 1] Fitted."""
DIP_WEIGHT = 0.83
"""[1/rad] Fitted: of the dip in a disturbance."""
SLIGHT_DISTURBANCE = 0.05
"""[1] With more, the field corrects the heading but not the gyro's bias."""
NOTICEABLE_DISTURBANCE = 0.15
"""[1] With more, the sensor is called disturbed, until half of it is left."""
USELESS_DISTURBANCE = 0.5
"""[1] With more, the field is not used."""
DISTURBANCE_MEMORY = 2.4
"""[s] Fitted."""
QUARANTINE_TIME = 3.3
"""[s] Fitted: for which the field stays unused after that."""
ROOM_MEMORY = 28.0
"""[s] Fitted: of the usual strength and dip."""
SETTLING_TIME = 2.0
"""[s] At the start, while the tilt and therefore the dip are still settling."""
SETTLING_SHARE = 1 / 3
"""[1] Of the time so far, which is the usual field's memory until then."""
JUDGING_TIME = 1.0
"""[s] Before it, a heading residual is only the start and no lasting error."""
NEW_ROOM_TIME = 15.0
"""[s] A different field that stays the same for so long, while turning, becomes the usual one."""
NEW_ROOM_MEMORY = 5.0
"""[s] Of that field's strength and dip."""
NEW_ROOM_RATE = 0.3
"""[rad/s] At this rate, a magnet that rides along would change the strength."""
NEW_ROOM_PATIENCE = 6.0
"""[1] A sensor that turns more slowly must wait so many times longer."""
LEAST_HORIZONTAL_SHARE = 0.02
"""[1] A field that is nearer to the vertical shows no north."""
FIRST_HEADING_VARIANCE = 0.2**2
"""[rad²] The most that a new heading is given, so that linear updates can follow it."""
ASTRAY_ANGLE = 0.6
"""[rad] An undisturbed field that is this far from north..."""
ASTRAY_TIME = 10.0
"""[s] ...for this long means that the heading is wrong."""
HEADING_FLOOR = math.radians(1.2)
"""[rad] Fitted: the least heading error that is reported, since no room's field is even."""

# Rest

REST_TIME = 1.0
"""[s] Without motion, before the sensor counts as resting."""
REST_RATE_SIGMAS = 5.0
"""[σ] The rate may differ from its recent mean by this much of its noise..."""
REST_RATE_MARGIN = 0.002
"""[rad/s] ...plus this, for a desk's tremor."""
REST_RATE_MEMORY = 0.5
"""[s] Of that mean."""
REST_SHAKE = 0.3
"""[m/s²] More shaking than this is no rest."""
CONFIRMED_BIAS = 1e-3
"""[rad/s] The other sensors must have fixed the bias so well, or a slow turn could pass for it."""
LARGEST_UNCONFIRMED_BIAS = 0.02
"""[rad/s] Where no sensor shows the heading, a steady rate below this is taken for bias."""
TREMOR_FACTOR = 4.0
"""[1] On the gyro's variance, since rest is never perfect."""
LARGEST_FALSE_TURN = 0.15
"""[rad] Caps the uncertainty that is added for the turn which a wrong bias has made."""
TELLING_TURN = 0.1
"""[rad] The vectors must have been due to move by this much, for their stillness to tell..."""
STILL_SHARE = 0.25
"""[1] ...and have moved by less than this share of it."""
