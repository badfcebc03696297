"""The beam prediction tasks of 3GPP TR 38.843: drawing their examples, and the baselines."""
