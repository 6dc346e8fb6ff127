# The measured field against the wanted one, over the last minute. It comes once a second, while
# something measures the field of a cage that is driven.

std_msgs/Header header
string measured_by      # such as "the controller's answer"
float64 rms_ut
float64 max_ut
float64 lag_s           # NaN if the wanted field has changed too little to show it
float64 out_of_reach_s
