# Takátsy et al. (2021), section 3: a tumbling 3U with the Sun and nadir to 40′, and the standard gyro.
environment:
  orbit:
    kepler: {epoch: 2021-06-21T00:00:00, semi_major_axis: 7028137, eccentricity: 0.01, inclination_deg: 60}
spacecraft:
  inertia: [0.0275, 0.0275, 0.0055]  # for 3.3 kg; the paper prints a hundredth of this
  torque_noise: 3e-8
truth:
  mode: orbit
  angular_velocity: [-0.016, 0.007, -0.011]
  inertia: [0.0283, 0.0269, 0.00566]  # 3 % from what the filter is told
sensors:
  gyro: {type: gyro, rate: 1, noise_density: 1.467e-3, bias_walk: 9.42e-5, bias_sigma: 0.01}
  sun: {type: sun, rate: 1, sigma: 0.012}
  nadir: {type: nadir, rate: 1, sigma: 0.012}
