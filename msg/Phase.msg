# Where the configuration's `procedure` has stood since header.stamp.

uint8 PROMPTING=0  # the phase waits until the operator confirms its prompt
uint8 RUNNING=1
uint8 FINISHED=2   # the phase is over; after the last one, so is the procedure
uint8 ABORTED=3

std_msgs/Header header
uint8 state
uint32 index       # in `procedure`, from 0
string name
string text        # the prompt, or why the phase timed out or was aborted
