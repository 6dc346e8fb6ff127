"""Parameters of the filters, and of finding the first attitude."""

UNKNOWN_VARIANCE = 3.3
"""[rad²] Derived: π²/3, the variance of an angle that is spread evenly round the circle."""
MOST_ATTITUDE_VARIANCE = 4 * UNKNOWN_VARIANCE
"""[rad²] Of the three axes together. An attitude cannot be worse than unknown."""
LARGE_ANGLE_VARIANCE = 0.25**2
"""[rad²] Of the three axes together. Beyond it, small angles no longer describe the error."""
LARGE_RESIDUAL = 0.15
"""[rad] A linear update of this size is about 1 % wrong, so the q-method takes over."""
LARGE_RESIDUAL_VARIANCE = (LARGE_RESIDUAL / 3) ** 2
"""[rad²] Derived: with less uncertainty, such a residual is an outlier and no correction."""
REALIGNMENT_ANGLE = 0.05
"""[rad] A larger correction by the q-method is no step that a linear monitor could follow."""
REALIGNMENT_MARGIN = 10.0
"""[1] On the variance that a sensor's calibration leaves. The q-method does not tie the attitude to
that calibration, so it must leave the last of the work to the linear updates, which do."""
LEAST_TWIST = 3e-4
"""[rad] A smaller correction is not worth turning the covariance for."""
LEAST_INFORMATION = 0.05
"""[rad⁻²] About any axis after the q-method, so that an unobserved one can be inverted."""
ROUNDING_MARGIN = 1e-15
"""[1] The share of a variance that each update keeps back, so that none rounds below zero."""
KNOWN_VARIANCE = 1e-20
"""[state²] Of a state with no uncertainty. It keeps the covariance invertible."""
RESET_ANGLE_VARIANCE = 1e-22
"""[rad²] Of the delta angle just after it is set to zero, for the same reason."""
PARAMETER_MEMORY = 1e7
"""[s] In this time a learnt parameter may wander by its first uncertainty, so it never freezes."""
DIPOLE_WALK = 5e-5
"""[dipole_sigma/√s] 0.4 % an orbit. More would keep a lone magnetometer from settling."""
MOST_DIPOLE_SCALE = 400.0
"""[1] Of that walk's variance, when the dynamics do not fit: 8 % an orbit."""
LEAST_BIAS_WALK = 1e-12
"""[rad/s/√s] Adaptation multiplies the walk, so it must not be zero."""
SIGMA_POINT_LAMBDA = 1.0
"""[1] Crassidis and Markley's value. Any λ ≥ 0 keeps every weight positive."""
TURN_PER_STEP = 0.1
"""[rad] Of the dynamics. The error of a fourth-order step is then below 1e-7 rad."""
SLOWEST_PACE = 0.01
"""[rad/s] Is added to the body's own, so that a body at rest takes steps of 10 s at most."""
MOST_STEPS = 2000
"""[steps] Of the dynamics across one gap. A longer gap loses the attitude anyway."""
LEAST_INERTIA_DETERMINANT = 0.01
"""[1] As a share of the configured one. A learnt inertia with less is taken to be unphysical."""
SERIES_ANGLE_SQUARED = 1e-3
"""[rad²] Below it the closed form of a mean rotation loses more digits than its series."""
JACOBI_TOLERANCE = 1e-18
"""[1] An off-diagonal element this far below the diagonal is lost in rounding."""
JACOBI_SWEEPS = 7
"""[sweeps] Jacobi's method converges quadratically, and a 4×4 matrix needs about five."""
DISTINCT_ANGLE = 0.05
"""[rad] Two fixed directions that are closer show no more of the attitude than one does."""

# TRIAD

STALE_PERIODS = 1.5
"""[sample periods] A direction that is older has missed a sample, and is not used."""
STAMP_TOLERANCE = 1e-3
"""[s] Samples this close count as simultaneous before their period is known."""
PACE_WEIGHT = 0.1
"""[1] Of each sample in the running mean of how fast a direction moves."""

# Several hypotheses about a lone direction

HYPOTHESES = 8
"""[filters] They start 45° apart, so that one is within the linear range of the truth."""
UNALIGNED_VARIANCE = 1.0
"""[rad²] With more, the angle about the direction is unknown and the hypotheses are started."""
HYPOTHESIS_VARIANCE = 0.24**2
"""[rad²] Of each one's angle at the start: just inside LARGE_ANGLE_VARIANCE."""
DECIDED_VARIANCE = 1e-3
"""[rad²] Once the likely hypotheses are this close, one filter can stand for them all."""
LIKELIHOOD_TEMPER = 0.5
"""[1] Multiplies the log likelihood, since each hypothesis is only nearly linear."""

# A magnetometer alone

BATCH_MOST_SAMPLES = 150
"""[samples] More would slow the fit and hardly improve it."""
BATCH_FEWEST_SAMPLES = 6
"""[samples] Their 18 numbers are the fewest that can fix the 12 to 18 unknowns."""
BATCH_LONGEST = 4
"""[search windows] Older samples are dropped, since unknown torques make them misfit."""
BATCH_DOUBTFUL_SEARCHES = 3
"""[searches] Each is a window longer than the last. After these the model is to blame."""
BATCH_GOOD_FIT = 1.3
"""[χ² for each degree of freedom] A right fit of 150 samples is under it by 4σ."""
BATCH_POOR_FIT = 9.0
"""[χ² for each degree of freedom] Is accepted at the longest window: the noise may be set low."""
BATCH_AMBIGUITY = 20.0
"""[χ²] By which the best fit must beat any other attitude: odds of 20,000 to 1."""
BATCH_DISTINCT_ANGLE = 0.3
"""[rad] Fits that are closer count as the same attitude."""
BATCH_PRUNING = 3.0, 200.0
"""[1, χ²] A start is dropped once its cost is above this factor of the best, plus this much."""
BATCH_GROWTH = 1.5
"""[1] Of the fitted span at each stage, so that the last fit predicts well enough to start from."""
BATCH_FIRST_TURN = 4.0
"""[rad] The first span, at one rate_sigma. Over more, the cost has too many minima to search."""
BATCH_RATE_REACH = 3.0
"""[rate_sigma] Faster rates are not searched."""
BATCH_SEEDS = 5
"""[runs] Of differential evolution, which may each settle in another minimum."""
BATCH_TWISTS = 6
"""[starts] Round the field for each run, since a short span hardly shows that angle."""
BATCH_LEAST_INFORMATION = 0.1
"""[prior σ⁻²] Keeps the fit's covariance finite along what the samples do not show."""
BATCH_INFLATION = 2.0
"""[1] Of that covariance: the fit is no more linear than the filter, and has no torque noise."""
BATCH_WORST_VARIANCE = 0.2**2
"""[rad²] A fit that leaves more is no start for a linear filter."""
BATCH_MOST_STEPS = 1000
"""[steps] Between two samples. A trial that needs more spins too fast to be the answer."""
BATCH_STRAIN = 50.0
"""[1] Torque noise this far above the configured one suggests a wrong first fit."""
