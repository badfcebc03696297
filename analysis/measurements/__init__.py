"""A dataset against measured power."""
