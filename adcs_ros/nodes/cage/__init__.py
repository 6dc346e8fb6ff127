"""The parts of the cage node."""
