"""What the kernels are written with: compilation, records, vectors, tables and locks."""
