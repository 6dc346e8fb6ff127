"""The records that every compiled layer shares."""
