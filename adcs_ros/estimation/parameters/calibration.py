"""Parameters of self-calibration."""

# How large an error is expected to be, if there is one. These are typical of cheap sensors.

HARD_IRON_SIGMA = 1e-5
"""[T] Screws and batteries near the sensor. It is widened if the field's strength shows more."""
SOFT_IRON_SIGMA = (0.1,) * 3 + (0.03,) * 3
"""[1] Of the gain of each axis, which is the chip's tolerance, and of the terms across axes."""
MOUNT_SIGMA = 0.05
"""[rad] About 3°, as a board that was glued by eye."""
DELAY_SIGMA = 0.3
"""[s] A sensor that is polled once a second is late by about this."""
CLOCK_SIGMA = 40.0
"""[s] A clock that was set weeks ago, or the along-track error of a TLE of that age."""
GYRO_GAIN_SIGMA = 0.02
"""[1] The scale tolerance and cross-axis sensitivity of a MEMS gyro."""
GYRO_BIAS_SIGMA = 0.05
"""[rad/s] About 3 °/s, the zero-rate tolerance of a MEMS gyro."""
GYRO_SWING_SIGMA = 0.01
"""[rad/s] Of the bias, over the range that a housekeeping channel has shown."""
FIELD_SWING_SIGMA = 1e-5
"""[T] The same for a magnetometer's offset."""
IDLE_SHARE = 0.1
"""[1] Of the widest range among a sensor's channels. One with less has not shown its own yet."""
DIODE_GAIN_SIGMA = 0.1
"""[1] The spread of photodiodes from one batch, behind their covers."""
LEVER_ARM_SIGMA = 0.15
"""[m] A table's sensors are this far from its pivot."""
FORCE_BIAS_SIGMA = 0.2
"""[m/s²] The zero-g tolerance of a MEMS accelerometer, 20 mg."""
PARALLAX_SIGMA = 0.1
"""[1] A sensor 15 cm from the pivot, and a lamp 1.5 m away."""
FIELD_OFFSET_SIGMA = 2e-6
"""[T] A room's field changes by this much over a metre, so a survey is no better."""
CAGE_GAIN_SIGMA = 0.03
"""[1] Of a coil's constant."""
CAGE_GRADIENT_SIGMA = 0.03
"""[1] Of each element, at the sensor's distance from the centre of a cage that is a metre wide."""
FIRST_ATTITUDE_SIGMA = 2.0
"""[rad] Stands for an attitude of which nothing is known."""
CONSTANT_WALK = 1e-5
"""[prior σ/√s] Lets a learnt constant move by 1 % of its prior in a fortnight."""
HARD_IRON_WALK = 5e-9
"""[T/√s] A quarter of a microtesla in half an orbit. It is raised if the samples show more."""
SENSITIVITY_WALK = 5e-4
"""[1/√s] A magnetoresistive chip loses 0.3 % for each kelvin, and half an orbit is about 10 K."""
CLOCK_WALK = 0.01
"""[s/√s] A second an orbit, as a TLE's error grows."""

LEAST_EXCITATION = 100.0
"""[1] The variance of a gyro's rate over its noise's. With less, a fit would take the noise for
motion, and find a scale error or a delay that partly undoes it."""

# When a fit is made

FEWEST_OBSERVATIONS = 12
"""[samples] Before the first fit, and between any two."""
SUSPICION_GROWTH = 1.1
"""[1] The samples must have grown by this factor before a suspicion can ask for a fit."""
FRUITLESS_GROWTH = 1.5
"""[1] The same after a fit that explained nothing, so that a true fault costs few fits."""
SCHEDULE_GROWTH = 2.5
"""[1] A calibrated filter is fitted again at this growth, to drop or add groups."""
AMBIGUOUS_GROWTH = 1.3
"""[1] The same while several attitudes fit."""
PIVOT_TRIAL_TIME = 20.0
"""[s] After which an accelerometer is first tested for being on a table."""
PROCESS_TRIAL_TIME = 300.0
"""[s] After which the dynamics are first tried: long enough for the inertia to show."""
TRIAL_STEPS_PER_STAMP = 200
"""[steps] Of the dynamics, on average: three turns. A pass that needs more has run away."""
TRIAL_SPARE_STEPS = 10_000
"""[steps] Allowed on top of those, for gaps at the start of a log."""
TRIAL_TIME_GROWTH = 3.0
"""[1] Of the time until either is tried again."""
HISTORY_SAMPLES = 100_000
"""[samples] The most that are kept. It bounds the memory, and the time that a fit takes."""
HISTORY_PARTS = 500
"""[batches] Are then joined, since a live run adds many small ones."""
STRAY_SAMPLES = 30
"""[samples] So few at the start, and then a gap..."""
STRAY_TIME = 600.0
"""[s] ...of this length, are left over from some earlier recording."""
FIT_PERIOD = 0.19
"""[s] A fit uses one sample of each sensor in this time. Calibration gains little from more."""
SNAPSHOT_PERIOD = 2.0
"""[s] A gyro that is logged more rarely may give its rate at the stamp, and not the mean."""
REFERENCE_GRID = 10.0
"""[s] A cubic through references this far apart is good to 1e-6 in low orbit."""

