"""Eigensolvers, and the numerical building blocks that several methods share.

Code here works on NumPy arrays and SciPy sparse matrices. It knows nothing of calls, subscribers
or Spark. An algorithm that finds communities belongs in `methods`.

Start with `eigen.py` (`top_eigenvectors`), which chooses among the solvers in `chebyshev.py`,
`lanczos.py` and `baselines.py`, or with `svd.py` (`truncated_svd`). Before writing a numba
kernel, read `jit.py` and `threads.py`.
"""
