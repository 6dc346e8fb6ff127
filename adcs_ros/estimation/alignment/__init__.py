"""Finding the first attitude where one direction is all that there is."""
