"""The built-in policies, one class a file."""
