# Three wheels along the body axes, for wheel_manoeuvres.py. It goes on top of the preset table_cage.
actuators:
  wheels: {type: wheels, max_torque: 0.02, max_momentum: 0.1}
