"""This computer: its files, its optional libraries, a run's processes and their journal."""
