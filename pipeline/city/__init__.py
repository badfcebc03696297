"""From OpenStreetMap to buildings, streets, materials, sites, grid and routes."""
