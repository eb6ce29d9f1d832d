"""Find all pairs of nodes whose sets of neighbours reach a Jaccard threshold.

The method is prefix filtering (Chaudhuri, Ganti and Kaushik, 2006), with each set sorted by its
nodes, which are hashes. If two sets share a fraction t of their union, the smallest hash that they
share is among the first 1 - t of each. So only sets whose prefixes meet are compared and, unlike in
a min-hash estimate, no pair is missed by chance.
"""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.tables import Tables

SLACK = 1e-9  # keeps rounding error from pushing size × threshold just above a whole number


def similar_pairs(ties: DataFrame, threshold: float, hub_size: int, work: Tables) -> DataFrame:
    """Return the pairs of nodes whose neighbours have a Jaccard similarity of `threshold` or more.

    Args:
        ties: A row for each node `u` and neighbour `v`.
        threshold: The least similarity.
        hub_size: The degree above which a node is a hub. Pairs that share only hubs are not found.
        work: Where to store the intermediate table `sets`.

    Returns:
        `u` and `v`, with u less than v, and their exact `jaccard`.
    """
    hubs = ties.groupBy("v").count().where(F.col("count") > hub_size)
    # `count` is null unless the neighbour is a hub. `all` lists every neighbour of a node, and
    # `few` those that are not hubs.
    marked = ties.join(hubs, "v", "left").groupBy(F.col("u").alias("node"))
    non_hubs = F.sort_array(F.collect_list(F.when(F.col("count").isNull(), F.col("v"))))
    sets = work.write("sets", marked.agg(F.collect_list("v").alias("all"), non_hubs.alias("few")))

    size, min_similarity = F.size("all"), threshold - SLACK
    # Two sets that reach the threshold must share a member among the first few of each.
    prefix = F.slice("few", 1, (size - F.ceil(size * min_similarity) + 1).cast("int"))
    hashes = sets.select("node", size.alias("size"), F.explode(prefix).alias("hash"))
    # `a` and `b` are the sizes of the two sets, whose ratio bounds their similarity.
    candidates = hashes.toDF("u", "a", "hash").join(hashes.toDF("v", "b", "hash"), "hash", "inner")
    has_similar_size = (F.col("u") < F.col("v")) & (
        F.least("a", "b") >= min_similarity * F.greatest("a", "b")
    )
    pairs = candidates.where(has_similar_size).select("u", "v").distinct()
    for end in "uv":
        pairs = pairs.join(sets.select("node", "all").toDF(end, f"of_{end}"), end, "inner")
    shared = F.size(F.array_intersect("of_u", "of_v"))
    jaccard = shared / (F.size("of_u") + F.size("of_v") - shared)
    return pairs.select("u", "v", jaccard.alias("jaccard")).where(F.col("jaccard") >= threshold)
