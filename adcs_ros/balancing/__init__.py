"""Balancing an air-bearing table: swing, fit, move the sliders, and repeat."""
