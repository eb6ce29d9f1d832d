"""Find SCAN cores: small, dense groups whose members share many contacts.

This is the modified SCAN of Kurucz's thesis (Algorithm 4.1.2). The thesis calls a tie similar by
its Jaccard similarity. Here the caller selects the similar ties, and may use `overlap` instead,
because an operator sees only some of an off-net number's contacts, which lowers its Jaccard.
"""

from bisect import bisect_left
from itertools import accumulate

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import global_window, semi_join
from callweave.engines.tables import Tables
from callweave.graph.components import Components
from callweave.graph.nodes import both_ways


def median_overlap(ties: DataFrame) -> float:
    """Return the median `overlap` of the ties whose ends have a contact in common.

    With this as SCAN's similarity threshold, cores hold a similar share of any graph and do not
    merge into one another.

    Args:
        ties: The ties, with the column `overlap`.

    Returns:
        The median, rounded down to a multiple of 0.01 but at least 0.01. It is 1 if no tie has a
        contact in common.
    """
    hundredths = F.floor(F.col("overlap") * 100).alias("hundredths")
    counts = sorted(ties.where(F.col("overlap") > 0).groupBy(hundredths).count().collect())
    running = list(accumulate(count for _, count in counts))
    # Find the bin of the histogram in which the running count reaches half of the total.
    median = counts[bisect_left(running, running[-1] / 2)][0] if counts else 100
    return max(median, 1) / 100


def scan_cores(similar_ties: DataFrame, mu: int, work: Tables, components: Components) -> DataFrame:
    """Find the SCAN cores, and the role of each of their members.

    A node with at least `mu` similar ties is a "centre", and centres that are joined by similar
    ties share a core. A centre's other similar neighbours join its core with the role "border", or
    "hub" if they belong to several cores.

    Args:
        similar_ties: The ties that pass the similarity threshold, between the nodes `u` and `v`.
        mu: The least number of similar ties that makes a node a centre.
        work: Where intermediate tables are stored.
        components: The function that finds connected components.

    Returns:
        Rows of `node`, `core` and `role`. Cores are numbered from 0, largest first. A hub has a row
        for each of its cores.
    """
    similar = both_ways(similar_ties, "u", "v")
    neighbour_lists = similar.groupBy(F.col("this").alias("u")).agg(
        F.collect_list("other").alias("near")
    )
    centres = work.write("centres", neighbour_lists.where(F.size("near") >= mu))
    # Pair each centre with itself too, so that one with no neighbouring centre still forms a core.
    centre_arcs = centres.select("u", F.explode(F.array_append("near", F.col("u"))).alias("v"))
    between_centres = semi_join(
        centre_arcs.where(F.col("u") <= F.col("v")), "v", centres.select("u")
    )
    centre_components = components(between_centres, "centre_components").withColumnRenamed(
        "node", "u"
    )
    reached = centre_components.join(centre_arcs, "u", "inner").groupBy(
        F.col("v").alias("node"), "component"
    )
    members = reached.agg((F.count_if(F.col("u") == F.col("v")) > 0).alias("is_centre"))
    return _number_cores_by_size(_with_roles(work.write("reached", members)))


def _with_roles(members: DataFrame) -> DataFrame:
    """Return each member's `node`, SCAN `role` and `component`.

    `members` has a row for each `node` and each `component` of centres that it belongs to, with
    `is_centre`. A node that is no centre is a hub if it has several rows, and otherwise a border.
    """
    core_counts = members.groupBy("node").agg(F.count("*").alias("cores"))
    role = F.when(F.col("is_centre"), "centre").when(F.col("cores") > 1, "hub").otherwise("border")
    return core_counts.join(members, "node", "inner").select(
        "node", role.alias("role"), "component"
    )


def _number_cores_by_size(members: DataFrame) -> DataFrame:
    """Replace each member's `component` by a `core` number, counting from 0 for the largest."""
    sizes = members.groupBy("component").count()
    rank = F.row_number().over(global_window(F.desc("count"), "component")) - 1
    numbers = sizes.select("component", rank.cast("long").alias("core"))
    return members.join(numbers, "component", "inner").select("node", "core", "role")
