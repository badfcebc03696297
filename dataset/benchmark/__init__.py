"""A dataset as a benchmark: the tasks' files, examples to learn from, and scores."""
