# Ma et al. (2020), section 4: a MEMS gyro and two star trackers on an Earth-pointing 2U.
environment:
  orbit:
    tle:
      - 1 43156U 18008B   18116.45379836  .00001071  00000-0  69869-4 0  9999
      - 2 43156  97.5309 191.7767 0014159 325.0023  91.3114 15.09925864 14673
spacecraft:
  inertia:
    - [0.003735, -1.755e-6, -4.026e-5]
    - [-1.755e-6, 0.01282, 1.191e-5]
    - [-4.026e-5, 1.191e-5, 0.01273]
  size: [0.2, 0.1, 0.1]
truth:
  mode: orbit
  attitude: [0.9372, 0.0632, 0.3377, 0.0595]  # 5° from Earth-pointing on each axis
  angular_velocity: [0.0175, 0.0175, -0.0175]
  pointing: {}
sensors:
  gyro: {type: gyro, rate: 1, noise_density: 1.396e-4, bias_walk: 9.72e-6, bias_sigma: 4.85e-5}
  star1: &tracker
    type: star_tracker
    sigma: [3.394e-4, 4.85e-5, 4.85e-5]
    mount: [0.270598, 0.653281, 0.653281, 0.270598]  # both look at the horizon, 90° apart
  star2:
    <<: *tracker
    mount: [0.270598, -0.653281, -0.653281, 0.270598]
