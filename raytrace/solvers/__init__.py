"""Path solvers: from a scene, a site and points to the paths between them."""
