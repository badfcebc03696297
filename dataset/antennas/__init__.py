"""Antenna arrays, their elements and how they are turned."""
