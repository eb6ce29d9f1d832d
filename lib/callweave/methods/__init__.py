"""The algorithms. Each takes a SciPy sparse matrix and returns arrays."""
