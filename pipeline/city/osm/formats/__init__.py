"""One reader for each format that a map comes in."""
