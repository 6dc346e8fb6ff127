"""What is written for people to read: result files, charts and reports."""
