"""The live console: what it shows, who may use it, and its web server. Its node is in `nodes`."""
