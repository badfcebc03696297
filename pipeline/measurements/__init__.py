"""`compare`: a dataset against a drive-test log."""
