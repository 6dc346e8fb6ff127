# Mello (2023), section 5.1: a fine gyro, a magnetometer and a coarse Sun sensor.
environment:
  orbit:
    tle:
      - 1 52160U 22033D   23174.00581841  .00034043  00000+0  96046-3 0  9999
      - 2 52160  97.3553 255.9084 0008294 156.8196 203.3424 15.36288620 68227
spacecraft:
  inertia: [100, 75, 50]
  dipole: [1e-4, 5e-4, 3e-4]
  size: [0.1, 0.1, 0.1]
  centre_of_mass: [0.05, 0, 0]
truth:
  mode: orbit
  start: 2023-06-23T00:20:00  # just after sunrise, since the thesis has no eclipse
  angular_velocity: [0.1, 0.01, 0.01]
sensors:
  gyro: {type: gyro, rate: 2, noise_density: 1e-6, bias_walk: 1e-10, bias_sigma: 1e-6}
  mag: {type: magnetometer, rate: 2, sigma: 7e-7}
  sun: {type: sun, rate: 2, sigma: 0.0873}
