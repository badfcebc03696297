"""The `pathskel` command, one module per subcommand."""
