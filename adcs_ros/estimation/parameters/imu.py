"""Parameters of an IMU in a room.

Those marked as fitted were fitted to real recordings, which docs/results.md names. Of a pair that
is marked so, the first is for sensors that are taken as they are, and the second for sensors whose
errors are learnt.
"""

import math

BLOCK_PERIOD = 0.1, 0.3
"""[s] Fitted: samples are summed over this time. Faster updates cost time and gain nothing."""
LONGEST_PREINTEGRATION = 1.5
"""[blocks] The covariance is then propagated even if no block has ended."""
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
TURN_NOISE = 0.006, 0.0015
"""[rad/√s for each rad/s] Fitted: the errors of a gyro's gain that are not learnt."""
MOTION_NOISE = 5e-4
"""[rad/√s] Fitted: what a gyro gains in noise whenever it moves."""
STILL_DENSITY = 0.0034
"""[(m/s)² s] Fitted: how far from zero the velocity is taken to be, without shaking..."""
SHAKE_DENSITY = 0.028, 0.05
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
FIELD_NOISE_MOVING = 0.016, 0.03
"""[rad √s] Fitted: the same in motion."""
FIELD_NOISE_TURNING = 0.014, 0.007
"""[rad √s for each rad/s] Fitted: from the sensor's delay and calibration."""
FIELD_NOISE_DISTURBED = 0.57, 0.8
"""[rad √s for a disturbance of 1] Fitted."""
DIP_WEIGHT = 0.83
"""[1/rad] Fitted: of the dip in a disturbance."""
SLIGHT_DISTURBANCE = 0.05, 0.15
"""[1] Fitted: with more, the field corrects the heading but not the gyro's bias."""
NOTICEABLE_DISTURBANCE = 0.15
"""[1] With more, the sensor is called disturbed, until half of it is left."""
USELESS_DISTURBANCE = 0.5
"""[1] With more, the field is not used."""
SWUNG_DISTURBANCE = 0.1
"""[1] The same if it has just swung by ASTRAY_ANGLE, as when a magnet is put down nearby..."""
SWUNG_RATE = 0.05
"""[rad/s] ...while the sensor turned no faster than this. In motion, its own iron may swing it."""
DISTURBANCE_MEMORY = 2.4, 5.0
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
FIRST_ROOM_TIME = 3.0
"""[s] It need only outlast the usual one, and this, since the start may have been disturbed."""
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
OFFSET_MEMORY = 2.0
"""[s] Of the heading's mean residual."""
USUAL_OFFSET = 0.15
"""[rad] A room's field is seldom further from north. What the mean has beyond it..."""
OFFSET_TIME = 50.0
"""[s] Fitted: ...is added to the heading's uncertainty in this time..."""
OFFSET_DISTURBANCE = 0.1
"""[1] ...or in twice that, with this disturbance."""

# The sensors' errors. A field's unit is its own strength.

GYRO_SCALE_SIGMA = 0.005
"""[1] Data sheets allow 1 to 3 %, and most chips are well within that."""
GYRO_MISALIGNMENT_SIGMA = 0.003
"""[rad] The same for the axes."""
ACCEL_BIAS_SIGMA = 0.05
"""[m/s²] Fitted: what a factory's calibration leaves."""
ACCEL_BIAS_WALK = 2e-4
"""[m/s²/√s] About 1 mg in an hour, as the chip warms."""
IRON_SIGMA = 0.1
"""[1] Fitted: of the hard iron at the start. A larger one is learnt too, but more slowly."""
IRON_WALK = 0.015
"""[1/s] Fitted: the share of the misfit's variance by which the iron may have changed."""
IRON_MEMORY = 3000.0
"""[s] Of turning. It is long against the seconds in which the samples show the iron."""
LEAST_IRON_TURN = 0.2
"""[rad] Within FIELD_CHANGE_MEMORY. It is ten times the drift of a bias that is not known yet."""
STALE_IRON = 0.1
"""[1] The room's usual field is learnt again once the iron has changed by this much."""
SEEMING_IRON = 0.03
"""[1] Fitted: an uneven field mimics this much, as a hand both turns and moves the sensor..."""
WIDE_SPREAD = 0.7
"""[rad] Fitted: ...through attitudes of this spread. With less, it mimics that much more."""
DELAY_SIGMA = 0.03
"""[s] A magnetometer is read at 10 to 100 Hz, and lags by a sample or two."""
FIELD_CHANGE_MEMORY = 1.5
"""[s] Fitted: over longer, the gyro drifts and the sensor reaches another field."""
FIRST_FIELD_MISFIT = 0.03
"""[1] The misfit that is expected before any has been seen."""
LEAST_FIELD_MISFIT = 0.007
"""[1] The attitude's own jitter must stay small against it."""
FIELD_MISFIT_MEMORY = 3.0
"""[s] Fitted."""
FIELD_MISFIT_TIME = 1.2
"""[s] Fitted: misfits that are closer than this count as one."""

