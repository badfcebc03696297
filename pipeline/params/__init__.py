"""The validated content of params.yaml, one module per section."""
