# The health of every sensor, twice a second.

std_msgs/Header header
SensorHealth[] sensors
string[] warnings  # what the user should look into, such as a wrong unit
