"""The filter as C for a flight computer. `library/` has the C, and one header is generated."""
