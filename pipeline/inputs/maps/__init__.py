"""Reading a map's buildings, streets and trees."""
