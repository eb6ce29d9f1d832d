"""Connected components: on the driver for a small graph, and otherwise on the engine."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csr_array

from callweave.engines.tables import Tables
from callweave.errors import ConvergenceError
from callweave.graph.collect import components_of, index_nodes
from callweave.graph.nodes import both_ways

# A function that takes edges between `u` and `v` and a name to store its result under, and returns
# each `node` with its connected `component`.
Components = Callable[[DataFrame, str], DataFrame]
MAX_CONTRACTION_ROUNDS = 200  # a billion nodes are expected to need at most 72


def connected_components(
    pairs: DataFrame, name: str, *, work: Tables, fits_driver: Callable[[DataFrame], bool]
) -> DataFrame:
    """Find the connected components of a graph, and store them as a working table.

    A graph that fits on the driver goes to SciPy. A larger one goes to GraphFrames if the engine
    has it, and otherwise to randomised contraction. All three give the same labels.

    Args:
        pairs: The edges, between the nodes `u` and `v`.
        name: The name of the stored result, and a prefix for intermediate tables.
        work: Where the tables are stored.
        fits_driver: Says whether the stored edges are few enough to collect on the driver.

    Returns:
        Each `node` with its `component`, which is the smallest node in the component.

    Raises:
        ConvergenceError: If contraction takes more than `MAX_CONTRACTION_ROUNDS` rounds.
        InputError: If GraphFrames would misread the path of the working folder.
    """
    # GraphFrames gives correct results only for ids of type long that are already on disk.
    ends = F.col("u").alias("src"), F.col("v").alias("dst")
    edges = work.write(f"{name}_links", pairs.select(*ends))
    if fits_driver(edges):
        return work.from_driver(name, _by_scipy(work.to_driver(f"{name}_links")))
    if not (graphframes := work.engine.graphframes()):
        return work.write(name, _label_by_smallest_node(_by_contraction(edges, work, name)))
    ids = edges.select(F.explode(F.array("src", "dst")).alias("id")).distinct()
    with graphframes(edges, work.write(f"{name}_vertices", ids), work.path("checkpoints")) as found:
        return work.write(name, _label_by_smallest_node(found))


def _by_scipy(edges: pa.Table) -> pa.Table:
    """Return each `node` of the edges `src`-`dst` with its connected `component`, using SciPy."""
    nodes, rows, columns = index_nodes(edges["src"], edges["dst"])
    graph = csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(len(nodes),) * 2)
    return components_of(nodes, graph)


def _by_contraction(edges: DataFrame, work: Tables, name: str) -> DataFrame:
    """Return each `id` of the edges `src`-`dst` with a label for its connected `component`.

    This is randomised contraction (Bögeholz, Brand and Todor, 2020). Each round puts the nodes in a
    fresh random order, and merges each into the first among itself and its neighbours. A round is
    expected to remove at least a quarter of the nodes, even of a chain. When no edge is left, the
    rounds' merges are composed from last to first.
    """
    merges = []
    for round_number in range(MAX_CONTRACTION_ROUNDS):
        merges.append(
            work.write(f"{name}_merges_{round_number}", _choose_merges(edges, round_number, work))
        )
        # Two table names alternate, because each round reads the table of the round before.
        edges = work.write(f"{name}_links_{round_number % 2}", _contract(edges, merges[-1]))
        if edges.count() == 0:
            break
    else:
        raise ConvergenceError(f"Connected components took over {MAX_CONTRACTION_ROUNDS} rounds.")
    labels = merges.pop()
    for round_number, round_merges in reversed(list(enumerate(merges))):
        with_final = round_merges.join(labels.toDF("component", "final"), "component", "left")
        composed = with_final.select("id", F.coalesce("final", "component").alias("component"))
        labels = work.write(f"{name}_found_{round_number % 2}", composed)
    return labels


def _choose_merges(edges: DataFrame, seed: int, work: Tables) -> DataFrame:
    """Choose the node into which each node is merged in one round of randomised contraction.

    The result has each `id` with a `component`: whichever of itself and its neighbours has the
    lowest hash under `seed`.
    """

    def rank(node: str) -> Column:
        return F.xxhash64(F.lit(seed), node)

    ends = both_ways(edges, "src", "dst")
    # Taking the minimum hash is far quicker than sorting. The hash identifies exactly one node,
    # because xxHash64 is a bijection on a single 64-bit value.
    lowest_hashes = ends.groupBy("this").agg(
        F.min(F.least(rank("this"), rank("other"))).alias("least")
    )
    lowest_hashes = work.write("least_hashes", lowest_hashes)
    # Turn each lowest hash back into its node, by joining with the hash of every node.
    node_by_hash = lowest_hashes.select(
        rank("this").alias("least"), F.col("this").alias("component")
    )
    return node_by_hash.join(lowest_hashes, "least", "inner").select(
        F.col("this").alias("id"), "component"
    )


def _contract(edges: DataFrame, merges: DataFrame) -> DataFrame:
    """Return the distinct edges that remain, without self-loops, after merging nodes.

    `merges` has two columns: each node, and the node that replaces it in `src` and `dst`.
    """
    for end in ("src", "dst"):
        edges = merges.toDF(end, f"new_{end}").join(edges, end, "inner")
    ends = F.least("new_src", "new_dst").alias("src"), F.greatest("new_src", "new_dst").alias("dst")
    return edges.where(F.col("new_src") != F.col("new_dst")).select(*ends).distinct()


def _label_by_smallest_node(found: DataFrame) -> DataFrame:
    """Relabel rows of `id` and `component` as `node` and the smallest node of its component.

    GraphFrames and contraction give arbitrary labels, which would otherwise differ between engines.
    """
    smallest_nodes = found.groupBy("component").agg(F.min("id").alias("smallest"))
    labelled = found.join(smallest_nodes, "component", "inner")
    return labelled.select(F.col("id").alias("node"), F.col("smallest").alias("component"))
