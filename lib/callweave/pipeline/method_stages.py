"""The stages on the driver: each method, from the matrix to its tables."""

import warnings
from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import SparkSession
from pyspark.sql import functions as F
from scipy.sparse.csgraph import connected_components

from callweave.graph.collect import Matrix
from callweave.graph.nodes import node_of
from callweave.linalg.threads import using_machines
from callweave.methods.autopart import autopart
from callweave.methods.spectral import spectral_communities
from callweave.methods.spoken import spoken
from callweave.pipeline import inheritance, past_budget
from callweave.pipeline.context import Context
from callweave.pipeline.manifest import Findings

LEAST_OF_A_SPOKE = 0.5  # must remain for its id to pass on; spokes overlap by chance
PLOTTED_ENDS = 500
PLOTTED_SAMPLE = 2000


def spectral(run: Context) -> Findings:
    settings, matrix = run.settings, _matrix(run)
    wanted, notes = _communities_to_ask_for(run, matrix)
    elsewhere = partial(_on_executors, run.work.spark) if settings.driver.share_splits else None
    with warnings.catch_warnings(record=True) as caught, using_machines(elsewhere):
        warnings.simplefilter("always", UserWarning)
        found = spectral_communities(
            matrix.weights,
            wanted,
            settings.seed,
            start=inheritance.by_row(inheritance.earlier_members(run, "assignments"), matrix.nodes),
            start_paths=inheritance.earlier_paths(run),
            in_core=_in_core(run, matrix) if settings.spectral.set_aside_cores else None,
            threads=settings.driver.threads,
            **dict(settings.spectral),
        )
    labels = found.labels.astype(np.int64)
    run.work.from_driver("labels", pa.table({"node": matrix.nodes, "community": labels}))
    paths = past_budget.refine(run, found.paths) if run.metric("coarsened_to_gb") else found.paths
    run.work.from_driver("paths", pa.table({"path": pa.array(paths, pa.list_(pa.int32()))}))
    notes += [str(w.message) for w in caught if w.category is UserWarning]
    return Findings(warnings=notes)


def spokes(run: Context) -> Findings:
    settings, matrix = run.settings, _matrix(run, "tight_skeleton")
    nodes, earlier = matrix.nodes, inheritance.earlier_members(run, "spokes")
    found = spoken(
        matrix.weights,
        settings.seed,
        start=inheritance.as_groups(earlier, nodes),
        threads=settings.driver.threads,
        **dict(settings.spoken),
    )
    sizes = np.array([len(group) for group in found.groups], np.int64)
    joined, numbers = (
        nodes[_joined(found.groups, np.int64)],
        np.repeat(range(len(sizes)), sizes).astype(int),
    )
    ids, unused = inheritance.lasting_ids(
        earlier, (joined, numbers), run.first_ids["spoke"], LEAST_OF_A_SPOKE
    )
    groups = pa.table(
        {
            "spoke": ids,
            "kind": pa.array(found.kinds, pa.string()),
            "size": sizes,
            "density": np.array(found.densities, float),
            "conductance": np.array(found.conductances, float),
        }
    )
    run.work.from_driver("spoke_groups", groups)
    members = {
        "node": joined,
        "spoke": ids[numbers],
        "score": _joined(found.scores, np.float64),
        "kind": groups["kind"].take(numbers),
        "side": _joined(found.sides, np.int32),
    }
    run.write_with_ids("spokes", pa.table(members))
    rows = _rows_to_plot(found.vectors)
    vectors = pa.array(found.vectors[rows].tolist(), pa.list_(pa.float32()))
    run.write_with_ids("spoke_vectors", pa.table({"node": nodes[rows], "vector": vectors}))
    tables = ["spokes", "spoke_groups", "spoke_vectors"]
    return Findings(tables, {"spokes": len(ids)}, next_ids={"spoke": unused})


def blocks(run: Context) -> Findings:
    settings, matrix, work = run.settings, _matrix(run), run.work
    links = matrix.weights if matrix.called is None else matrix.called
    earlier = inheritance.earlier_members(run, "blocks")
    found = autopart(
        links,
        settings.seed,
        start=inheritance.by_row(earlier, matrix.nodes),
        threads=settings.driver.threads,
        **dict(settings.autopart),
    )
    ids, unused = inheritance.lasting_ids(
        earlier, (matrix.nodes, found.labels), run.first_ids["block"]
    )
    run.write_with_ids("blocks", pa.table({"node": matrix.nodes, "block": ids[found.labels]}))
    a, b = np.nonzero(ids[:, None] < ids)
    distances = pa.table({"block_a": ids[a], "block_b": ids[b], "distance": found.distances[a, b]})
    work.from_driver("block_distances", distances)
    u, v = matrix.nodes[found.outliers.edges.T]
    outliers = work.from_driver("outliers", pa.table({"u": u, "v": v, "bits": found.outliers.bits}))
    outliers = run.with_ids(run.with_ids(outliers, "v", "dst"), "u", "src")
    if matrix.called is None:  # spelled as in `ties`
        ends = F.least("src", "dst").alias("src"), F.greatest("src", "dst").alias("dst")
        outliers = outliers.select(*ends, "bits")
    ranked = outliers.repartition(1).sortWithinPartitions(F.desc("bits"), "src", "dst")
    work.write("outlier_edges", ranked)
    metrics = {
        "blocks": len(found.distances),
        "bits": found.bits,
        "bits_as_one_block": found.bits_as_one_block,
    }
    return Findings(
        ["blocks", "block_distances", "outlier_edges"], metrics, next_ids={"block": unused}
    )


def _matrix(run: Context, skeleton: str = "skeleton") -> Matrix:
    return past_budget.skeleton(run, skeleton) if run.metric("coarsened_to_gb") else run.matrix


def _on_executors(spark: SparkSession, function: Callable[[Any], Any], items: list) -> list:
    """Items come longest first, so they are dealt out in turn."""
    hands = min(len(items), 2 * spark.sparkContext.defaultParallelism)
    dealt = [list(enumerate(items))[hand::hands] for hand in range(hands)]
    done = spark.sparkContext.parallelize(dealt, hands).flatMap(
        lambda hand: [(number, function(item)) for number, item in hand]
    )
    return [result for _, result in sorted(done.collect(), key=itemgetter(0))]


def _communities_to_ask_for(run: Context, matrix: Matrix) -> tuple[int | None, list[str]]:
    """`clusters` counts the small components too, if that leaves enough for the matrix."""
    wanted, small = run.settings.clusters, run.metric("small_components")
    if wanted is None or small == 0:
        return wanted, []
    if wanted - small >= max(connected_components(matrix.weights, directed=False)[0], 1):
        return wanted - small, []
    return wanted, [
        f"{small:,} small components are communities of their own, beside the {wanted:,} asked for."
    ]


def _in_core(run: Context, matrix: Matrix) -> NDArray[np.bool_]:
    members = run.work.read("cores").select(node_of("id", run.settings.seed).alias("node"))
    return np.isin(matrix.nodes, run.work.collect("core_nodes", members)["node"].to_numpy())


def _rows_to_plot(vectors: NDArray) -> NDArray:
    """The ends of the spokes, and a sample: rows are in order of hash, so the first will do."""
    ends = [np.argsort(-np.abs(vector), kind="stable")[:PLOTTED_ENDS] for vector in vectors.T]
    return np.unique(_joined([np.arange(min(PLOTTED_SAMPLE, len(vectors))), *ends], np.int64))


def _joined(arrays: list[NDArray], dtype: Any) -> NDArray:
    return np.concatenate([np.empty(0, dtype), *arrays])
