"""What ROS 2 needs around the nodes: topic names, DDS's reach and built messages."""
