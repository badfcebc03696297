"""The figures of the tracking analyses. Each function returns one, unsaved."""
