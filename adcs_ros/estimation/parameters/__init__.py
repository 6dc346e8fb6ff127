"""Every threshold and tuning constant of the estimator, each with its unit and its reason.

The unit stands in brackets. [1] is a pure number, and [χ²] a normalised square such as the
normalised innovation squared (NIS). Unless a reason says that a value is derived, a paper's or
fitted, it is a round number of the right size.
"""
