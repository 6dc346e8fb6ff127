"""A team's own flight software in the loop."""
