"""Tests that read each step and innovation, and report a finding. They change no filter."""