# The fit

START_SIGMA = 0.4
"""[rad] Of each starting attitude. The starts are about twice this apart."""
FIRST_SAMPLE_TIME = 0.5
"""[s] A sample within this of the start shows the first attitude well enough to start from."""
TWISTS = 6
"""[starts] Round a direction that needs no calibration."""
LONE_TWISTS = 12
"""[starts] Round the field, with a magnetometer alone. It takes minutes to show that angle."""
LONE_SPINS = -0.7, 0.0, 0.7
"""[rate_sigma] About the field, for each of those, since the first samples do not show it."""
STRENGTH_ROUNDS = 3
"""[fits] Of the iron to the field's strength. The residual has settled by then."""
STRENGTH_SIGMA = 5e-7
"""[T] The least error of that strength: a clock that is half a minute off makes as much."""
SEARCH_SHARE = 0.3
"""[1] Of its prior σ that a small error has in the search, which keeps that near to linear."""
SEARCH_STAGES = ((30, 24), (120, 10), (500, 5), (2000, 3))
"""[samples, starts] After so many observations, at most so many starts go on."""
SEARCH_MARGIN = 60.0
"""[χ²] A start that is further behind the best is dropped at once."""
SAME_ATTITUDE = 0.15
"""[rad] Starts that end this close have found the same solution."""
MOST_ITERATIONS = 6
"""[passes] Of Gauss and Newton's method. It mostly needs two."""
CONVERGED_STEP = 3.0
"""[χ² for each parameter] A step that is no larger than noise alone would give is the last."""
PASS_SHARE = 0.1
"""[1] Of the last pass's information, in the next one's prior: its guess may be 3σ off."""
FOUND_EVIDENCE = 14.0
"""[χ²] Twice the log of the odds, 1,000 to 1, at which a group of errors counts as found."""
EXCLUDED_EVIDENCE = 6.0
"""[χ²] The odds against a group, 20 to 1, at which it is left out although others were found."""
UNDECIDED_SHARE = 0.25
"""[1] Of its prior σ, for a group in between. Most errors that were not found are small."""
UNCALIBRATED_BLOCKS = 4
"""[blocks] With so many found, nobody has calibrated anything, and every group is learnt whole."""
OFF_SHARE = 1e-5
"""[1] Of its prior σ, which stands for zero and can still be inverted."""
HIDDEN_SHARE = 0.05
"""[1] Of its prior σ, for an error that the motion cannot tell from a drift."""
RIVAL_TEMPER = 0.25
"""[1] Multiplies the log likelihood of rival solutions, since their residuals are not white."""
AMBIGUOUS_VARIANCE = 1e-3
"""[rad²] A smaller weighted spread of those solutions counts as none."""
PLAUSIBLE_SIGMAS = 5.0
"""[prior σ] A larger error is a mistake in the set-up or a fault, and is not learnt."""
EDGE_SAMPLES = 8
"""[samples] If half of a sensor's first or last so many are outliers, it has changed."""
MOST_OUTLIER_SHARE = 0.4
"""[1] With more, a fit has picked a sensor's samples and not explained them."""
EXPLAINED_SHARE = 0.1
"""[1] Of the residuals' variance. If no more persists, the fit explains a sensor."""
HOPELESS_SHARE = 0.35
"""[1] If more persists, no calibration is to blame, and the fit is as likely to mislead."""
CORRELATION_SAMPLES = 20.0
"""[samples] For which a persistent residual is taken to last. The evidence is discounted by it."""
PROCESS_MARGIN = 20.0
"""[χ²] By which the dynamics may predict the observations worse than the gyro, by chance."""
USEFUL_VARIANCE_SHARE = 0.8
"""[1] Of the attitude's variance under the gyro. Dynamics that leave more only add risk."""
MOST_TORQUE_SCALE = 100.0
"""[1] Dynamics that need ten times the configured torque noise do not fit."""
PIVOT_ANGLE = 0.005
"""[rad] An accelerometer whose lasting residual is smaller does not travel."""
YOUNG_SAMPLES = 3.0
"""[observations for each learnt state] While they are few, the products of the errors matter, and
a linear filter's σ is too small: by half at this many, in emulated runs."""
SHOWN_SHARE = 0.5
"""[1] A parameter whose σ is above this share of its prior has not been shown by the motion."""
CLOUD_GAIN_SIGMA = 0.006
"""[1] Of a diode's gain in orbit at best: the clouds below do not average out in a few orbits."""
SMOOTHING_INFLATION = 100.0
"""[1] Of the first state's covariance in the smoothing pass, so that no sample counts twice."""
