"""Orbit, Sun, field and motion: what the sensors measure."""
