"""Parameters of the calibrated models, and of the watch for errors that call for them."""

WHITENESS_WEIGHT = 0.1
"""[1] Of each residual in the running mean that the next one is compared with."""
WHITENESS_MEMORY = 500
"""[samples] Of that comparison."""
WHITENESS_SCORE = 4.0
"""[σ] At which residuals are not white. A false alarm costs only the time of a fit."""
CONFIRMING_SAMPLES = 200
"""[samples] Without a trigger. What goes wrong later is a fault, unless a fit explains all."""
CHANGE_SAMPLES = 5
"""[samples] Outliers in a row that ask what has changed. Fewer may be a pulse."""
SAMPLES_AFTER_A_GAP = 20
"""[observations] They show a new bias of the gyro about every axis that is observed."""
LASTING_FACTOR = 6.0
"""[1] On a lasting residual's variance, for the part that the filter has absorbed unseen."""
UNUSUAL_DRIFT = 50.0
"""[1] On the variance of a bias's walk. More than this has a cause, which could be recorded."""
WANDERING_SHARE = 0.1
"""[1] Of the observations. If a bias drifts so at more of them, the user is told."""
LINEAR_VARIANCE = 1.0
"""[rad²] Below it a calibrating filter stays linear, which keeps the ties between its errors."""
SNAPSHOT_SPAN = 1.0
"""[s] Over which such a sample is taken to be a mean."""
GAP_PERIODS = 5.0
"""[gyro periods] A longer step of the dynamics is a gap in the telemetry."""
BLIND_VARIANCE = 0.5**2
"""[rad²] If a gap adds more, the errors have curved away from what the covariance describes."""
RATE_MEMORY_SHARE = 0.025
"""[1] Of the time in which a body's rate can change: the span over which the gyro is smoothed."""

# Pulses

PULSE_ONSET = 10.0
"""[gates] The least NIS of a pulse's first sample. An error of calibration grows smoothly."""
SAMPLES_BETWEEN_PULSES = 3
"""[samples] Sound ones in a row, which show that the filter was right and the pulse is over."""
PULSES_TO_RECUR = 2
"""[pulses] After so many, the next ones are skipped, and no sensor is blamed for them."""
PULSE_GROWTH = 3
"""[1] Of the longest pulse so far. Outliers that last longer are a fault after all."""
PULSE_MEMORY = 50
"""[1] Of that pulse's length. After so long without one, the series is over."""

# Photodiodes, one by one

LIT_LEVEL = 0.15
"""[full Suns] Beyond the brightest Earth, for a diode to count as lit. It avoids grazing light."""
BRIGHTEST_ALBEDO = 0.8
"""[1] That of thick cloud."""
DARK_COSINE = -0.1
"""[1] A diode that faces this far from the Sun shows the Earth's light alone."""
ALBEDO_SIGMA = 2.0
"""[1] Clouds vary by 0.2. That is taken ten times, since the same cloud is in a hundred samples."""
UNEVENNESS_SIGMA = 1.2
"""[1] The same for how the albedo differs from one diode's view to another's."""
UNSEEN_INFORMATION = 1.0
"""[1] On the Sun's vector, along what no lit diode shows. It keeps the solution finite."""
TERMINATOR_MARGIN = 0.08
"""[rad] Diodes are not used with the Sun this near to the limb: a minute's error of the clock."""
