"""The Helmholtz cage. Every back end is driven through `guard`, which holds the safety rules."""
