"""Nodes that live inside a command, to watch a graph or to talk to it."""
