"""Diffuse scattering: lighting the facades, and gathering what each point sees of them."""
