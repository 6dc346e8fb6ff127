"""The papers' own methods, as they were published."""
