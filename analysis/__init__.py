"""Beam tracking and database overhead analyses on path skeleton datasets."""
