# After Finance et al. (2021): a tumbling 1U that is sampled every 30 s, with gaps.
# The paper gives no noise levels, so every one here is assumed.
environment:
  orbit:
    kepler: {epoch: 2021-03-26T00:00:00, semi_major_axis: 6911137, inclination_deg: 97.5, raan_deg: 327}
spacecraft:
  inertia: [0.0030, 0.0028, 0.0026]
  dipole: [0.002, -0.001, 0.002]
truth:
  mode: orbit
  rate: 0.1
  angular_velocity: [0.01, -0.008, 0.012]
sensors:
  gyro:
    type: gyro
    rate: &slow 0.03333333333333333
    noise_density: 1e-3
    bias_walk: 1e-5
    bias_sigma: 0.002
    scale_sigma: 0.02
    misalignment_sigma: 0.02
    faults: &gaps [{kind: silent, start: 9000, duration: 900}, {kind: silent, start: 25000, duration: 1800}]
  mag: {type: magnetometer, rate: *slow, sigma: 1.5e-6, faults: *gaps}
  diodes: {type: photodiodes, rate: *slow, sigma: 0.02, faults: *gaps}
  earth: {type: thermopiles, rate: *slow, sigma: 10, unevenness: 0.1, faults: *gaps}
  # Ultraviolet sensors, which only check the estimate.
  uv_pz: &uv {type: sun, rate: *slow, fov_deg: 22, fuse: false, faults: *gaps}
  uv_nz: {<<: *uv, mount: [1, 0, 0, 0]}
  uv_px: {<<: *uv, mount: [0.5, 0.5, 0.5, 0.5]}
  uv_nx: {<<: *uv, mount: [-0.5, -0.5, 0.5, 0.5]}
