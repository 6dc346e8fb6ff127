"""A lab's first day: check, record, fit and balance, into one folder that can be resumed."""
