# One estimator over the last 10 s. A figure that is not known is NaN.

string name
float64 rms_deg
float64 within_3_sigma
float64 nees
float64 delay_s  # the median, from a stamp to its arrival
float64 rate_hz
uint64 dropouts  # since the start
string silence   # why nothing is coming; empty while attitudes come
