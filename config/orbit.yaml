# A 3U CubeSat tumbling in low orbit, with every sensor emulated.
environment:
  orbit:
    tle:  # an invented Sun-synchronous orbit at 500 km
      - 1 99999U 26001A   26079.50000000  .00000000  00000+0  00000+0 0  9991
      - 2 99999  97.4000  20.0000 0010000  90.0000 270.0000 15.20000000    17
spacecraft:
  inertia: [0.042, 0.040, 0.007]
truth:
  mode: orbit
  attitude: [0.5, -0.1, 0.7, 0.5]
sensors:
  gyro: {type: gyro, rate: 10, noise_density: 1.1e-4, bias_walk: 1e-5, bias_sigma: 0.005}
  mag: {type: magnetometer, rate: 5, sigma: 3e-7}
  sun: {type: sun, rate: 2, sigma: 0.01}
  nadir: {type: nadir, rate: 2, sigma: 0.012}
