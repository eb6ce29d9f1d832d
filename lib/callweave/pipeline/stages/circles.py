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

SIMILAR_HOURS_NOTE = (
    "The hours of calls differ too little between ties to tell households from workplaces, so "
    "every circle's kind is `social`."
)


@stage(
    "circles",
    "Finding households and workplaces",
    reads=["node_ties", "traffic", "nodes", "excluded", "labels"],
    writes=["circles", "circle_groups", "circle_members"],
)
def circles(run: Context) -> Findings:
    """Find the circles, such as households and workplaces, and write their tables.

    A circle that is similar enough to one of the previous run keeps its id.
    """
    previous, layers = _previous_circles(run), []
    with using_threads(run.settings.driver.threads):
        for matrix, traffic in circle_batches.batches(run):
            layers += _find_circles_in_batch(run, matrix, traffic, previous)
    found = Memberships.joined(layers, run.settings.circles.min_size)
    previous_members = previous["node"].to_numpy(), previous["circle"].to_numpy()
    ids = ids_of_similar(
        Overlap.of(previous_members, (found.nodes, found.circles)), run.first_ids["circle"]
    )
    _write_tables(run, found, ids)
    circles_by_kind = np.bincount(found.kinds[found.kinds != NO_KIND], minlength=len(hours.KINDS))
    metrics = {
        "circles": len(ids),
        "circle_members": len(np.unique(found.nodes)),
        "circle_kinds": dict(zip(hours.KINDS, circles_by_kind.tolist(), strict=True)),
    }
    # If every circle is social, the calls had times but those did not tell the kinds apart.
    quality = (
        {"circle_hours": SIMILAR_HOURS_NOTE}
        if 0 < circles_by_kind[hours.SOCIAL] == len(ids)
        else {}
    )
    next_id = first_unused(ids, run.first_ids["circle"])
    return Findings(
        tables=["circles", "circle_groups"],
        metrics=metrics,
        quality=quality,
        next_ids={"circle": next_id},
    )


def _find_circles_in_batch(
    run: Context, matrix: Matrix, traffic: Iterable[pa.Table], previous: pa.Table
) -> list[Memberships]:
    """Find the circles in one batch of the graph.

    Circles overlap because they come in layers, each a separate grouping of the same nodes. If the
    hours of calls tell kinds of tie apart, there is a layer for each kind: home, work and social.
    Otherwise the layers differ by density alone.

    Args:
        run: The run's context.
        matrix: The batch's ties.
        traffic: The rows of the table `traffic`, with the calls and hours of each edge.
        previous: The `node`, `circle` and `kind` of the previous run's memberships.

    Returns:
        The memberships of each layer, with nodes given by their hashes.
    """
    if not matrix.weights.nnz:
        return []
    graph = tie_graph(matrix.weights, run.settings.circles.max_size, run.settings.seed)
    edges, calls, hour_masks = _gather_calls(graph, matrix.nodes, traffic)
    ties = Pairs(graph.first, graph.second, graph.calls)
    if run.settings.ties.weight == "listed":  # An edge list's weights are used as its calls.
        edges = ties
    else:
        graph = replace(graph, calls=calls)
    has_times = hours.has_times(hour_masks)
    if has_times and (profiles := hours.fit_profiles(hour_masks, calls)):
        kind_probabilities = profiles.probabilities(hour_masks, calls)
        was_inside = _shared_previous_circle(graph, matrix.nodes, previous)
        layers = list(enumerate(layers_by_kind(graph, kind_probabilities, was_inside)))
    else:
        layers = [
            (hours.SOCIAL if has_times else NO_KIND, labels) for labels in layers_by_density(graph)
        ]
    found = (Memberships.of_layer(labels, kind, ties, edges) for kind, labels in layers)
    return [layer._replace(nodes=matrix.nodes[layer.nodes]) for layer in found]


def _gather_calls(
    graph: TieGraph, nodes: NDArray, traffic: Iterable[pa.Table]
) -> tuple[Pairs, NDArray, NDArray]:
    """Read the calls between a graph's nodes from `traffic`, and line them up with its ties.

    Args:
        graph: The ties, whose ends are row numbers.
        nodes: The node hash of each row.
        traffic: The table `traffic` in portions. Edges with an end outside `nodes` are ignored.

    Returns:
        Every edge between the nodes, whether a tie or not, with its calls; the calls of each tie;
        and for each tie a row of bit masks, with a bit for each hour of the week that had a call.
    """
    n_ties = len(graph.first)
    # Ties are numbered from 1. An edge that is not a tie looks up 0, a slot that is then dropped.
    tie_numbers = csr_array(
        (np.arange(1, n_ties + 1), (graph.first, graph.second)), (graph.nodes,) * 2
    )
    calls, hour_masks = (
        np.zeros(n_ties + 1, np.int64),
        np.zeros((n_ties + 1, hours.WORDS), np.int64),
    )
    edges = [Pairs(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.int64))]
    for rows in traffic:
        ends = _rows_of(pa.chunked_array(rows["u"].chunks + rows["v"].chunks), nodes).reshape(2, -1)
        first, second = ends.min(axis=0), ends.max(axis=0)
        # An end outside `nodes` has row -1, which makes `first` negative.
        if not len(kept := np.flatnonzero(first >= 0)):
            continue
        edges.append(Pairs(first[kept], second[kept], rows["calls"].to_numpy()[kept]))
        ties = tie_numbers[first[kept], second[kept]]
        calls[ties] = edges[-1].calls
        for word, name in enumerate(HOUR_COLUMNS):
            hour_masks[ties, word] = rows[name].to_numpy()[kept]
    return Pairs(*map(np.concatenate, zip(*edges, strict=True))), calls[1:], hour_masks[1:]


