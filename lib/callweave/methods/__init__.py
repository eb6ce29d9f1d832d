"""The graph algorithms, which run on the driver.

Each takes a SciPy sparse matrix, or other data that is already in memory, and returns arrays.
Nothing here imports pyspark or knows of a run's tables: that is the job of `pipeline.stages`.
General solvers and kernels belong in `linalg`.

Start with `spectral`, the main method. `spoken`, `autopart` and `circles` are the other public
ones, and `labels` has the operations on arrays of labels that they share.
"""
