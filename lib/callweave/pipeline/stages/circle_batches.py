"""Bring the graph to the driver for circles: whole, or past the budget in batches."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.graph.collect import Matrix
from callweave.linalg.matrices import reordered
from callweave.pipeline.stages.context import Context

BYTES_PER_TIE = 300  # the peak of the search for circles, nodes included
NO_COMMUNITY = -1  # of small components, and of everyone if `spectral` is not among the methods


def batches(run: Context) -> Iterator[tuple[Matrix, Iterator[pa.Table]]]:
    """Yield matrices of ties, each with the rows of `traffic` that may lie within it.

    No circle spans two batches. Of a community that is past the budget by itself, only the heaviest
    ties are searched.
    """
    work = run.work
    if not run.metric("coarsened_to_gb"):
        yield _by_community(run, run.whole_matrix), work.in_batches("traffic")
        return
    most_ties, batch_of = max(int(run.budget / BYTES_PER_TIE), 1), _batch_of_nodes(run)
    for name in ("links", "traffic"):
        work.write_parts(f"batched_{name}", _within_batches(work.read(name), batch_of), "batch")
    for folder in sorted(work.files.names(work.path("batched_links"))):
        if not folder.startswith("batch="):
            continue
        links, traffic = f"batched_links/{folder}", f"batched_traffic/{folder}"
        if (ties := work.read(links)).count() > most_ties:
            heaviest = ties.orderBy(F.desc("weight"), F.xxhash64("u", "v")).limit(most_ties)
            work.write(links := "heaviest_links", heaviest)
        calls = work.in_batches(traffic) if work.has(traffic) else iter(())
        yield Matrix.of(work.to_driver(links), directed=False), calls


def _by_community(run: Context, matrix: Matrix) -> Matrix:
    """Put each community's members in adjacent rows, where the search stays in the cache."""
    labels = run.communities_of(matrix.nodes)
    if labels is None:
        return matrix
    order = np.argsort(labels, kind="stable")
    weights = reordered(matrix.weights, order)
    weights.sort_indices()
    return Matrix(matrix.nodes[order], weights, None)


def _batch_of_nodes(run: Context) -> DataFrame | None:
    """Pack the communities, largest first, into batches that fit. Return `node` and `batch`."""
    if not run.work.has("labels"):
        return None
    labels = run.work.read("labels")
    ends = labels.toDF("u", "community").join(run.work.read("links"), "u", "inner")
    sizes = run.work.collect("ties_by_community", ends.groupBy("community").count())
    sizes = sizes.sort_by([("count", "descending"), ("community", "ascending")])
    numbers, batch, filled = [], 0, 0
    for ties in sizes["count"].to_pylist():
        if filled and (filled + ties) * BYTES_PER_TIE > run.budget:
            batch, filled = batch + 1, 0
        numbers.append(batch)
        filled += ties
    table = pa.table({"community": sizes["community"], "batch": np.array(numbers, np.int64)})
    batches = run.work.from_driver("batch_of_community", table)
    return batches.join(labels, "community", "inner").select("node", "batch")


def _within_batches(pairs: DataFrame, batch_of: DataFrame | None) -> DataFrame:
    if batch_of is None:
        return pairs.withColumn("batch", F.lit(NO_COMMUNITY))
    for end in "uv":
        pairs = batch_of.toDF(end, f"{end}_batch").join(pairs, end, "right")
    batch = F.coalesce("u_batch", F.lit(NO_COMMUNITY)).alias("batch")
    inside = pairs.where(F.col("u_batch").eqNullSafe(F.col("v_batch")))
    return inside.withColumn("batch", batch).drop("u_batch", "v_batch")
