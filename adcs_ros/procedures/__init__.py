"""Scripted tests, without ROS: when each phase ends, and what it does to the cage and the lamp."""
