# The candidates beside our estimator, once a second.

std_msgs/Header header
string against               # "truth"; or "estimate", which is ours, if no truth is coming
CandidateScore[] candidates  # against a truth, the first is ours, named adcs_ros
