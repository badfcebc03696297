"""Laying out a city: sites, the grid, the street network, routes and the map check."""
