"""Finding a map and a window for a new city."""
