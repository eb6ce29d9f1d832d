"""Modified SCAN (Kurucz's thesis, Algorithm 4.1.2): the tightly knit cores of the graph."""

from collections.abc import Callable

from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from callweave.graph.nodes import both_ways
from callweave.settings.tree import ScanSettings


def scan_cores(
    ties: DataFrame, settings: ScanSettings, components: Callable[[DataFrame], DataFrame]
) -> DataFrame:
    """Each member's `node`, `core` and `role`. The largest core is 0.

    A `centre` has at least mu similar neighbours, and similar centres share a core. Their other
    similar neighbours join as `border`, or as `hub` if that puts them in several cores.
    """
    similar = both_ways(ties.where(F.col("jaccard") >= settings.epsilon), "u", "v")
    is_centre = F.count("*").over(Window.partitionBy("this")) >= settings.mu
    reach = similar.withColumn("is_centre", is_centre).where("is_centre").select("this", "other")
    centres = components(_links_between_centres(reach))
    return _numbered_by_size(
        centres.withColumn("role", F.lit("centre")).unionByName(_fringe(reach, centres))
    )


def _links_between_centres(reach: DataFrame) -> DataFrame:
    """Two centres reach each other. Each is also linked to itself, as it may stand alone."""
    pairs = reach.select(
        F.least("this", "other").alias("u"), F.greatest("this", "other").alias("v")
    )
    mutual = pairs.groupBy("u", "v").count().where(F.col("count") == 2).select("u", "v")
    return mutual.union(reach.select("this", "this").distinct())


def _fringe(reach: DataFrame, centres: DataFrame) -> DataFrame:
    reached = reach.join(centres.withColumnRenamed("node", "this"), "this", "inner")
    fringe = reached.select(F.col("other").alias("node"), "component")
    fringe = fringe.join(centres.select("node"), "node", "left_anti").distinct()
    is_hub = F.count("*").over(Window.partitionBy("node")) > 1
    return fringe.withColumn("role", F.when(is_hub, "hub").otherwise("border"))


def _numbered_by_size(members: DataFrame) -> DataFrame:
    sizes = members.groupBy("component").count()
    rank = F.row_number().over(Window.orderBy(F.desc("count"), "component")) - 1
    numbers = sizes.select("component", rank.cast("long").alias("core"))
    return members.join(numbers, "component", "inner").select("node", "core", "role")
