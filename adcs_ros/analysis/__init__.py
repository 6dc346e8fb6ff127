"""Estimating from logs, and scoring the estimates."""
