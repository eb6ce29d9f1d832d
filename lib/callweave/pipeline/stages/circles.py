"""The stage that finds circles, and writes `circles` and `circle_groups`."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csr_array

from callweave.engines.portable.arithmetic import exact_sum
from callweave.graph.collect import Matrix
from callweave.graph.nodes import both_ways, node_of
from callweave.graph.traffic import HOUR_COLUMNS
from callweave.linalg.threads import using_threads
from callweave.methods.circles import hours, tie_graph
from callweave.methods.circles.layers import TieGraph, layers_by_density, layers_by_kind
from callweave.methods.circles.memberships import NO_KIND, Memberships, Pairs
from callweave.methods.lineage import Overlap, ids_of_similar
from callweave.pipeline.runner.manifest import Findings
from callweave.pipeline.runner.stage import stage
from callweave.pipeline.stages import circle_batches
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.inheritance import first_unused

ALIKE = (
    "The hours of calls differ too little between ties to tell households from workplaces, so "
    "every circle's kind is `social`."
)


@stage(
    "circles",
    "Finding households and workplaces",
    reads=["links", "traffic", "nodes", "excluded", "labels"],
    writes=["circles", "circle_groups", "circle_members"],
)
def circles(run: Context) -> Findings:
    earlier, parts = _earlier_circles(run), []
    with using_threads(run.settings.driver.threads):
        for matrix, traffic in circle_batches.batches(run):
            parts += _circles_in(run, matrix, traffic, earlier)
    found = Memberships.joined(parts, run.settings.circles.min_size)
    then = earlier["node"].to_numpy(), earlier["circle"].to_numpy()
    ids = ids_of_similar(Overlap.of(then, (found.nodes, found.circles)), run.first_ids["circle"])
    _write_tables(run, found, ids)
    counts = np.bincount(found.kinds[found.kinds != NO_KIND], minlength=len(hours.KINDS))
    metrics = {
        "circles": len(ids),
        "circle_members": len(np.unique(found.nodes)),
        "circle_kinds": dict(zip(hours.KINDS, counts.tolist(), strict=True)),
    }
    quality = {"circle_hours": ALIKE} if 0 < counts[hours.SOCIAL] == len(ids) else {}
    unused = first_unused(ids, run.first_ids["circle"])
    return Findings(
        ["circles", "circle_groups"], metrics, quality=quality, next_ids={"circle": unused}
    )


def _circles_in(
    run: Context, matrix: Matrix, traffic: Iterable[pa.Table], earlier: pa.Table
) -> list[Memberships]:
    if not matrix.weights.nnz:
        return []
    graph = tie_graph(matrix.weights, run.settings.circles.max_size, run.settings.seed)
    edges, calls, week = _calls_along(graph, matrix.nodes, traffic)
    ties = Pairs(graph.first, graph.second, graph.calls)
    if run.settings.ties.weight == "listed":  # the weights stand for the calls
        edges = ties
    else:
        graph = replace(graph, calls=calls)
    has_times = hours.has_times(week)
    if has_times and (profiles := hours.fit_profiles(week, calls)):
        chances, was_inside = (
            profiles.chances(week, calls),
            _was_inside(graph, matrix.nodes, earlier),
        )
        layers = list(enumerate(layers_by_kind(graph, chances, was_inside)))
    else:
        layers = [
            (hours.SOCIAL if has_times else NO_KIND, labels) for labels in layers_by_density(graph)
        ]
    found = (Memberships.of_layer(labels, kind, ties, edges) for kind, labels in layers)
    return [layer._replace(nodes=matrix.nodes[layer.nodes]) for layer in found]


def _calls_along(
    graph: TieGraph, nodes: NDArray, traffic: Iterable[pa.Table]
) -> tuple[Pairs, NDArray, NDArray]:
    """Return every edge between the graph's nodes, and each tie's calls and hours of the week."""
    count = len(graph.first)
    # Ties are numbered from 1, so that 0 is an edge that is no tie.
    numbers = csr_array((np.arange(1, count + 1), (graph.first, graph.second)), (graph.nodes,) * 2)
    calls, week = np.zeros(count + 1, np.int64), np.zeros((count + 1, hours.WORDS), np.int64)
    edges = [Pairs(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.int64))]
    for rows in traffic:
        ends = _rows_of(pa.chunked_array(rows["u"].chunks + rows["v"].chunks), nodes).reshape(2, -1)
        first, second = ends.min(axis=0), ends.max(axis=0)
        if not len(kept := np.flatnonzero(first >= 0)):
            continue
        edges.append(Pairs(first[kept], second[kept], rows["calls"].to_numpy()[kept]))
        ties = numbers[first[kept], second[kept]]
        calls[ties] = edges[-1].calls
        for word, name in enumerate(HOUR_COLUMNS):
            week[ties, word] = rows[name].to_numpy()[kept]
    return Pairs(*map(np.concatenate, zip(*edges, strict=True))), calls[1:], week[1:]


def _rows_of(wanted: pa.ChunkedArray, nodes: NDArray) -> NDArray[np.int32]:
    """The position of each among the nodes, or -1."""
    return pc.index_in(wanted, pa.array(nodes)).fill_null(-1).to_numpy()


def _earlier_circles(run: Context) -> pa.Table:
    """The `node`, `circle` and `kind` of the memberships whose ids may pass on."""
    if not (run.namesake and run.inherits("circles")):
        return pa.schema(
            {"node": pa.int64(), "circle": pa.int64(), "kind": pa.string()}
        ).empty_table()
    tables = run.namesake.tables
    rows = tables.read("circle_groups").join(tables.read("circles"), "circle", "inner")
    node = node_of("id", run.settings.seed).alias("node")
    earlier = run.work.collect("earlier_circles", rows.select(node, "circle", "kind"))
    return (
        earlier
        if run.previous
        else earlier.set_column(2, "kind", pa.nulls(len(earlier), pa.string()))
    )


def _was_inside(graph: TieGraph, nodes: NDArray, earlier: pa.Table) -> NDArray[np.bool_]:
    """For each kind and each tie, whether both ends were in one circle of that kind."""
    was_inside = []
    for kind in hours.KINDS:
        members = earlier.filter(pc.equal(earlier["kind"], kind))
        rows, circle = _rows_of(members["node"], nodes), np.full(len(nodes) + 1, -1)
        np.maximum.at(circle, rows, members["circle"].to_numpy())  # the absent go to the last place
        was_inside.append(
            (circle[graph.first] == circle[graph.second]) & (circle[graph.first] >= 0)
        )
    return np.array(was_inside)


def _calls_by_node(run: Context) -> DataFrame:
    """Return each `node`'s `id` and `all_calls`, but for those with excluded numbers."""
    work, own = run.work, F.col("this").alias("node")
    if run.settings.ties.weight == "listed":
        arcs = both_ways(work.read("links"), "u", "v", "weight")
        total = exact_sum(F.col("weight").cast("double"), 16).alias("all_calls")
        return work.read("nodes").join(arcs.groupBy(own).agg(total), "node")
    excluded = work.read("excluded").select(node_of("id", run.settings.seed).alias("other"))
    arcs = excluded.join(both_ways(work.read("traffic"), "u", "v", "calls"), "other")
    rows = work.read("nodes").join(
        arcs.groupBy(own).agg(F.sum("calls").alias("left_out")), "node", "left"
    )
    calls = F.col("calls_made") + F.col("calls_received") - F.coalesce("left_out", F.lit(0))
    return rows.withColumn("all_calls", calls)


