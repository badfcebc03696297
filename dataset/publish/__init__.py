"""Making a self-contained, citable folder or archive from datasets."""
