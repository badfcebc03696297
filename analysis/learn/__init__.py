"""Predicting the best beam: from position, from a few measured beams, and from earlier sweeps."""
