"""Writing a dataset folder from traced tiles."""
