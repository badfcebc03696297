"""The benchmark's tasks: their tables, and the scoring of anyone's predictions."""
