"""The names of all topics other than the sensors'."""

ESTIMATE = 'estimate'
SETTLED = 'estimate/settled'
INNOVATIONS = 'estimate/innovations'
EVENTS = 'estimate/events'
IMU = 'imu/data'
HEALTH = 'health'
MARKERS = 'markers'
TF, TF_STATIC = '/tf', '/tf_static'
DIAGNOSTICS = '/diagnostics'
TRUTH = 'truth'
CAGE_COMMAND = 'cage/command'
CAGE_FIELD = 'cage/field'
CAGE_CURRENT = 'cage/current'
CAGE_REQUEST = 'cage/request'
"""With an external controller: the wanted field, before the safety rules make it a command."""
CAGE_MANUAL = 'cage/manual'
"""A field set by hand. While it keeps coming, it overrules the other commands."""
CAGE_STATUS = 'cage/status'
CAGE_ENABLED = 'cage/enabled'
CAGE_WANTED = 'cage/wanted'
"""The command that the cage obeys, stamped with when its field should be there."""
CAGE_ANSWER = 'cage/answer'
"""What a controller has measured. `cage/field` may only repeat the command."""
CAGE_PROOF = 'cage/proof'
SLIDERS_COMMAND, SLIDERS_POSITION = 'sliders/command', 'sliders/position'
PHASE, CONFIRM, ABORT = 'procedure/phase', 'procedure/confirm', 'procedure/abort'
LAMP_COMMAND, LAMP_STATE = 'lamp/command', 'lamp/state'
NOTES = 'console/notes'
TORQUE_COMMAND = 'torque/command'
DIPOLE_COMMAND = 'dipole/command'
SOFTWARE = 'software/attitude'
SOFTWARE_LOG = 'software/log'
"""The flight software's estimate, and its `# text` lines."""
LINK = 'link/status'
SCORES = 'candidates/scores'
CONFIG = 'adcs/config'
"""In a bag only: the configuration that it was recorded with."""

ESTIMATOR_OUTPUTS = (ESTIMATE, SETTLED, IMU, HEALTH)
CAGE_INPUTS = (CAGE_COMMAND, CAGE_REQUEST, CAGE_MANUAL)
CAGE_OUTPUTS = (CAGE_FIELD, CAGE_CURRENT, CAGE_WANTED, CAGE_ANSWER, CAGE_ENABLED)
OWN = (*ESTIMATOR_OUTPUTS, *CAGE_INPUTS, *CAGE_OUTPUTS, TRUTH, CONFIG)


def command(actuator: str) -> str:
    return f'{actuator}/command'


def as_played(cage_input: str) -> str:
    """The topic on which a bag's commands are played, since a replay must not drive a cage."""
    return f'recorded/{cage_input.replace("/", "_")}'
