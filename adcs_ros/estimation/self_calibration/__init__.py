"""Learning the sensors' errors, once the samples show that there are some.

The filter starts with the configured model. When its residuals stop looking like noise,
`calibrator` has the samples so far fitted with every error that `possible_errors` lists. `evidence`
picks the groups that the samples ask for, and the filter goes on with those among its states.
"""
