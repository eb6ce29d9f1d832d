"""Modified SCAN (Kurucz's thesis, Algorithm 4.1.2): the tightly knit cores of the graph."""

from bisect import bisect_left
from itertools import accumulate

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import all_in_order, among
from callweave.engines.tables import Tables
from callweave.graph.components import Components
from callweave.graph.nodes import both_ways


def median_overlap(ties: DataFrame) -> float:
    """Return the median overlap, in hundredths, of the ties that have a contact in common.

    With this as the threshold, cores hold a like share of any graph and do not run together.
    """
    hundredths = F.floor(F.col("overlap") * 100).alias("hundredths")
    counts = sorted(ties.where(F.col("overlap") > 0).groupBy(hundredths).count().collect())
    running = list(accumulate(count for _, count in counts))
    median = counts[bisect_left(running, running[-1] / 2)][0] if counts else 100
    return max(median, 1) / 100


def scan_cores(similar_ties: DataFrame, mu: int, work: Tables, components: Components) -> DataFrame:
    """Each member's `node`, `core` and `role`. The largest core is 0.

    A `centre` has at least mu similar neighbours, and similar centres share a core. Their other
    similar neighbours join as `border`, or as `hub` if that puts them in several cores.
    """
    similar = both_ways(similar_ties, "u", "v")
    near = similar.groupBy(F.col("this").alias("u")).agg(F.collect_list("other").alias("near"))
    centres = work.write("centres", near.where(F.size("near") >= mu))
    # Each centre reaches itself too, as it may stand alone.
    reach = centres.select("u", F.explode(F.array_append("near", F.col("u"))).alias("v"))
    between_centres = among(reach.where(F.col("u") <= F.col("v")), "v", centres.select("u"))
    of_centre = components(between_centres, "centre_components").withColumnRenamed("node", "u")
    reached = of_centre.join(reach, "u", "inner").groupBy(F.col("v").alias("node"), "component")
    members = reached.agg((F.count_if(F.col("u") == F.col("v")) > 0).alias("is_centre"))
    return _numbered_by_size(_with_roles(work.write("reached", members)))


def _with_roles(members: DataFrame) -> DataFrame:
    """Add `role` to rows of a `node`, the `component` that reaches it, and `is_centre`."""
    cores = members.groupBy("node").agg(F.count("*").alias("cores"))
    role = F.when(F.col("is_centre"), "centre").when(F.col("cores") > 1, "hub").otherwise("border")
    return cores.join(members, "node", "inner").select("node", role.alias("role"), "component")


def _numbered_by_size(members: DataFrame) -> DataFrame:
    sizes = members.groupBy("component").count()
    rank = F.row_number().over(all_in_order(F.desc("count"), "component")) - 1
    numbers = sizes.select("component", rank.cast("long").alias("core"))
    return members.join(numbers, "component", "inner").select("node", "core", "role")
