# A tumbling 3U CubeSat with a gyro, and an emulated MLX90640 on each face.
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
  ir_px: {type: infrared, mount: [0.5, 0.5, 0.5, 0.5]}
  ir_nx: {type: infrared, mount: [-0.5, -0.5, 0.5, 0.5]}
  ir_py: {type: infrared, mount: [-0.5, -0.5, -0.5, 0.5]}
  ir_ny: {type: infrared, mount: [0.5, -0.5, 0.5, 0.5]}
  ir_pz: {type: infrared, mount: [0, 0, 0, 1]}
  ir_nz: {type: infrared, mount: [1, 0, 0, 0]}
