"""Tell whether a job's matrix is over the memory budget, and whether stored results still apply."""

from collections.abc import Mapping
from typing import Any

from callweave.graph.collect import bytes_needed
from callweave.pipeline.runner.workspace import exceeded_budget
from callweave.settings.tree import Settings


def coarsening_budget_gb(metrics: Mapping[str, Any], settings: Settings) -> float | None:
    """Return the memory budget in GB if the matrix exceeds it and must be coarsened, else None.

    The matrix's size is taken from the metrics: `ratings_gb` for a matrix of ratings, and otherwise
    `matrix_nodes` and `matrix_ties`.
    """
    if "ratings_gb" in metrics:
        return exceeded_budget(metrics["ratings_gb"], settings)
    need = bytes_needed(metrics["matrix_nodes"], metrics["matrix_ties"])
    return exceeded_budget(float(need) / 2**30, settings)


def matches_budget(settings: Settings, metrics: Mapping[str, Any]) -> bool:
    """Return whether the results with these metrics are what the present memory budget would give.

    The budget is not part of a run's fingerprint, because it changes the tables only when the
    matrix exceeds it. So this is checked before a finished stage or run is reused.
    """
    if "coarsened_to_gb" not in metrics:  # These results do not record a dependence on the budget.
        return True
    return metrics["coarsened_to_gb"] == coarsening_budget_gb(metrics, settings)