def _write_tables(run: Context, found: Memberships, ids: NDArray) -> None:
    work, sizes = run.work, found.sizes
    kinds = pa.array(hours.KINDS).take(pa.array(found.kinds, mask=found.kinds == NO_KIND))
    members = {
        "node": found.nodes,
        "circle": ids[found.circles],
        "calls_inside": found.calls_inside,
        "is_leader": found.is_leader,
        "size": sizes[found.circles],
        "kind": kinds.take(found.circles),
    }
    rows = _calls_by_node(run).join(work.from_driver("circle_members", pa.table(members)), "node")
    share = F.least(F.col("calls_inside") / F.col("all_calls"), F.lit(1.0))
    work.write_sorted(
        "circles", rows.select("id", "circle", share.alias("share"), "is_leader"), "id"
    )
    on_net = pa.nulls(len(ids), pa.int64())
    if "subscribers" in run.listings:
        own = work.to_driver("nodes", ["node"], pc.field("on_net"))["node"].to_numpy()
        is_own = _rows_of(pa.chunked_array([found.nodes]), own) >= 0
        on_net = pa.array(np.bincount(found.circles[is_own], minlength=len(ids)))
    groups = {
        "circle": ids,
        "size": sizes,
        "on_net": on_net,
        "density": found.densities,
        "kind": kinds,
    }
    work.from_driver("circle_groups", pa.table(groups).sort_by("circle"))
