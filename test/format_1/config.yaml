# The configuration of this run, with every default filled in. Written by adcs.
format: 1
environment:
  orbit:
    tle: [1 99999U 26001A   26079.50000000  .00000000  00000+0  00000+0 0  9991, 2 99999  97.4000  20.0000
        0010000  90.0000 270.0000 15.20000000    17]
    time_offset: -23838620.0
  lab:
    sun: [1.0, 0.0, 0.5]
    nadir: [0.0, 0.0, -1.0]
    gravity: 9.80665
sensors:
  gyro:
    type: gyro
    fuse: true
    time_offset: 0.0
    mount: [0.0, 0.0, 0.0, 1.0]
    rate: 20.0
    latency: 0.0
    jitter: 0.0
    dropout: 0.0
    faults: []
    unit: rad/s
    noise_density: 0.00011
    bias_walk: 2.0e-05
    bias_sigma: 0.005
    scale_sigma: 0.0
    misalignment_sigma: 0.0
  accel:
    type: accelerometer
    fuse: true
    time_offset: 0.0
    mount: [0.0, 0.0, 0.0, 1.0]
    rate: 10.0
    latency: 0.0
    jitter: 0.0
    dropout: 0.0
    faults: []
    unit: m/s^2
    sigma: 0.06
    at_pivot: true
  mag:
    type: magnetometer
    fuse: true
    time_offset: 0.0
    mount: [0.0, 0.0, 0.0, 1.0]
    rate: 10.0
    latency: 0.0
    jitter: 0.0
    dropout: 0.0
    faults: []
    unit: T
    sigma: 3.0e-07
    bias_sigma: 0.0
    hard_iron: [0.0, 0.0, 0.0]
    soft_iron:
    - [1.0, 0.0, 0.0]
    - [0.0, 1.0, 0.0]
    - [0.0, 0.0, 1.0]
  sun:
    type: sun
    fuse: true
    time_offset: 0.0
    mount: [0.0, 0.0, 0.0, 1.0]
    rate: 5.0
    latency: 0.0
    jitter: 0.0
    dropout: 0.0
    faults: []
    sigma: 0.01
  nadir:
    type: nadir
    fuse: true
    time_offset: 0.0
    mount: [0.0, 0.0, 0.0, 1.0]
    rate: 5.0
    latency: 0.0
    jitter: 0.0
    dropout: 0.0
    faults: []
    sigma: 0.012
estimator: {filter: mekf, process: gyro, layout: joint, adaptive: true, fault_handling: true, gate: 5.0,
  max_delay: 2.0, rate_sigma: 0.1, search_window: 300.0}
spacecraft:
  inertia: [0.265, 0.246, 0.427]
  inertia_sigma: 0.05
  torque_noise: 1.0e-07
  centre_of_mass: [0.0, 0.0, 0.0]
  drag_coefficient: 2.2
  reflectivity: 0.3
  dipole: [0.0, 0.0, 0.0]
  dipole_sigma: 0.0
table:
  mass: 14.0
  offset: [1.0e-05, 0.0, -0.0002]
  offset_sigma: 0.0001
  friction_time: 400.0
  tilt_limit_deg: 40.0
  sliders: []
  balanced_offset: [0.0, 0.0, -1.0e-05]
truth:
  mode: table
  mocap:
    topic: mocap/pose
    message: PoseStamped
    up: z
    world: [0.0, 0.0, 0.0, 1.0]
    mount: [0.0, 0.0, 0.0, 1.0]
  time_offset: 0.0
  attitude: [0.06, -0.04, 0.4, 0.9117]
  angular_velocity: [0.03, -0.02, 0.15]
  seed: 0
  command_timeout: 2.0
cage:
  backend: emulated
  program: orbit
  rate: 10.0
  command_timeout: 2.0
  reply_timeout: 0.5
  lag: 0.0
  loop_time: 2.0
  max_trim: 2.0e-05
  time_constant: 0.004
  axes:
    x: {tesla_per_amp: 8.1e-05, max_current: 3.0, max_slew: 5.0, zero_current: 0.02, channel: 1}
    y: {tesla_per_amp: 8.1e-05, max_current: 3.0, max_slew: 5.0, zero_current: 0.02, channel: 1}
    z: {tesla_per_amp: 8.1e-05, max_current: 3.0, max_slew: 5.0, zero_current: 0.02, channel: 1}
  dialects: {}
csv: {}
calibrations: {}