def _rows_of(wanted: pa.ChunkedArray, nodes: NDArray) -> NDArray[np.int32]:
    """Return the position in `nodes` of each wanted node, or -1 where it is absent."""
    return pc.index_in(wanted, pa.array(nodes)).fill_null(-1).to_numpy()


def _previous_circles(run: Context) -> pa.Table:
    """Return the `node`, `circle` and `kind` of each membership in the run whose ids are kept.

    The table is empty if there is no such run. If that run only supplies ids and is not the
    previous period, `kind` is null, so that its circles do not influence the search.
    """
    if not (run.id_source and run.inherits("circles")):
        return pa.schema(
            {"node": pa.int64(), "circle": pa.int64(), "kind": pa.string()}
        ).empty_table()
    tables = run.id_source.tables
    rows = tables.read("circle_groups").join(tables.read("circles"), "circle", "inner")
    node = node_of("id", run.settings.seed).alias("node")
    previous = run.work.collect("earlier_circles", rows.select(node, "circle", "kind"))
    return (
        previous
        if run.previous
        else previous.set_column(2, "kind", pa.nulls(len(previous), pa.string()))
    )


def _shared_previous_circle(
    graph: TieGraph, nodes: NDArray, previous: pa.Table
) -> NDArray[np.bool_]:
    """Return whether the two ends of each tie were in the same circle in the previous run.

    The result has a row for each kind of circle (home, work, social) and a column for each tie.
    The search favours those ties. `nodes` has the hash of each of the graph's rows, and `previous`
    has the `node`, `circle` and `kind` of the previous run's memberships.
    """
    was_inside = []
    for kind in hours.KINDS:
        members = previous.filter(pc.equal(previous["kind"], kind))
        rows, circle = _rows_of(members["node"], nodes), np.full(len(nodes) + 1, -1)
        # Members who are not in this graph have row -1, and land in the spare last entry.
        # A member of several circles of this kind is counted in the one with the highest id.
        np.maximum.at(circle, rows, members["circle"].to_numpy())
        was_inside.append(
            (circle[graph.first] == circle[graph.second]) & (circle[graph.first] >= 0)
        )
    return np.array(was_inside)


def _calls_by_node(run: Context) -> DataFrame:
    """Return the table `nodes` with `all_calls`, the divisor of a member's `share` in a circle.

    It counts the calls made and received, less those with excluded numbers. In a weighted edge list
    it is the total weight of the node's ties.
    """
    work, node = run.work, F.col("this").alias("node")
    if run.settings.ties.weight == "listed":  # The weights come from an edge list.
        arcs = both_ways(work.read("node_ties"), "u", "v", "weight")
        total = exact_sum(F.col("weight").cast("double"), decimals=16).alias("all_calls")
        return work.read("nodes").join(arcs.groupBy(node).agg(total), "node")
    excluded = work.read("excluded").select(node_of("id", run.settings.seed).alias("other"))
    arcs = excluded.join(both_ways(work.read("traffic"), "u", "v", "calls"), "other")
    rows = work.read("nodes").join(
        arcs.groupBy(node).agg(F.sum("calls").alias("left_out")), "node", "left"
    )
    calls = F.col("calls_made") + F.col("calls_received") - F.coalesce("left_out", F.lit(0))
    return rows.withColumn("all_calls", calls)


def _write_tables(run: Context, found: Memberships, ids: NDArray) -> None:
    """Write `circles`, with a row for each membership, and `circle_groups`, with one per circle.

    The working table `circle_members` has the memberships by node, for the stage `features`. `ids`
    has the id of each circle.
    """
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
    if "subscribers" in run.listings:  # Count each circle's members on the operator's own network.
        on_net_nodes = work.to_driver("nodes", ["node"], pc.field("on_net"))["node"].to_numpy()
        is_on_net = _rows_of(pa.chunked_array([found.nodes]), on_net_nodes) >= 0
        on_net = pa.array(np.bincount(found.circles[is_on_net], minlength=len(ids)))
    groups = {
        "circle": ids,
        "size": sizes,
        "on_net": on_net,
        "density": found.densities,
        "kind": kinds,
    }
    work.from_driver("circle_groups", pa.table(groups).sort_by("circle"))
