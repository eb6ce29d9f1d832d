"""The graph on Spark: edges, ties, cores, components, and the matrix that reaches the driver."""
