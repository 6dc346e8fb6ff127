"""Parameters of self-calibration."""

# Priors. That of each error is in `self_calibration/terms.py`.

IDLE_SHARE = 0.1
"""[1] Of the widest range among a sensor's channels. One with less has not shown its own yet."""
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
DRAG_ACCELERATION = 1e-5
"""[rad/s²] The prior of drag's torque over the inertia: a CubeSat's at 500 km, 1 cm off centre."""
DRAG_WALK = 5e-3
"""[prior σ/√s] The area that meets the air changes as it tumbles, and so does the density."""

LEAST_EXCITATION = 100.0
"""[1] The variance of a gyro's rate over its noise's. With less, a fit would take the noise for
motion, and find a scale error or a delay that partly undoes it."""

# When a fit is made

FEWEST_OBSERVATIONS = 12
"""[samples] Before the first fit, and between any two."""
FIRST_OBSERVATIONS = 60
"""[samples] A fit of fewer may fail for want of samples, so that is no reason to isolate."""
TRIGGER_GROWTH = 1.1
"""[1] The samples must have grown by this factor before a trigger can ask for a fit."""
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
PASS_STEPS_PER_STAMP = 200
"""[steps] Of the dynamics, on average: three turns. A pass that needs more has run away."""
PASS_SPARE_STEPS = 10_000
"""[steps] Allowed on top of those, for gaps at the start of a log."""
STEP_ALLOWANCE = 200_000, 300
"""[steps, steps for each observation] For all fits by the dynamics, where the gyro could lead
instead: a few seconds, and then some milliseconds for each observation."""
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
PERIOD_SAMPLES = 24
"""[samples] Over which a period is measured. Bursts of 2, 3, 4, 6 or 8 then do not show."""
SNAPSHOT_PERIOD = 2.0
"""[s] A gyro that is logged more rarely may give its rate at the stamp, and not the mean."""
REFERENCE_GRID = 10.0
"""[s] A cubic through references this far apart is good to 1e-6 in low orbit."""

# Noise that lasts

NOISE_SAMPLES = 150
"""[numbers] Of a sensor, before its noise is chosen. In fewer, wander looks like a constant."""
LEAST_WANDER = 0.25
"""[white σ] Less adds under a tenth to the variance of the residuals."""
MOST_WANDER = 0.1
"""[1] Of the vector's length. More is a mistake in the set-up, which must not be papered over."""
WANDER_SAMPLES = 100.0
"""[sample periods] The time that is tried first. It shows wander ten times faster or slower."""
WANDER_STEP = 2.0
"""[1] Between the sizes that are tried. A filter loses little by a size that is √2 off."""
WANDER_TIME_STEP = 4.0
"""[1] The same for the times, whose square root counts."""
WANDERS_TO_SHOW = 5.0
"""[1] Of a wander's time, in the samples. A slower one cannot be told from a constant error."""
SLOWER_EVIDENCE = 8.0
"""[χ²] In favour of each step to a slower wander, up to there. It is twice STEP_EVIDENCE."""
SYSTEMATIC_SHARE = 0.5
"""[1] Of an error that follows the attitude, as the panels' currents do. Half is its mean."""
SUNWARD_TIME = 1500.0
"""[s] For which the currents' part lasts: about from noon to dusk, in low orbit."""
FIRST_SMOOTHING = 1.0, 4.0
"""[sample periods] The lags that are tried first: firmware that keeps a half, or four fifths."""
SMOOTHING_STEP = 1.2
"""[1] Between the weights of the newest sample that are tried. A delay takes up what is left."""
LEAST_SMOOTHING = 0.2
"""[sample periods] A shorter lag cannot be told from a delay."""
SMOOTHED_ROUGHNESS = 0.62
"""[1] White noise has 0.67, and firmware that keeps a fifth of the last value gives this."""
SETTLING_LAGS = 6.0
"""[lags] After which a running mean has forgotten its first value, but for a quarter per cent."""
INDEPENDENT_LAGS = 2.0
"""[lags] After which it shares under a fifth of its noise with an earlier sample."""
LEAST_NOISE_LEVEL = 0.01
"""[1] Of the configured variance. It keeps the cost of samples without noise finite."""
STEP_EVIDENCE = 4.0
"""[χ²] That a step must gain, so that chance alone does not keep the search going."""
NOISE_ROUNDS = 6
"""[steps] In one fit. The next fit goes on from there."""

# Changes

CHANGE_EVIDENCE = 20.0
"""[χ²] Twice the log of the odds against a step at any one sample, 20,000 to 1."""
REBOOT_SHARES = 1.0, 0.1
"""[1] Of bias_sigma. It may be what each switch-on draws, or mostly the chip's lasting offset."""
FIELD_STEP_SIGMA = 4e-6
"""[T] What a steel trolley beside the table does to the room's field."""
ONSET_SHARE = 0.61
"""[gates] The mean NIS of a few samples that opens a run. Three outliers in five fall short."""
SOUND_SAMPLES = 20
"""[samples] Before a run of outliers. With fewer, the pass had not found the sensor sound."""
SETTLING_SAMPLES = 1000
"""[observations] After a moment. Once it has been weighed with so many, that is not done again."""
RECURRING_CHANGES = 3
"""[changes] Settled steps of one offset, after which the filter follows the next by itself."""
MOST_MOMENTS = 4
"""[moments] That are weighed in one fit, which bounds its time."""
CHANGE_GROWTH = 4.0
"""[1] Of the time since a change, until it is weighed again."""

# The fit

START_SIGMA = 0.4
"""[rad] Of each starting attitude. The starts are about twice this apart."""
FIRST_SAMPLE_TIME = 0.5
"""[s] A sample within this of the start shows the first attitude well enough to start from."""
ALIASING_FACTOR = 4.0
"""[1] Of the rate that turns by START_SIGMA between two samples: a quarter turn is then unknown."""
REST_SIGMAS = 2.0
"""[bias_sigma] A gyro that reads less may be at rest."""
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
LINEAR_SHARE = 0.03
"""[1] Of its prior σ, for an error in a pass. One that moved further within the pass would change
the Jacobians, and the change would pass for information, or for wander."""
FOUND_EVIDENCE = 14.0
"""[χ²] Twice the log of the odds, 1,000 to 1, at which a group of errors counts as found."""
EXCLUDED_EVIDENCE = 6.0
"""[χ²] The odds, 20 to 1, at which the wider of two changes gives way to the narrower."""
SPLIT_EVIDENCE = 3.0
"""[χ²] Against one part of a block being there without the others: odds of 4 to 1."""
MOST_SUBSETS = 48
"""[subsets] Of the groups, that are weighed at a time. The others hardly add to any chance."""
LEAST_CHANCE = 0.02
"""[1] A group that is less likely is left out of the filter, to save its time."""
UNSEEN_SHARE = 0.25
"""[1] Of its prior σ, for a delay that a steady spin hides. Most delays are small."""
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
HOPELESS_DRIFT = 3e4
"""[1] On the variance of the bias walk. With so poor a gyro, wander and steps fit anything."""
CORRELATION_SAMPLES = 20.0
"""[samples] For which a persistent residual is taken to last. The evidence is discounted by it."""
PROCESS_MARGIN = 20.0
"""[χ²] By which the dynamics may predict the observations worse than the gyro, by chance."""
USEFUL_VARIANCE_SHARE = 0.8
"""[1] Of the attitude's variance under the gyro. Dynamics that leave more only add risk."""
MOST_TORQUE_SCALE = 100.0
"""[1] Dynamics that need ten times the configured torque noise do not fit."""
PIVOT_ANGLE = 0.01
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
