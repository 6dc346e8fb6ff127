# An air-bearing table in a Helmholtz cage, with cheap, uncalibrated sensors off its pivot and a lamp
# 1.5 m away. Each truth.seed draws other errors.
environment:
  orbit:
    tle:  # an invented Sun-synchronous orbit at 500 km
      - 1 99999U 26001A   26079.50000000  .00000000  00000+0  00000+0 0  9991
      - 2 99999  97.4000  20.0000 0010000  90.0000 270.0000 15.20000000    17
  lab:
    sun: [0.8, 0, 0.6]  # toward the lamp
    field: [0, 2e-5, -4.4e-5]
spacecraft:
  inertia: [0.265, 0.246, 0.427]
table:
  mass: 14
  offset: [1e-5, 0, -2e-4]
truth:
  mode: table
  attitude: [0.15, -0.1, 0.4, 0.8986]
  angular_velocity: [0.06, -0.04, 0.25]
  inertia: [0.272, 0.241, 0.435]
  offset: [1.5e-5, -5e-6, -2.2e-4]
  errors:  # the estimator is told none of these
    hard_iron: 6e-6
    soft_iron: 0.03
    mount_deg: 1.5
    delay: 0.03
    gyro_scale: 0.015
    gyro_misalignment: 0.01
    lever_arm: 0.06
    parallax: 0.06
    cage_gain: 0.02
    cage_gradient: 0.03
cage:
  backend: emulated
  rate: 10
sensors:
  gyro: {type: gyro, rate: 10, noise_density: 1.5e-4, bias_walk: 5e-6, bias_sigma: 0.005}
  accel: {type: accelerometer, rate: 10, sigma: 0.03, at_pivot: true}
  mag: {type: magnetometer, rate: 10, sigma: 2e-7}
  sun: {type: sun, rate: 5, sigma: 0.01}
