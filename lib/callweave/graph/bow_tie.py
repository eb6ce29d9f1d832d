"""The bow-tie decomposition of a directed graph (Broder et al., 2000), on the driver or the engine.

The paper's tubes are counted among the tendrils.
"""

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from callweave.engines.portable.frames import with_match_flag
from callweave.engines.tables import Tables
from callweave.errors import InputError
from callweave.graph.collect import index_nodes
from callweave.graph.components import Components
from callweave.graph.nodes import both_ways

# In order: the largest strongly connected component, the nodes that reach it, the nodes that it
# reaches, the rest of its weakly connected component, and all other nodes.
PARTS = ("centre", "in", "out", "tendrils", "apart")
MAX_SEARCH_STEPS = 1000  # steps of one breadth-first search on the engine
MAX_PIVOTS = 8  # strongly connected components that the engine tries in search of the largest


def bow_tie_on_driver(arcs: pa.Table) -> pa.Table:
    """Assign each node of a directed graph to its part of the bow-tie, in memory.

    Args:
        arcs: The directed edges, from the node `src` to the node `dst`.

    Returns:
        Each `node` with its `part`, which is one of `PARTS`.
    """
    nodes, rows, columns = index_nodes(arcs["src"], arcs["dst"])
    graph = csr_array((np.ones(len(rows), bool), (rows, columns)), (len(nodes),) * 2)
    part = np.full(len(nodes), PARTS.index("apart"))
    if len(nodes):
        strong_labels = connected_components(graph, connection="strong")[1]
        # The pivot is a node of the largest strongly connected component.
        pivot = np.bincount(strong_labels)[strong_labels].argmax()
        # Each search overwrites some of the labels of those before it, so the widest comes first.
        for name, adjacency in (("tendrils", graph + graph.T), ("out", graph), ("in", graph.T)):
            part[breadth_first_order(adjacency, pivot, return_predecessors=False)] = PARTS.index(
                name
            )
        part[strong_labels == strong_labels[pivot]] = PARTS.index("centre")
    return pa.table({"node": nodes, "part": pa.array(PARTS).take(part)})


def bow_tie_on_engine(arcs: DataFrame, work: Tables, components: Components) -> DataFrame:
    """Assign each node of a directed graph to its part of the bow-tie, on the engine.

    Args:
        arcs: The directed edges, from the node `src` to the node `dst`. They are read many times,
            so they should be a stored table.
        components: Finds connected components.

    Returns:
        Each `node` with its `part`, which is one of `PARTS`.

    Raises:
        InputError: If a breadth-first search does not end within `MAX_SEARCH_STEPS` steps.
    """
    centre, reaching, reached = _largest_strong_component(arcs, work)
    weak = components(arcs.select(F.col("src").alias("u"), F.col("dst").alias("v")), "weak")
    centre_component = weak.join(centre, "node", "left_semi").select("component")
    # These sets are in the order of PARTS. They overlap, and a node takes the first that holds it.
    members = [
        centre,
        reaching,
        reached,
        weak.join(centre_component, "component", "left_semi"),
        weak,
    ]
    candidates = members[0].select("node", F.lit(0).alias("part"))
    for number, nodes in enumerate(members[1:], 1):
        candidates = candidates.union(nodes.select("node", F.lit(number)))
    first_parts = candidates.groupBy("node").agg(F.min("part").alias("part"))
    return first_parts.withColumn("part", F.get(F.array(*map(F.lit, PARTS)), "part"))


def _largest_strong_component(arcs: DataFrame, work: Tables) -> list[DataFrame]:
    """Find the largest strongly connected component by forward and backward searches from pivots.

    A pivot's component is the set of nodes that both reach it and are reached from it. The two
    searches divide the other nodes into zones (reaching only, reached only, neither), and no
    component spans two zones. The next pivot comes from the zone with the most nodes that have both
    incoming and outgoing arcs (`room`), and has the highest product of in-degree and out-degree
    there (`promise`). The search ends when no zone could hold a larger component, or after
    `MAX_PIVOTS` pivots. GraphFrames' own search is not used because its steps have no bound.

    Returns:
        Three tables of `node`: the largest component found, the nodes that reach it, and the nodes
        that it reaches. The last two include the component.
    """
    # `tail` keeps the source of each arc, to tell outgoing from incoming once it is listed twice.
    ends = both_ways(arcs.withColumn("tail", F.col("src")), "src", "dst", "tail")
    out_degree = F.count_if(F.col("this") == F.col("tail"))
    remaining = ends.groupBy(F.col("this").alias("node")).agg(
        (out_degree * (F.count("*") - out_degree)).alias("promise"),
        F.lit(0).cast("long").alias("zone"),
    )
    best: list[DataFrame] = []
    best_size = 0
    for number in range(MAX_PIVOTS):
        # Structs compare by their first field, so this picks the node of highest promise.
        pivot = F.max(F.struct("promise", "node"))["node"].alias("node")
        zones = remaining.groupBy("zone").agg(F.count_if(F.col("promise") > 0).alias("room"), pivot)
        zone = zones.orderBy(F.desc("room"), "zone").first()
        if zone is None or (best and zone.room <= best_size):
            break
        start = remaining.where(F.col("node") == zone.node).select("node")
        reaching = _reachable_from(start, arcs.select("dst", "src"), f"reaching_{number}", work)
        reached = _reachable_from(start, arcs.select("src", "dst"), f"reached_{number}", work)
        centre = reaching.intersect(reached)
        if (count := centre.count()) > best_size:
            best, best_size = [centre, reaching, reached], count
        remaining = with_match_flag(
            remaining.join(centre, "node", "left_anti"), reaching, ["node"], "reaches"
        )
        remaining = with_match_flag(remaining, reached, ["node"], "is_reached")
        side = F.when(F.col("reaches"), 1).when(F.col("is_reached"), 2).otherwise(0)
        # Each zone splits in three, so the side becomes one more base-3 digit of its number.
        refined_zone = (3 * F.col("zone") + side).alias("zone")
        remaining = work.write(f"zones_{number}", remaining.select("node", "promise", refined_zone))
    return best


def _reachable_from(start: DataFrame, arcs: DataFrame, name: str, work: Tables) -> DataFrame:
    """Return each `node` that can be reached from the one node in `start`, including that node.

    The first column of `arcs` is the tail and the second the head, so swapping them searches
    backwards. The steps of the breadth-first search are stored with the prefix `name`.
    """
    seen, count = start, 1
    for step in range(MAX_SEARCH_STEPS):
        heads = arcs.toDF("node", "head").join(seen, "node", "left_semi").select("head")
        # Two table names alternate, because each step reads the table of the step before.
        seen = work.write(f"{name}_{step % 2}", seen.union(heads).distinct())
        previous_count, count = count, seen.count()
        if count == previous_count:
            return seen
    raise InputError(
        f"The graph has paths of over {MAX_SEARCH_STEPS:,} steps, too long to follow on the "
        "engine. Use the driver: --set components.engine=driver"
    )
