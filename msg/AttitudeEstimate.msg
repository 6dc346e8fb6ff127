# The estimator's state at one gyro stamp. header.frame_id is the reference: gcrs or lab.

uint8 WAITING=0       # nothing has been observed yet
uint8 ALIGNING=1      # the angle about some axis is still unknown
uint8 TRACKING=2
uint8 COASTING=3      # no sensor is being fused
uint8 INCONSISTENT=4  # the sensors contradict each other, and the covariance covers that

std_msgs/Header header
geometry_msgs/Quaternion orientation    # body to reference
float64[9] orientation_covariance       # rad^2, about the body axes, row by row
geometry_msgs/Vector3 angular_velocity  # rad/s in body axes, with the bias removed
geometry_msgs/Vector3 gyro_bias         # rad/s in body axes
uint8 state
