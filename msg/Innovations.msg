# How the samples that settled since the last message compared with the filter's predictions.

std_msgs/Header header  # the stamp of the newest of them
string[] sensors
float64[] nis           # the mean normalised innovation squared per degree of freedom; 1 is right
uint32[] rejected       # how many of the sensor's samples were not fused
