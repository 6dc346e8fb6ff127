"""Parameters of screening, gating, isolation and recovery."""

# Timing

SILENT_PERIODS = 5.0
"""[sample periods] A few lost samples in a row are common, and five are not."""
SILENT_TIME = 1.0
"""[s] The least silence that counts, since a busy host stalls for a fraction of that."""
REBOOT_TIME = 2.0
"""[s] A gyro that was silent for less has not been switched off and on."""
GAP_PERIODS = 4.0
"""[sample periods] One gyro sample cannot speak for a longer wait."""
GAP_TIME = 0.1
"""[s] The least wait that is a gap. It allows for drivers that stamp in bursts."""
DROPPED_PERIODS = 1.5
"""[sample periods] A longer interval has lost a sample."""
PERIOD_WEIGHT = 0.05
"""[1] Of each interval in the running period, so that a new rate is learnt in some 20 samples."""
STATISTICS_SAMPLES = 100
"""[samples] The memory of a stream's typical size, step and chance of repeating."""
REVIEW_PERIOD = 0.1
"""[s] Between two looks for silent sensors."""

# Screening

ABSURD_VALUE = 1e12
"""[raw] No sensor reads this in any unit, and its square could overflow the filter."""
ABSURD_RATE = 1e4
"""[rad/s] Far beyond any gyro's range, even with degrees taken for radians."""
ZERO_VALUE = 1e-30
"""[raw] Below this a sample is zero, and its direction has no meaning."""
QUATERNION_NORM_TOLERANCE = 0.1
"""[1] Rounding cannot take a quaternion this far from unit length."""
PLACEHOLDER_ZEROS = 3
"""[samples] A gyro that reads zero for longer may truly have stopped."""
TURNING_SIGMAS = 6.0
"""[σ] A rate this far above the noise does not fall to exactly zero by chance."""
CHANGES_TO_KNOW = 20
"""[changes] An axis must have changed this often before its standing still is suspect."""
FEWEST_REPEATS = 3
"""[samples] Drivers that poll faster than their chip repeat a value once or twice."""
IMPLAUSIBLE_CHANCE = 1e-10
"""[1] Of a run of repeats: about one false alarm in a year at 100 Hz."""
LEAST_REPEAT_CHANCE = 0.005
"""[1] So that even the finest sensor must repeat five times."""
COARSENESS_FACTOR = 10.0
"""[1] Noise that spans fewer steps of the converter may well leave a value alone."""
LONGEST_ROUNDING = 10.0
"""[samples] A rounding error that lasts longer is learnt as a bias."""
SMALLEST_GYRO_RANGE = 2.0
"""[rad/s] Common chips offer nothing below 125 °/s."""
RANGE_MARGIN = 1e-6
"""[1] A clipped value may have been rounded to just under the configured range."""
REPEAT_STRIDE = 5
"""[samples] One in so many repeats is used, since a coarse sensor at rest repeats too."""
STUCK_TIME = 0.25
"""[s] A driver may hold a value for this long between two readings."""
STUCK_TURN = 0.05
"""[rad] The least turn that a working sensor must show..."""
STUCK_TURN_SIGMAS = 5.0
"""[σ] ...and the same against its noise."""
FROZEN_STEP_SHARE = 0.01
"""[1] A gyro with steps this far below its noise does not repeat by chance."""

# Gating and readmission

HISTORY = 8
"""[samples] For which each sensor's outliers are remembered."""
PROOF_SAMPLES = 30
"""[samples] In agreement with an aligned filter. They make a sensor trusted."""
NOISY_SCALE = 9.0
"""[1] The variance ratio from which a sensor is called noisy: three times its configured σ."""
NOISY_GYRO_SCALE = 36.0
"""[1] The same for a gyro. Real ones are a few times noisier when they move, which is no fault."""
QUIET_AGAIN_SCALE = 3.0
"""[1] The ratio below which it is sound again. The gap keeps its condition from flickering."""
STEP_GATE_SHARE = 0.5
"""[1] Of the gate. A larger step from one residual to the next counts as scatter."""
USELESS_VARIANCE = 0.3**2
"""[rad²] A direction that is this noisy no longer fits a linear model."""
OFFSET_WEIGHT = 0.1
"""[1] Of each sample in a suspect sensor's mean offset."""
OFFSET_TO_READMIT = 0.8
"""[χ²] The most that this mean may be. For a sound sensor it averages about 0.1."""
SAMPLES_TO_READMIT = 20
"""[samples] Sound ones in a row."""
GYRO_SAMPLES_TO_CLEAR = 200
"""[samples] A gyro is fast, and its bias takes a while to be learnt again."""

# Isolation

