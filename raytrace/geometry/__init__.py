"""The scene as the compiled kernels see it, and how it is built from the meshes."""
