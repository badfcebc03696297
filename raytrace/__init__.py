"""From buildings to a Sionna scene, and from a scene to paths."""
