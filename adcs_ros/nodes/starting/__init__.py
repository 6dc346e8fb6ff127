"""Planning a testbed's graph, and starting and stopping its nodes."""
