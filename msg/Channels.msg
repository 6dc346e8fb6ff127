# One reading of each detector of a set, such as photodiodes, in the order of its configuration.

std_msgs/Header header
float64[] values
