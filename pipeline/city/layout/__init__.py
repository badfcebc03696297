"""Where things stand in a city: sites, the grid, the street graph and routes."""
