# What examples/flight.py commands, and what is asked of it. Use it on top of the preset orbit.
actuators:
  rods: {type: magnetorquers, max_dipole: 0.2}
  wheels: {type: wheels, max_torque: 1e-3, max_momentum: 0.01, friction: 1e-6}
truth:
  angular_velocity: [0.06, -0.04, 0.05]  # 5°/s
sensors:
  sun:
    faults: [{kind: biased, start: 900, duration: 60, offset: [0.1, 0.1, 0]}]  # a glint
requirements:
  knowledge_deg: 0.5
  pointing_deg: 1
  target: nadir
  rate_deg_s: 0.2
  recovery_s: 120
