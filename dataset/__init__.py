"""Path skeleton datasets."""
