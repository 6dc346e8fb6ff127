# Any IMU in a room, on the topics that imu_tools uses.
environment:
  lab: {}
sensors:
  gyro: {type: gyro, topic: imu/data_raw}
  accel: {type: accelerometer, topic: imu/data_raw}
  mag: {type: magnetometer, topic: imu/mag}
