"""The cage, and the devices behind it."""
