"""Describing a dataset: its channel statistics, its summary and its drawing."""
