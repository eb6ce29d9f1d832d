"""Call SciPy's ARPACK with a seed, so that its results can be reproduced.

ARPACK can miss copies of a repeated eigenvalue. Where they matter, use `lanczos.py`.
"""

import inspect

from numpy.random import Generator
from scipy.sparse import csr_array
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from callweave.linalg.lanczos import MAX_RESTARTS, Eigenpairs, convergence_error

# From version 1.17, SciPy draws ARPACK's restart vectors itself, and needs a generator for them.
EIGSH_TAKES_RNG = "rng" in inspect.signature(eigsh).parameters


def arpack(
    operator: LinearOperator | csr_array, k: int, which: str, tol: float, rng: Generator
) -> Eigenpairs:
    """Return k eigenpairs of a symmetric matrix, from `scipy.sparse.linalg.eigsh`.

    Args:
        operator: The symmetric matrix.
        which: The end of the spectrum, as in `eigsh`: "LA" for the largest values, or "LM" for
            those of largest magnitude.
        tol: The relative accuracy, as in `eigsh`.
        rng: The source of the start vector, and of any vectors that ARPACK restarts from.

    Returns:
        The eigenvalues, in the order that `eigsh` gives, and their vectors as columns.

    Raises:
        ConvergenceError: ARPACK did not converge within `MAX_RESTARTS` restarts.
    """
    start = rng.standard_normal(operator.shape[0])
    seeded = {"rng": rng} if EIGSH_TAKES_RNG else {}
    try:
        return eigsh(operator, k, which=which, tol=tol, v0=start, maxiter=MAX_RESTARTS, **seeded)
    except ArpackNoConvergence as error:
        raise convergence_error(len(error.eigenvalues), k) from None
