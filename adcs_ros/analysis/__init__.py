"""Estimating from logs, simulating, scoring, reporting and benchmarking."""
