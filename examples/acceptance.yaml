# An acceptance test of examples/flight.py. Use it on top of the preset table_cage:
#   ./adcs verify --config table_cage --config examples/acceptance.yaml \
#     --software 'python3 examples/flight.py'
spacecraft: {inertia: [0.042, 0.040, 0.007]}  # a 3U CubeSat, upright in a ball bearing
table: {mass: 4, offset: [0, 0, -2e-4], friction_time: 2000}
truth: {attitude: [0, 0, 0, 1], angular_velocity: [0, 0, 0]}
actuators:
  rods: {type: magnetorquers, max_dipole: 0.2}
procedure:
  - name: spin_up
    prompt: Spin the table to about 8 °/s, and let go.
    send: idle
    spin_deg_s: 8
    seconds: 15
  - name: detumble
    send: bdot
    field: [200e-6, 0, 0]
    until: {rate_below_deg_s: 1}
    timeout: 120
    requirements: {field_ut: 1}
  - name: eclipse
    lamp: false
    seconds: 15
    requirements: {knowledge_deg: 2, rate_deg_s: 1.5}
  - name: no_magnetometer
    faults: {mag: {kind: silent, duration: 5}}
    seconds: 15
    requirements: {knowledge_deg: 2, recovery_s: 5}
