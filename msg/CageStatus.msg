# What the cage node is doing, at the cage's rate. Vectors are in laboratory axes.

uint8 IDLE=0     # off, until a command comes
uint8 DRIVING=1
uint8 STOPPED=2  # off, for the rest of the run

std_msgs/Header header
uint8 state
string problem               # empty if there is none
bool manual                  # true while cage/manual overrules other commands
float64[3] wanted_field      # T: the latest command that was accepted
float64[3] measured_current  # A, signed by the polarity
