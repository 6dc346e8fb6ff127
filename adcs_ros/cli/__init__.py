"""The `adcs` command, one module for each subcommand. They import their work when called."""
