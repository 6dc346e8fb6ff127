"""An IMU in a room, where the accelerometer feels more than gravity and the field is bent.

Neither error is white, so these sensors are not gated like the others. Their samples are summed in
reference axes and fused ten times a second. The constants were fitted to part of the BROAD
recordings and checked on the rest; docs/results.md has the figures.
"""
