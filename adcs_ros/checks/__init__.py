"""Finding mistakes in a set-up, before they spoil a run."""
