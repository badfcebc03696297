"""Predicting the best beam pair from position."""
