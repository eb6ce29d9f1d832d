"""SciPy's ARPACK, seeded, for the uses that need no search for repeated eigenvalues."""

import inspect

from numpy.random import Generator
from scipy.sparse import csr_array
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from callweave.linalg.lanczos import MOST_RESTARTS, Pairs, not_converged

TAKES_RNG = "rng" in inspect.signature(eigsh).parameters  # SciPy 1.17 draws its own restarts


def arpack(
    operator: LinearOperator | csr_array, k: int, which: str, tol: float, rng: Generator
) -> Pairs:
    """Return k eigenpairs. `which` and `tol` are as in `scipy.sparse.linalg.eigsh`."""
    start = rng.standard_normal(operator.shape[0])
    seeded = {"rng": rng} if TAKES_RNG else {}
    try:
        return eigsh(operator, k, which=which, tol=tol, v0=start, maxiter=MOST_RESTARTS, **seeded)
    except ArpackNoConvergence as error:
        raise not_converged(len(error.eigenvalues), k) from None
