"""Find SCAN cores: small, dense groups whose members share many contacts.

This is the modified SCAN of Kurucz's thesis (Algorithm 4.1.2). The thesis calls a tie similar by
its Jaccard similarity. Here the caller selects the similar ties, and may use `overlap` instead,
because an operator sees only some of an off-net number's contacts, which lowers its Jaccard.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import semi_join
from callweave.graph.batches import sums_by_key
from callweave.graph.components import Components
from callweave.graph.nodes import both_ways
from callweave.linalg.lookup import HashIndex

POSITIONS = ("centre", "hub", "border")


def median_overlap(overlaps: Iterable[NDArray]) -> float:
    """Return the median `overlap` of the ties whose ends have a contact in common.

    With this as SCAN's similarity threshold, cores hold a similar share of any graph and do not
    merge into one another.

    Args:
        overlaps: The `overlap` of every tie, in batches.

    Returns:
        The median, rounded down to a multiple of 0.01 but at least 0.01. It is 1 if no tie has a
        contact in common.
    """
    counts = np.zeros(101, np.int64)
    for overlap in overlaps:
        counts += np.bincount((overlap[overlap > 0] * 100).astype(int), minlength=len(counts))
    # Find the bin of the histogram in which the running count reaches half of the total.
    median = int(np.searchsorted(counts.cumsum(), counts.sum() / 2)) if counts.any() else 100
    return max(median, 1) / 100


def scan_cores(similar_ties: DataFrame, mu: int, components: Components) -> pa.Table:
    """Find the SCAN cores, and the position of each of their members.

    A node with at least `mu` similar ties is a "centre", and centres that are joined by similar
    ties share a core. A centre's other similar neighbours join its core as "border", or
    "hub" if they belong to several cores. The engine finds the centres, in one shuffle.

    Args:
        similar_ties: The ties that pass the similarity threshold, between the nodes `u` and `v`.
        mu: The least number of similar ties that makes a node a centre.
        components: Finds connected components, and holds the working tables.

    Returns:
        Rows of `node`, `core` and `role`, which is the position. Cores are numbered from 0, largest
        first. A hub has a row for each of its cores.
    """
    work = components.work
    near = work.engine.group_many(both_ways(similar_ties, "u", "v"), ["this"]).agg(
        F.collect_list("other").alias("near")
    )
    # Each centre is its own neighbour too, so that one with no neighbouring centre forms a core.
    with_self = near.where(F.size("near") >= mu).select(
        F.col("this").alias("u"), F.array_append("near", F.col("this")).alias("near")
    )
    centres = work.write("centres", with_self)
    arcs = centres.select("u", F.explode("near").alias("v")).where(F.col("u") <= F.col("v"))
    components(semi_join(arcs, "v", centres.select("u")), "centre_components")
    found = work.to_driver("centre_components").sort_by("node")
    index = HashIndex(found["node"].to_numpy())

    def reached(batch: pa.Table) -> pa.Table:
        lists = batch["near"].combine_chunks()
        component = found["component"].take(index.rows(batch["u"]))
        return pa.table(
            [lists.flatten(), component.take(pc.list_parent_indices(lists))], found.schema.names
        )

    members = sums_by_key(
        map(reached, work.in_batches("centres")), found.schema, found.schema.names
    )
    nodes, component = members["node"].to_numpy(), members["component"].to_numpy()
    _, node_numbers, core_counts = np.unique(nodes, return_inverse=True, return_counts=True)
    positions = np.select([index.rows(nodes) >= 0, core_counts[node_numbers] > 1], [0, 1], 2)
    _, core_numbers, sizes = np.unique(component, return_inverse=True, return_counts=True)
    cores = np.argsort(np.argsort(-sizes, kind="stable"))[core_numbers]
    return pa.table({"node": nodes, "core": cores, "role": pa.array(POSITIONS).take(positions)})
