"""Parameters of queueing samples, live and in a replay."""

BATCH_SAMPLES = 30_000
"""[samples] At a time in a replay: enough to amortise Python, few enough to stay in the cache."""
MOST_PENDING = 100_000
"""[samples] With more waiting, those from the future are dropped to bound the memory."""
MOST_HELD = 1000
"""[samples] The same for each thermal array and GPS receiver, whose samples are large."""
CLOCK_JUMP = 1.0
"""[s] Stamps that go back by more than this..."""
CLOCK_JUMP_SAMPLES = 3
"""[samples] ...so many times in a row mean a looping bag or a reset clock."""
STRANDED_SAMPLES = 500
"""[samples] Late ones in a row, after which it is the horizon that is taken to be wrong."""
LEISURELY_PERIOD = 0.05
"""[s] A gyro that is slower leaves time to take in all other samples before each answer."""
LONGEST_COAST = 0.25
"""[s] Of stamps, on the gyro alone. A refresh comes sooner in real time, but not in fast replay."""
UNHEARD_TIME = 2.0
"""[s] The least time without a message, on the host's clock, that counts as silence."""
RECENT_TIME = 1.0
"""[s] A sensor that was heard this recently has current stamps, so they can be compared."""
CLOCK_SKEW = 5.0
"""[s] Stamps that are further from the others' are no latency, but another clock."""
BURST_SHARE = 0.25
"""[gyro periods] Samples that arrive closer together cannot have been taken so..."""
BURST_SPACING = 0.02
"""[s] ...and a backlog arrives faster than this, however slow the gyro is."""
LONGEST_BURST = 1000
"""[gyro samples] A stall of 10 s at 100 Hz."""
RATE_MEMORY = 10.0
"""[s] Of the estimated rates that carry thermal frames to one time. No set of frames is longer."""
