"""Bring the graph to the driver for the search for circles: whole, or in batches if over budget."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.graph.collect import Matrix
from callweave.linalg.matrices import reordered
from callweave.pipeline.stages.context import Context

BYTES_PER_TIE = 300  # The peak memory of the search for circles, including that for the nodes.
# The batch of nodes with no community: those in small components, or all if `spectral` is not run.
NO_COMMUNITY = -1


def batches(run: Context) -> Iterator[tuple[Matrix, Iterator[pa.Table]]]:
    """Yield the graph in batches that fit the memory budget, to be searched for circles.

    A graph within the budget is one batch. Otherwise a batch is a set of whole communities, and no
    circle can span two batches. If one community is over budget by itself, only its heaviest ties
    are kept.

    Yields:
        A matrix of ties, and an iterator over the rows of `traffic` that may lie between its nodes.
    """
    work = run.work
    if not run.metric("coarsened_to_gb"):
        yield _sort_by_community(run, run.whole_matrix), work.in_batches("traffic")
        return
    max_ties, batch_of = max(int(run.budget / BYTES_PER_TIE), 1), _batch_of_nodes(run)
    for name, batched in (("node_ties", "batched_links"), ("traffic", "batched_traffic")):
        work.write_parts(batched, _within_batches(work.read(name), batch_of), "batch")
    for folder in sorted(work.files.names(work.path("batched_links"))):
        if not folder.startswith("batch="):
            continue
        ties_name, traffic_name = f"batched_links/{folder}", f"batched_traffic/{folder}"
        if (ties := work.read(ties_name)).count() > max_ties:
            # The hash chooses among equal weights, so that the same ties are kept every time.
            heaviest = ties.orderBy(F.desc("weight"), F.xxhash64("u", "v")).limit(max_ties)
            work.write(ties_name := "heaviest_links", heaviest)
        calls = work.in_batches(traffic_name) if work.has(traffic_name) else iter(())
        yield Matrix.of(work.to_driver(ties_name), directed=False), calls


def _sort_by_community(run: Context, matrix: Matrix) -> Matrix:
    """Reorder the matrix so that each community's rows are adjacent, to suit the CPU's cache."""
    labels = run.communities_of(matrix.nodes)
    if labels is None:
        return matrix
    order = np.argsort(labels, kind="stable")
    weights = reordered(matrix.weights, order)
    weights.sort_indices()
    return Matrix(matrix.nodes[order], weights, called=None)


def _batch_of_nodes(run: Context) -> DataFrame | None:
    """Pack the communities, largest first, into batches that fit the memory budget.

    Return each clustered `node` with its `batch`, or None if the run has no communities.
    """
    if not run.work.has("labels"):
        return None
    labels = run.work.read("labels")
    ends = labels.toDF("u", "community").join(run.work.read("node_ties"), "u", "inner")
    sizes = run.work.collect("ties_by_community", ends.groupBy("community").count())
    sizes = sizes.sort_by([("count", "descending"), ("community", "ascending")])
    batch_numbers, batch, ties_in_batch = [], 0, 0
    for ties in sizes["count"].to_pylist():
        if ties_in_batch and (ties_in_batch + ties) * BYTES_PER_TIE > run.budget:
            batch, ties_in_batch = batch + 1, 0
        batch_numbers.append(batch)
        ties_in_batch += ties
    table = pa.table({"community": sizes["community"], "batch": np.array(batch_numbers, np.int64)})
    batches = run.work.from_driver("batch_of_community", table)
    return batches.join(labels, "community", "inner").select("node", "batch")


def _within_batches(pairs: DataFrame, batch_of: DataFrame | None) -> DataFrame:
    """Keep the pairs whose ends `u` and `v` are in the same batch, and add that `batch`.

    `batch_of` has each `node`'s `batch`. Nodes that it lacks go into the batch `NO_COMMUNITY`, as
    do all nodes if it is None.
    """
    if batch_of is None:
        return pairs.withColumn("batch", F.lit(NO_COMMUNITY))
    for end in "uv":
        pairs = batch_of.toDF(end, f"{end}_batch").join(pairs, end, "right")
    batch = F.coalesce("u_batch", F.lit(NO_COMMUNITY)).alias("batch")
    inside = pairs.where(F.col("u_batch").eqNullSafe(F.col("v_batch")))
    return inside.withColumn("batch", batch).drop("u_batch", "v_batch")
