"""The compiled route from a sample to a row."""
