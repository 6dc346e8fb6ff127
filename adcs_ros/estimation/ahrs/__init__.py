"""An IMU in a room, where the accelerometer feels more than gravity and the field is disturbed.

Neither error is white, so these sensors are not gated like the others. Their samples are summed in
reference axes and fused a few times a second. `ahrs.py` is the way in.
"""
