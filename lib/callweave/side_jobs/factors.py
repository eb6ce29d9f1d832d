"""The stage of `recommend` that fits the factors: in memory or, if over budget, from disk.

Either way it writes the biases and factors to the tables `users` and `items`, keyed by `node`, and
each user's best items to `chosen`. The algorithms are in `callweave.ratings`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import functions as F
from scipy.sparse import coo_array, csr_array

from callweave.errors import InputError
from callweave.graph.collect import index_nodes
from callweave.graph.nodes import check_distinct, node_of
from callweave.ingest.rules import ACCEPTED
from callweave.linalg.memory import release_free_memory
from callweave.linalg.threads import using_threads
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.runner.workspace import Workspace, budget_gb, exceeded_budget
from callweave.ratings import complete_ratings
from callweave.ratings.completion import Completion
from callweave.ratings.known import as_known_ratings
from callweave.ratings.regression import FactorEstimates
from callweave.ratings.streamed import fit_streamed, on_disk
from callweave.ratings.top_items import best_unseen

# Estimates of the driver's memory that fitting takes.
BYTES_PER_RATING = 90
BYTES_PER_FACTOR = 60  # for each factor of each user or item
BYTES_PER_RECOMMENDATION = 60
BATCHES_PER_BUDGET = 2  # so that one batch of ratings takes at most about half the budget
SIDES = ("user", "item")


@dataclass(frozen=True)
class Fit:
    """The `mean` of the training ratings, and their `lowest` and `highest`."""

    mean: float
    lowest: float
    highest: float


def _load(run: Workspace, found: Findings) -> Fit:
    return Fit(found.metrics["mean"], *found.metrics["bounds"])


@stage(
    "factors",
    "Fitting users and items",
    reads=["rows"],
    writes=["by_node", "user_ids", "item_ids", "users", "items", "chosen"],
    gives=_load,
)
def fit(run: Workspace) -> Findings:
    """Fit a bias and factors to each user and item, and choose each user's best unseen items.

    Ratings that fit the driver's budget are fitted in memory, by the algorithm in the settings.
    Otherwise they are streamed from disk and fitted by alternating least squares.

    Raises:
        InputError: The items' factors alone are over the budget.
    """
    work, seed, settings = run.work, run.settings.seed, run.settings.ratings
    rows = work.read("rows").where(F.col("outcome") == ACCEPTED)
    nodes = (node_of(side, seed).alias(f"{side}_node") for side in SIDES)
    ratings = work.write("by_node", rows.select(*nodes, F.col("rating").cast("float")))
    findings = Findings()
    for side in SIDES:
        ids = rows.select(side).distinct().withColumn("node", node_of(side, seed))
        n_ids, n_nodes = (
            work.write(f"{side}_ids", ids).agg(F.count("*"), F.count_distinct("node")).collect()[0]
        )
        # Fewer distinct nodes than ids would mean that two ids have the same hash.
        check_distinct(n_ids, n_nodes)
        findings.metrics[f"{side}s"] = n_ids
    n_users, n_items = findings.metrics.values()
    item_bytes = n_items * settings.factors * BYTES_PER_FACTOR
    bytes_per_user = (
        settings.factors * BYTES_PER_FACTOR + min(settings.top, n_items) * BYTES_PER_RECOMMENDATION
    )
    needed_gb = (ratings.count() * BYTES_PER_RATING + n_users * bytes_per_user + item_bytes) / 2**30
    findings.metrics |= {
        "ratings_gb": needed_gb,
        "coarsened_to_gb": exceeded_budget(needed_gb, run.settings),
    }
    # `coarsened_to_gb` is set only if the ratings are over the budget.
    if not findings.metrics["coarsened_to_gb"]:
        findings.metrics |= _fit_in_memory(run) | {"algorithm": settings.algorithm}
        return findings
    if item_bytes > run.budget:
        raise InputError(
            f"The factors of {n_items:,} items alone exceed the driver's budget. "
            "Raise driver.memory_gb, or lower ratings.rank."
        )
    findings.metrics |= _fit_from_disk(
        run, times_budget=math.ceil(needed_gb * 2**30 / run.budget)
    ) | {"algorithm": "als"}
    findings.warnings.append(
        f"The ratings need {needed_gb:.3g} GB, and driver.memory_gb is "
        f"{budget_gb(run.settings):.3g}, so they were fitted from disk, by alternating least "
        "squares."
    )
    return findings


def _fit_in_memory(run: Workspace) -> dict[str, Any]:
    """Fit the factors with all the ratings on the driver, store the results, and return metrics."""
    work, settings, threads = run.work, run.settings.ratings, run.settings.driver.threads
    table = work.to_driver("by_node")
    (users, rows), (items, columns) = (index_nodes(table[f"{side}_node"]) for side in SIDES)
    known = as_known_ratings(coo_array((table["rating"].to_numpy(), (rows, columns))))
    # Free the table before fitting, which needs the memory.
    del table, rows, columns
    release_free_memory()
    model = complete_ratings(known, run.settings.seed, threads=threads, **dict(settings))
    work.from_driver("items", _factor_table(items, model.item_biases, model.item_factors))
    with using_threads(threads):
        _store_users(run, model, known, users, items)
    return {"ratings": known.nnz, "mean": model.mean, "bounds": list(model.bounds)}


def _fit_from_disk(run: Workspace, times_budget: int) -> dict[str, Any]:
    """Fit the factors from batches of ratings kept on disk, store the results, and return metrics.

    A batch is a range of rows of the ratings matrix. `times_budget` is how many times the driver's
    budget the whole fit would need, which decides the number of batches.
    """
    work, rng = run.work, np.random.default_rng(run.settings.seed)
    nodes = {side: np.sort(work.to_driver(f"{side}_ids", ["node"])["node"]) for side in SIDES}
    count = BATCHES_PER_BUDGET * times_budget
    with (
        on_disk(_rating_batches(run, nodes, side="user", other="item", count=count)) as by_user,
        on_disk(_rating_batches(run, nodes, side="item", other="user", count=count)) as by_item,
        using_threads(run.settings.driver.threads),
    ):
        scale, users, items = fit_streamed(by_user, by_item, run.settings.ratings, rng)
        n_ratings = 0
        for rows, known in by_user:
            model = Completion.of(scale, FactorEstimates(*(part[rows] for part in users)), items)
            _store_users(run, model, known, nodes["user"][rows], nodes["item"])
            n_ratings += known.nnz
    work.from_driver("items", _factor_table(nodes["item"], model.item_biases, model.item_factors))
    return {"ratings": n_ratings, "mean": model.mean, "bounds": list(model.bounds)}


def _rating_batches(
    run: Workspace, nodes: dict[str, NDArray], side: str, other: str, count: int
) -> Iterator[csr_array]:
    """Yield the ratings matrix as consecutive batches of rows, each small enough for the driver.

    Args:
        run: The workspace that holds the ratings as the table `by_node`.
        nodes: The sorted nodes of all users and of all items, under `user` and `item`.
        side: Which of the two are the rows. They come in order of node.
        other: Which of the two are the columns.
        count: About how many batches to make.
    """
    work, name = run.work, f"by_{side}"
    # Nodes are uniform signed 64-bit hashes, so equal ranges of them make batches of similar size.
    # Rounding may put the highest nodes in an extra batch, numbered `count`.
    band = F.floor((F.col(f"{side}_node") / 2.0**64 + 0.5) * count)
    work.write_parts(name, [work.read("by_node").withColumn("band", band)], "band")
    for part in filter(work.has, (f"{name}/band={number}" for number in range(count + 1))):
        table = work.to_driver(part)
        row_nodes, rows = index_nodes(table[f"{side}_node"])
        columns = np.searchsorted(nodes[other], table[f"{other}_node"]).astype(np.int32)
        shape = len(row_nodes), len(nodes[other])
        yield as_known_ratings(
            coo_array((table["rating"].to_numpy(), (rows, columns)), shape=shape)
        )


def _store_users(
    run: Workspace, model: Completion, known: csr_array, users: NDArray, items: NDArray
) -> None:
    """Append some users' factors to the table `users`, and their best unseen items to `chosen`.

    Args:
        model: The fitted biases and factors of these users and of all items.
        known: These users' ratings. An item that a user has rated is not recommended.
        users: The node of each row of `known`.
        items: The node of each column of `known`.
    """
    run.work.append("users", _factor_table(users, model.user_biases, model.user_factors))
    rows, columns, ranks = best_unseen(
        model.user_factors, model.item_factors, model.item_biases, known, run.settings.ratings.top
    )
    scores = model.predict(rows, columns)
    chosen = {"user_node": users[rows], "item_node": items[columns], "rank": ranks, "score": scores}
    run.work.append("chosen", pa.table(chosen))


def _factor_table(nodes: NDArray, biases: NDArray, factors: NDArray) -> pa.Table:
    """Return a table of users or of items, with each one's `node`, `bias` and list of `factors`."""
    starts = np.arange(len(nodes) + 1) * factors.shape[1]
    lists = pa.ListArray.from_arrays(starts, factors.astype(np.float32).ravel())
    return pa.table({"node": nodes, "bias": biases.astype(float), "factors": lists})
