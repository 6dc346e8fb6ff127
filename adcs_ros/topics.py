"""The names of the topics that are no sensor's."""

ESTIMATE = 'estimate'
SETTLED = 'estimate/settled'
IMU = 'imu/data'
HEALTH = 'health'
DIAGNOSTICS = '/diagnostics'
TRUTH = 'truth'
CAGE_COMMAND = 'cage/command'
CAGE_FIELD = 'cage/field'
TORQUE_COMMAND = 'torque/command'
DIPOLE_COMMAND = 'dipole/command'
CONFIG = 'adcs/config'
"""In a bag only: the configuration that it was recorded with."""

ESTIMATOR_OUTPUTS = (ESTIMATE, SETTLED, IMU, HEALTH)
OWN = (*ESTIMATOR_OUTPUTS, TRUTH, CAGE_COMMAND, CAGE_FIELD, CONFIG)
