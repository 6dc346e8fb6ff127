rosbag2_bagfile_information:
  version: 8
  storage_identifier: mcap
  starting_time:
    nanoseconds_since_epoch: 1797846627836492085
  duration:
    nanoseconds: 7879363707
  message_count: 318
  topics_with_message_count:
  - topic_metadata:
      name: /gyro
      type: sensor_msgs/msg/Imu
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: RIHS01_7d9a00ff131080897a5ec7e26e315954b8eae3353c3f995c55faf71574000b5b
    message_count: 40
  - topic_metadata:
      name: /accel
      type: sensor_msgs/msg/Imu
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: RIHS01_7d9a00ff131080897a5ec7e26e315954b8eae3353c3f995c55faf71574000b5b
    message_count: 20
  - topic_metadata:
      name: /mag
      type: sensor_msgs/msg/MagneticField
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: RIHS01_e80f32f56a20486c9923008fc1a1db07bbb273cbbf6a5b3bfa00835ee00e4dff
    message_count: 20
  - topic_metadata:
      name: /sun
      type: geometry_msgs/msg/Vector3Stamped
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: RIHS01_d4829622288cbb443886e7ea94ea5671a3b1be6bab4ad04224432a65f7d7887a
    message_count: 10
  - topic_metadata:
      name: /nadir
      type: geometry_msgs/msg/Vector3Stamped
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: RIHS01_d4829622288cbb443886e7ea94ea5671a3b1be6bab4ad04224432a65f7d7887a
    message_count: 10
  - topic_metadata:
      name: /cage/command
      type: sensor_msgs/msg/MagneticField
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: RIHS01_e80f32f56a20486c9923008fc1a1db07bbb273cbbf6a5b3bfa00835ee00e4dff
    message_count: 37
  - topic_metadata:
      name: /cage/field
      type: sensor_msgs/msg/MagneticField
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: RIHS01_e80f32f56a20486c9923008fc1a1db07bbb273cbbf6a5b3bfa00835ee00e4dff
    message_count: 35
  - topic_metadata:
      name: /cage/current
      type: geometry_msgs/msg/Vector3Stamped
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: RIHS01_d4829622288cbb443886e7ea94ea5671a3b1be6bab4ad04224432a65f7d7887a
    message_count: 52
  - topic_metadata:
      name: /truth
      type: nav_msgs/msg/Odometry
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
    message_count: 40
  - topic_metadata:
      name: /estimate/settled
      type: adcs_ros/msg/AttitudeEstimate
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: RIHS01_c65f3c75d5bcb8da96d7aadb5bd0f603b1464e0931216224395b9397f694c959
    message_count: 40
  - topic_metadata:
      name: /health
      type: adcs_ros/msg/Health
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: RIHS01_add3ec0f5286fd6ef16949a8f453f1c3b587e9fc1a6e749a12803de8b6604d2a
    message_count: 13
  - topic_metadata:
      name: /adcs/config
      type: std_msgs/msg/String
      serialization_format: cdr
      offered_qos_profiles: ''
      type_description_hash: RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18
    message_count: 1
  compression_format: ''
  compression_mode: ''
  relative_file_paths:
  - bag.mcap
  files:
  - path: bag.mcap
    starting_time:
      nanoseconds_since_epoch: 1797846627836492085
    duration:
      nanoseconds: 7879363707
    message_count: 318
  custom_data:
    adcs_ros_format: '1'
  ros_distro: jazzy
