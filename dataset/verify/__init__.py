"""Checking a dataset: checksums, schemas, keys and physical sense."""
