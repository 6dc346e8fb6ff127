"""Thin rclpy adapters, and the graph that they form. Nothing else imports rclpy."""
