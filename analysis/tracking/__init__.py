"""Beam tracking along routes: the policy interface, the policies and their scores."""
