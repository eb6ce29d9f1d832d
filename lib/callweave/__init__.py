"""Find communities of subscribers in a telecom operator's call logs.

`run` carries out the whole job, and `open_run` reads its results. The other functions apply one
method to a SciPy sparse matrix. The names in `__all__` are the whole public Python interface.
Each is imported on first use, so importing the package is quick and needs neither Spark nor Java.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from callweave.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from callweave.linalg.eigen import top_eigenvectors
    from callweave.linalg.svd import truncated_svd
    from callweave.methods.autopart import autopart
    from callweave.methods.circles import circles
    from callweave.methods.spectral import spectral_communities
    from callweave.methods.spoken import spoken
    from callweave.pipeline.job import run
    from callweave.ratings import complete_ratings
    from callweave.results.run import open_run

__version__ = "0.3.0"
__all__ = [
    "ConvergenceError",
    "InputError",
    "autopart",
    "circles",
    "complete_ratings",
    "open_run",
    "run",
    "spectral_communities",
    "spoken",
    "top_eigenvectors",
    "truncated_svd",
]

_MODULE_OF_NAME = {
    "autopart": "methods.autopart",
    "circles": "methods.circles",
    "complete_ratings": "ratings",
    "open_run": "results.run",
    "run": "pipeline.job",
    "spectral_communities": "methods.spectral",
    "spoken": "methods.spoken",
    "top_eigenvectors": "linalg.eigen",
    "truncated_svd": "linalg.svd",
}


def __getattr__(name: str) -> Any:
    """Import a public function from its module when it is first used (PEP 562)."""
    if name not in _MODULE_OF_NAME:
        raise AttributeError(f"module 'callweave' has no attribute {name!r}")
    return getattr(import_module(f"callweave.{_MODULE_OF_NAME[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
