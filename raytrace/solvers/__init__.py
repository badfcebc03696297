"""The two solvers: pathskel's own, and stock Sionna as its yardstick."""
