"""The stage of `recommend` that fits the factors: in memory or, past the budget, from disk.

Either way it stores `users` and `items` by `node`, and the `chosen` pairs of them.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import functions as F
from scipy.sparse import coo_array, csr_array

from callweave.errors import InputError
from callweave.graph.collect import numbered
from callweave.graph.nodes import check_distinct, node_of
from callweave.ingest.detect.rules import ACCEPTED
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

BYTES_PER_RATING = 90
BYTES_PER_FACTOR = 60  # of a user or an item
BYTES_PER_RECOMMENDATION = 60
SLABS_PER_BUDGET = 2
SIDES = ("user", "item")


@stage(
    "factors",
    "Fitting users and items",
    reads=["rows"],
    writes=["by_node", "user_ids", "item_ids", "users", "items", "chosen"],
)
def fit(run: Workspace) -> Findings:
    work, seed, settings = run.work, run.settings.seed, run.settings.ratings
    rows = work.read("rows").where(F.col("outcome") == ACCEPTED)
    nodes = (node_of(side, seed).alias(f"{side}_node") for side in SIDES)
    ratings = work.write("by_node", rows.select(*nodes, F.col("rating").cast("float")))
    found = Findings()
    for side in SIDES:
        ids = rows.select(side).distinct().withColumn("node", node_of(side, seed))
        count, distinct = (
            work.write(f"{side}_ids", ids).agg(F.count("*"), F.count_distinct("node")).collect()[0]
        )
        check_distinct(count, distinct)
        found.metrics[f"{side}s"] = count
    users, items = found.metrics.values()
    of_items = items * settings.factors * BYTES_PER_FACTOR
    of_user = (
        settings.factors * BYTES_PER_FACTOR + min(settings.top, items) * BYTES_PER_RECOMMENDATION
    )
    need = (ratings.count() * BYTES_PER_RATING + users * of_user + of_items) / 2**30
    found.metrics |= {"ratings_gb": need, "coarsened_to_gb": exceeded_budget(need, run.settings)}
    if not found.metrics["coarsened_to_gb"]:
        found.metrics |= _in_memory(run) | {"algorithm": settings.algorithm}
        return found
    if of_items > run.budget:
        raise InputError(
            f"The factors of {items:,} items alone exceed the driver's budget. "
            "Raise driver.memory_gb, or lower ratings.rank."
        )
    found.metrics |= _in_slabs(run, math.ceil(need * 2**30 / run.budget)) | {"algorithm": "als"}
    found.warnings.append(
        f"The ratings need {need:.3g} GB, and driver.memory_gb is {budget_gb(run.settings):.3g}, "
        "so they were fitted from disk, by alternating least squares."
    )
    return found


def _in_memory(run: Workspace) -> dict[str, Any]:
    work, settings, threads = run.work, run.settings.ratings, run.settings.driver.threads
    table = work.to_driver("by_node")
    (users, rows), (items, columns) = (numbered(table[f"{side}_node"]) for side in SIDES)
    known = as_known_ratings(coo_array((table["rating"].to_numpy(), (rows, columns))))
    del table, rows, columns
    pa.default_memory_pool().release_unused()
    found = complete_ratings(known, run.settings.seed, threads=threads, **dict(settings))
    work.from_driver("items", _side(items, found.item_biases, found.item_factors))
    with using_threads(threads):
        _store_users(run, found, known, users, items)
    return {"ratings": known.nnz, "mean": found.mean, "bounds": list(found.bounds)}


def _in_slabs(run: Workspace, times_budget: int) -> dict[str, Any]:
    work, rng = run.work, np.random.default_rng(run.settings.seed)
    nodes = {side: np.sort(work.to_driver(f"{side}_ids", ["node"])["node"]) for side in SIDES}
    count = SLABS_PER_BUDGET * times_budget
    with (
        on_disk(_bands(run, nodes, "user", "item", count)) as by_user,
        on_disk(_bands(run, nodes, "item", "user", count)) as by_item,
        using_threads(run.settings.driver.threads),
    ):
        scale, users, items = fit_streamed(by_user, by_item, run.settings.ratings, rng)
        ratings = 0
        for rows, known in by_user:
            found = Completion.of(scale, FactorEstimates(*(part[rows] for part in users)), items)
            _store_users(run, found, known, nodes["user"][rows], nodes["item"])
            ratings += known.nnz
    work.from_driver("items", _side(nodes["item"], found.item_biases, found.item_factors))
    return {"ratings": ratings, "mean": found.mean, "bounds": list(found.bounds)}


def _bands(
    run: Workspace, nodes: dict[str, NDArray], side: str, other: str, count: int
) -> Iterator[csr_array]:
    """The matrix with a row for each of one side, in order of node, as about so many bands."""
    work, name = run.work, f"by_{side}"
    band = F.floor((F.col(f"{side}_node") / 2.0**64 + 0.5) * count)  # nodes are uniform hashes
    work.write_parts(name, work.read("by_node").withColumn("band", band), "band")
    for part in filter(work.has, (f"{name}/band={number}" for number in range(count + 1))):
        table = work.to_driver(part)
        own, rows = numbered(table[f"{side}_node"])
        columns = np.searchsorted(nodes[other], table[f"{other}_node"]).astype(np.int32)
        shape = len(own), len(nodes[other])
        yield as_known_ratings(coo_array((table["rating"].to_numpy(), (rows, columns)), shape))


def _store_users(
    run: Workspace, found: Completion, known: csr_array, users: NDArray, items: NDArray
) -> None:
    """Add some users to `users`, and their best unseen items to `chosen`."""
    run.work.append("users", _side(users, found.user_biases, found.user_factors))
    rows, columns, ranks = best_unseen(
        found.user_factors, found.item_factors, found.item_biases, known, run.settings.ratings.top
    )
    scores = found.predict(rows, columns)
    chosen = {"user_node": users[rows], "item_node": items[columns], "rank": ranks, "score": scores}
    run.work.append("chosen", pa.table(chosen))


def _side(nodes: NDArray, biases: NDArray, factors: NDArray) -> pa.Table:
    starts = np.arange(len(nodes) + 1) * factors.shape[1]
    lists = pa.ListArray.from_arrays(starts, factors.astype(np.float32).ravel())
    return pa.table({"node": nodes, "bias": biases.astype(float), "factors": lists})
