"""Quaternions, frames and time."""
