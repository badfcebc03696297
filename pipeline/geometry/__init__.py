"""The window's coordinates, and lines in them."""
