"""One YAML file describes a testbed: its schema, and how it is read."""
