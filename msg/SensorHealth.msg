# One sensor, as the estimator finds it.

uint8 WAITING=0
uint8 OK=1
uint8 NOISY=2
uint8 BIASED=3
uint8 STUCK=4
uint8 SATURATED=5
uint8 SILENT=6
uint8 DISTURBED=7  # a magnetometer in a bent field
uint8 ECLIPSED=8   # silent for good reason

string name
uint8 condition
bool isolated                  # true while its samples are not fused
builtin_interfaces/Time since  # the stamp at which the condition began
string reason
float64 rate                   # Hz, of usable samples
float64 noise_factor           # its noise over the configured noise

uint64 received   # each sample is also in one of the counts below, once it has settled
uint64 fused
uint64 rejected   # an outlier, or the sensor was isolated
uint64 invalid    # NaN, infinite, or no unit quaternion
uint64 zero
uint64 repeated   # the same stamp, or the same value
uint64 saturated
uint64 late       # it came after estimator.max_delay
