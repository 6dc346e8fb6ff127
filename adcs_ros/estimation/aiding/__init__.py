"""Sensors that need more than one update for each sample."""
