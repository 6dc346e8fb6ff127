"""Parameters of the adaptation of R and Q, and of the test for small faults."""

# Adapting R

NOISE_WEIGHT = 1 / 30
"""[1] Of each sample in the running noise level, which is then good to about 13 %."""
CLEAR_EXCESS = 2.5
"""[1] The variance ratio at which R is raised. Chance alone hardly reaches it."""
NO_EXCESS = 1.3
"""[1] The ratio at which R returns to the configured one. The gap keeps it from flickering."""
LARGEST_NOISE_SCALE = 1e10
"""[1] Keeps R finite under absurd input."""
LARGEST_RATIO = 8.0
"""[1] Caps what one sample says of the noise, so that an outlier cannot raise it alone."""
GYRO_RATIO_RANGE = -3.0, 40.0
"""[1] The same for a gyro, whose statistic is a product with heavy tails and either sign."""
QUIET_RATIO = 0.1
"""[1] A sample this far below the applied noise suggests that the sensor has healed."""
QUIET_SAMPLES = 6
"""[samples] In a row. By chance they would come about once in a million."""
HEALING_FACTOR = 5.0
"""[1] Divides the level then, since a running mean would take long to forget."""
WIDEST_DISCOUNTED_VARIANCE = 0.5**2
"""[rad²] A lasting error is not discounted further, or the sensor could not align the filter."""

# Adapting Q

LARGEST_Q_SCALE = 1e14
"""[1] Spans from the torques of orbit to those of a hand on a table."""
Q_REVIEW_UPDATES = 10
"""[updates] Between two looks at the score."""
Q_FEWEST_UPDATES = 30
"""[updates] Before the score is near enough to Gaussian."""
Q_MOST_UPDATES = 3000
"""[updates] The score then starts afresh, so that old evidence cannot hide a change."""
Q_SCORE_TO_RAISE = 4.5
"""[σ] To leave the configured noise. It is high since the score is looked at so often."""
Q_SCORE_TO_MOVE = 3.0
"""[σ] To change a factor that is already raised."""
Q_ENOUGH_INFORMATION = 20.0
"""[1] Fisher information at which the factor is known to about 20 %."""
Q_STEP_RANGE = 0.25, 10.0
"""[1] Of one Fisher step. Too little noise is worse than too much, so it rises faster."""
Q_CAUTIOUS_FACTOR = 0.1
"""[1] A cautious factor comes down only if the most likely one is this share of it."""
Q_LEAK = 0.995
"""[1] At each review, so that a factor which the data say nothing about returns to 1."""

# Mello's sliding windows

WINDOW_LENGTH = 100
"""[samples] Mello's value."""
WINDOW_ETA = 0.8
"""[1] Mello's weight of the newest Q."""

# The generalised likelihood ratio

GLR_ONSETS = 9
"""[onsets] Their ages double, and so reach back about 2,000 updates."""
GLR_STRIDE = 8
"""[updates] Between two tests."""
GLR_THRESHOLD = 26.0
"""[χ²] Twice the log of the odds that prove a fault, about 400,000 to 1."""
GLR_RELIEF = 1.3
"""[χ²] Less for each older onset. Derived: about 2 ln 2, since it is tried half as often."""
GLR_GYRO_RELIEF = 6.0
"""[χ²] This far below the threshold, a step in the gyro's bias is taken to be as likely as not."""
GLR_WARINESS = 40.0
"""[1] On the odds of such a step, where they widen σ. With less, the NEES passes 6 after one."""
GLR_YOUNG_ONSET = 128
"""[updates] A step that shows sooner is large. It is soon proven, or else it only misleads."""
GLR_MARGIN = 5.0
"""[χ²] By which the best suspect must beat any other: odds of 12 to 1."""
GLR_PRIOR_SHARE = 0.02
"""[1] Of the information's trace: the prior of a fault that is just large enough to notice."""
GLR_ONSET_VARIANCE = 0.25
"""[1] The onset is a guess, so a correction is uncertain by half its own size."""
