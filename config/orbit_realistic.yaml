# A tumbling 3U CubeSat with cheap, uncalibrated sensors. Each truth.seed draws other errors.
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
  inertia: [0.0432, 0.0394, 0.0072]
  errors:  # the estimator is told none of these
    hard_iron: 6e-6
    hard_iron_walk: 2e-9
    soft_iron: 0.03
    mag_per_panel_current: 2.5e-6
    mag_per_dipole: 3.5e-5
    mount_deg: 1.5
    delay: 0.4
    clock: 40
    gyro_scale: 0.015
    gyro_misalignment: 0.01
    gyro_per_kelvin: 4e-4
    diode_gain: 0.07
    clouds: 0.17
sensors:
  gyro:
    type: gyro
    rate: 2
    noise_density: 1.5e-4
    bias_walk: 5e-6
    bias_sigma: 0.005
    varies_with: [board]
  mag: {type: magnetometer, rate: 1, sigma: 2e-7, varies_with: [panels, rods]}
  sun: {type: photodiodes, rate: 1, sigma: 0.01}
  board: {type: housekeeping, rate: 1, measures: temperature, columns: [temperature]}
  panels:
    type: housekeeping
    rate: 1
    measures: panel_currents
    holds: false
    columns: [panel_px, panel_nx, panel_py, panel_ny, panel_pz, panel_nz]
  rods: {type: housekeeping, rate: 1, measures: torquer_commands, columns: [rod_x, rod_y, rod_z]}