# Clipping

SMALLEST_FORCE_RANGE = 15.0
"""[m/s²] Common chips offer nothing below 2 g. An axis that is pinned at less is broken."""
CLIPPING_NEWS_TIME = 1.0
"""[s] A sensor counts as saturated for this long after a clipped sample."""
CLIPPED_DENSITY = 1.0
"""[(m/s)² s] A clipped jolt may hide about 1 m/s, about once a second."""
CLIPPED_TILT_FLOOR = 0.05
"""[rad] The least tilt error that is reported meanwhile: half of that, against gravity."""
FULL_SCALE_SIGMAS = 6.0
"""[σ] Of a gyro's noise. Samples that are closer count as the same rate."""
FULL_SCALE_SLOPE = 5.0
"""[1] Derived: a smooth peak cannot rise by more of those widths, and then stay within one."""
FULL_SCALE_SPREAD = 0.01
"""[1] A driver that calibrates the chip leaves each axis and each sign a range of its own."""
BRIEF_CLIPPING = 0.5
"""[s] A jerk is over by then. After it, the slope at its start says nothing of the rate."""
RISE_SIGMA = 0.3
"""[1] Derived: the σ of a share of the rise that may be anything from 0 to 1."""
REALIGNING_TIME = 2.0
"""[s] After clipping. The field from before it is then too old to return to."""
FIELD_UNEVENNESS = 0.02
"""[rad] By which the field's direction may differ at the two ends of a jerk."""
VELOCITY_SPOILING_TURN = 0.1
"""[rad] A missed turn of this size, under the forces of a jerk, leaves the velocity useless."""
FLUNG_FORCE = 0.2
"""[g] A force that is further from gravity is no vertical to start again from."""

# Sustained acceleration

LEAST_TRAVEL_SPEED = 0.3
"""[m/s] The velocity must be beyond this..."""
TRAVEL_GATE = 6.0
"""[χ²] ...and beyond what the shaking explains, as one block in 20 would be by chance."""
VEHICLE_RATE = 0.5
"""[rad/s] That gate doubles at this rate: a fast turn spoils the tilt, and keeps no course..."""
TURNING_MEMORY = 5.0
"""[s] ...and it is the mean rate over this time."""
RUN_UP_GATE = 0.5
"""[χ²] An acceleration undoes the corrections since the velocity was last within this..."""
RUN_UP_MEMORY = 5.0
"""[s] ...as far as they are this recent."""
SETTLED_TILT = 0.03
"""[rad] A tilt that is less sure needed its corrections, and they stay."""
GRAVITY_MEMORY = 10.0
"""[s] Of what the sensor reads for gravity, which differs a little as it turns."""
FORCE_MARGIN = 0.03
"""[m/s²] By which the mean force's length must be clear of both cases' midpoint..."""
SHAKE_MARGIN = 0.05
"""[1] ...plus this share of the shaking."""
WRONG_TILT_TIME = 2.0
"""[s] A leaning force that is as long as gravity for this time means a wrong tilt."""
UNCLEAR_TRAVEL_TIME = 20.0
"""[s] A lean that could be either is left to the gyro for this long."""
BEND_ANGLE = 0.5
"""[rad] A lean that has swung this far, and less than half of it in body axes, is a bend."""
LARGEST_SPEED = 70.0
"""[m/s] No car gains more in one direction."""
UPRIGHT_ANGLE = 0.02
"""[rad] The acceleration is over when the mean force leans by less than this..."""
UPRIGHT_SIGMAS = 1.0
"""[σ] ...and this much of the tilt's uncertainty."""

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
SHORTEST_REST = 0.5
"""[s] Of steady samples before a motion, for their mean to be taken as the bias..."""
LARGEST_LIKELY_BIAS = 0.035
"""[rad/s] ...if it is below 2°/s, as that of most chips is..."""
REST_GATE = 14.0
"""[χ²] ...and within 3σ of what the other sensors have shown of it."""
FALSE_REST_SHARE = 0.05
"""[1/χ²] Of that change of the bias, which stays in doubt since it may have been a slow turn."""
TREMOR_FACTOR = 4.0
"""[1] On the gyro's variance, since rest is never perfect."""
LARGEST_FALSE_TURN = 0.15
"""[rad] Caps the uncertainty that is added for the turn which a wrong bias has made."""
TELLING_TURN = 0.1
"""[rad] The vectors must have been due to move by this much, for their stillness to tell..."""
STILL_SHARE = 0.25
"""[1] ...and have moved by less than this share of it."""
