"""Finding the first attitude where no pair of directions gives it."""
