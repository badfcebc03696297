"""From a map file to the buildings and streets of one window."""
