"""Connected components: on the driver for a small graph, and otherwise on the engine."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csr_array

from callweave.engines.tables import Tables
from callweave.errors import ConvergenceError
from callweave.graph.collect import components_of, numbered
from callweave.graph.nodes import both_ways

# From pairs of `u` and `v`, and a name to store the result under, to `node` and `component`.
Components = Callable[[DataFrame, str], DataFrame]
MOST_ROUNDS = 200  # a billion nodes are expected to need at most 72


def connected_components(
    pairs: DataFrame, name: str, *, work: Tables, fits_driver: Callable[[DataFrame], bool]
) -> DataFrame:
    """Store `node` and `component`, its smallest node, for everyone in the pairs of `u` and `v`."""
    # GraphFrames is only right about long ids that are already on disk.
    ends = F.col("u").alias("src"), F.col("v").alias("dst")
    links = work.write(f"{name}_links", pairs.select(*ends))
    if fits_driver(links):
        return work.from_driver(name, _by_scipy(work.to_driver(f"{name}_links")))
    if not (graphframes := work.engine.graphframes()):
        return work.write(name, _named_by_smallest(_by_contraction(links, work, name)))
    ids = links.select(F.explode(F.array("src", "dst")).alias("id")).distinct()
    with graphframes(links, work.write(f"{name}_vertices", ids), work.path("checkpoints")) as found:
        return work.write(name, _named_by_smallest(found))


def _by_scipy(links: pa.Table) -> pa.Table:
    nodes, rows, columns = numbered(links["src"], links["dst"])
    graph = csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(len(nodes),) * 2)
    return components_of(nodes, graph)


def _by_contraction(links: DataFrame, work: Tables, name: str) -> DataFrame:
    """Each `id` with a `component`, by randomised contraction (Bögeholz, Brand and Todor, 2020).

    Every node is merged into the first of itself and its neighbours, in a random order that is
    new each round. That is expected to remove at least a quarter of the nodes, even of a chain.
    """
    merges = []
    for number in range(MOST_ROUNDS):
        merges.append(work.write(f"{name}_merges_{number}", _first_neighbours(links, number, work)))
        links = work.write(f"{name}_links_{number % 2}", _contracted(links, merges[-1]))
        if links.count() == 0:
            break
    else:
        raise ConvergenceError(f"Connected components took over {MOST_ROUNDS} rounds.")
    found = merges.pop()
    for number, earlier in reversed(list(enumerate(merges))):
        later = earlier.join(found.toDF("component", "final"), "component", "left")
        composed = later.select("id", F.coalesce("final", "component").alias("component"))
        found = work.write(f"{name}_found_{number % 2}", composed)
    return found


def _first_neighbours(links: DataFrame, seed: int, work: Tables) -> DataFrame:
    """Return each `id` with its `component`: itself or a neighbour, whichever hashes lowest."""

    def rank(node: str) -> Column:
        return F.xxhash64(F.lit(seed), node)

    ends = both_ways(links, "src", "dst")
    # A plain minimum is far quicker than a sort. It names one node, since xxHash64 is a bijection
    # on a single 64-bit value.
    least = ends.groupBy("this").agg(F.min(F.least(rank("this"), rank("other"))).alias("least"))
    least = work.write("least_hashes", least)
    ranked = least.select(rank("this").alias("least"), F.col("this").alias("component"))
    return ranked.join(least, "least", "inner").select(F.col("this").alias("id"), "component")


def _contracted(links: DataFrame, merges: DataFrame) -> DataFrame:
    for end in ("src", "dst"):
        links = merges.toDF(end, f"new_{end}").join(links, end, "inner")
    ends = F.least("new_src", "new_dst").alias("src"), F.greatest("new_src", "new_dst").alias("dst")
    return links.where(F.col("new_src") != F.col("new_dst")).select(*ends).distinct()


def _named_by_smallest(found: DataFrame) -> DataFrame:
    """Neither search promises any particular label."""
    smallest = found.groupBy("component").agg(F.min("id").alias("smallest"))
    labelled = found.join(smallest, "component", "inner")
    return labelled.select(F.col("id").alias("node"), F.col("smallest").alias("component"))
