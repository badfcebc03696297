"""Channel statistics of a dataset, beside the published fits to measurements."""
