# The link to a flight computer, twice a second. The figures count from the start of the node.

std_msgs/Header header
string port
bool connected
uint64 steps              # from the first that the board answered
uint64 missed_steps       # of those: not sent, or never answered
uint64 slow_steps         # answered only after the next was due
float64 round_trip_s      # the mean, from sending a step to the end of its answer
float64 max_round_trip_s
uint64 late_samples       # sent after the step that they belong to
uint64 bad_lines          # from the board; they are passed over
uint64 reconnections
string[] warnings
