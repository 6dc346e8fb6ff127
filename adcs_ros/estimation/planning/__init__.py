"""Which states the filter has, and building its records from a configuration."""
