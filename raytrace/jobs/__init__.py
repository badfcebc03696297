"""Tracing in tiles: planning, checkpoints, and running them here or on a cluster."""
