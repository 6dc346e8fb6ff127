"""How sure a verdict must be. Each level is a cost: twice the log of its odds, as a χ² is."""

LIKELY = 6.0
"""[χ²] Odds of 20 to 1, for a choice that is cheap to take back."""
PROVEN = 14.0
"""[χ²] 1,000 to 1, for what is reported to the user or added to the model."""
DECISIVE = 20.0
"""[χ²] 20,000 to 1, for a test that is made again and again, or for throwing a rival away."""
OVERWHELMING = 50.0
"""[χ²] So far ahead that a model which is only nearly right cannot be the reason."""
TEMPER = 0.25
"""[1] Multiplies the costs of rival attitudes, whose filters are only nearly linear."""
BEYOND_NOISE = 5.0
"""[σ] One sample in a million is further off by chance."""
