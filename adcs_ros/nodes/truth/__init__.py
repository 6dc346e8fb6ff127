"""The two sources of the truth node."""
