"""The estimator. docs/equations.md has its mathematics, and docs/developing.md a tour."""
