"""Reading a dataset folder."""
