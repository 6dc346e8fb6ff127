# An air-bearing table in a Helmholtz cage that reproduces an orbit's field. All of it is emulated;
# give a sensor "source: topic" to use a real one.
environment:
  orbit:
    tle:  # an invented Sun-synchronous orbit at 500 km
      - 1 99999U 26001A   26079.50000000  .00000000  00000+0  00000+0 0  9991
      - 2 99999  97.4000  20.0000 0010000  90.0000 270.0000 15.20000000    17
  lab:
    sun: [1, 0, 0.5]  # toward the lamp
spacecraft:
  inertia: [0.265, 0.246, 0.427]
table:
  mass: 14
  offset: [1e-5, 0, -2e-4]
truth:
  mode: table
  attitude: [0.06, -0.04, 0.4, 0.9117]
  angular_velocity: [0.03, -0.02, 0.15]
cage:
  backend: emulated
sensors:
  gyro: {type: gyro, rate: 50, noise_density: 1.1e-4, bias_walk: 2e-5, bias_sigma: 0.005}
  accel: {type: accelerometer, rate: 10, sigma: 0.06, at_pivot: true}
  mag: {type: magnetometer, rate: 10, sigma: 3e-7}
  sun: {type: sun, rate: 5, sigma: 0.01}
  nadir: {type: nadir, rate: 5, sigma: 0.012}
