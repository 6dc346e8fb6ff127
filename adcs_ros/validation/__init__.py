"""Refusing bad input with a message that names the cause."""