OUTLIERS_IN_A_ROW = 3
"""[samples] They start a backup filter, as do..."""
OUTLIERS_TO_TEST = 4
"""[samples] ...this many in the history. Single outliers are only skipped."""
OUTLIERS_TO_DISSENT = 2
"""[samples] In the history. With fewer, a sensor vouches for the filter."""
STEPS_TO_SCATTER = 3
"""[samples] Large steps in the history that make a fault noise, and no offset."""
NEGLIGIBLE_OFFSET = 1.5
"""[χ² for each sample] Every real sensor has an offset. One within its noise is not a fault."""
TESTS_TO_DISMISS = 4
"""[tests] Before an offset is called negligible. Sound samples before its onset dilute it."""
UNPROVEN_ERROR_FACTOR = 2.0
"""[1] If a sensor has never agreed, the attitude may be off by more than its residual..."""
UNPROVEN_LEAST_ERROR = 0.5
"""[rad] ...and by much about the axis that the residual does not show."""
WITNESSES = 2
"""[sensors] Proven ones that agree fix the attitude, whatever another says."""

# The backup filter. It must explain so many samples of the suspect for each outcome.

HELD_TO_WIN = 8
"""[samples] To take over when no sensor objects. The number doubles with each failure..."""
MOST_FAILURE_DOUBLINGS = 5
"""[failures] ...up to this many."""
HELD_TO_BLAME = 30
"""[samples] After which the suspect is isolated while the backup filter runs on."""
HELD_AGAINST_WITNESS = 120
"""[samples] To take over from a confident filter that a trusted sensor vouches for."""
HELD_TO_OVERRULE = 400
"""[samples] To take over whatever objects, since a true fault would have shown by then..."""
TIME_TO_OVERRULE = 30.0
"""[s] ...if the body has also had time to turn."""
DECISIVE_VOTE = 40.0
"""[χ²] By which the other sensors must prefer the backup for it to take over at once."""
BACKUP_ALLOWANCE = 1.5
"""[χ² for each degree of freedom] The drift term of the backup's cumulative sum."""
BACKUP_FAILURE = 1.5
"""[gates] The sum at which it has failed. One outlier alone cannot reach it."""
CONFIDENT_NIS = 400.0
"""[χ²] A filter that misses by 20σ cannot merely have been uncertain."""
FAILURES_TO_RESTART = 10
"""[failures] After which even a proven sensor that is alone restarts the filter."""
DRIFT_SAMPLES = 3.0
"""[samples] The residual may have built up over as few as these, by a rate error..."""
LARGEST_DRIFT_RATE = 0.3
"""[rad/s] ...of at most this, the worst bias of a cheap gyro."""
SHORTEST_PERIOD = 1e-3
"""[s] Stands in for a period that is not known yet."""

# Rescaling Q after a fault

Q_RAISE = 10.0
"""[1] Of the process noise each time it fails. A few failures then reach any level."""
GYRO_LEAD = 10.0
"""[1] The rate variance of a step's torque noise over the gyro's, when the gyro is to lead."""
DYNAMICS_HOLDOFF = 100.0
"""[s] For which the gyro leads after repeated knocks."""
DYNAMICS_LONG_HOLDOFF = 1200.0
"""[s] The same after a slow misfit, which takes long to show again."""
HOLDOFF_GROWTH = 3.0
"""[1] At each relapse."""
RELAPSE_HOLDOFFS = 10.0
"""[holdoffs] A failure this soon after the last one is a relapse."""
MISFIT_INFLATION = 3.0
"""[1] Is added to the variance of the rate and the bias when the model fails, doubling each σ."""
TOUCH_GATE = 1.5
"""[gates] For a knock. It is above the usual gate, since a false alarm throws away the rate."""
TOUCH_INFLATION = 100.0
"""[1] Of the knock's square, so that the model says next to nothing about that step."""
TOUCH_NEWS_SAMPLES = 10.0
"""[samples] Knocks that are closer than this..."""
TOUCH_NEWS_TIME = 5.0
"""[s] ...or than this are logged as one."""
FIRST_RATE_SHARE = 0.1
"""[1] Of the rate's square, in its first variance: a sample is a mean, and the rate has moved."""

# Without the gyro

LAB_AGILITY = 0.3, 1.0
"""[rad/s, s] A hand can change a body's rate by this, beyond its own size, in this time."""
ORBIT_AGILITY = 0.02, 20.0
"""[rad/s, s] The same for a satellite, which only its wheels and its nutation move."""
STEADY_SHARE = 0.05
"""[1] Of either, for a body that is left alone, or that its controller goes on holding."""

# A gyro's range

FULL_SCALE_REPEATS = 2
"""[samples] An axis that sets a record and then repeats it so often has reached its range..."""
FULL_SCALE_STEPS = 20.0
"""[converter steps] ...if it came by a step of this size, so that it is not merely at rest."""
LARGEST_EXCESS = 1.0
"""[ranges] By which the true rate is taken to pass the range at most."""
SPAN_TOLERANCE = 0.25
"""[1] By which clipped stretches may differ and count as alike, and the doubt of their excess."""
