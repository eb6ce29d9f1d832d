"""Connected components: on the driver for a small graph, and otherwise on the engine."""

from dataclasses import dataclass

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from callweave.engines.tables import Tables
from callweave.errors import ConvergenceError
from callweave.graph.batches import pairs_by_row
from callweave.graph.nodes import both_ways
from callweave.linalg.lookup import HashIndex
from callweave.linalg.union_find import smallest_connected
from callweave.settings.tree import ComponentSettings

MAX_CONTRACTION_ROUNDS = 200  # a billion nodes are expected to need at most 72


@dataclass(frozen=True)
class Components:
    """Finds connected components, by the way that the settings choose. All give the same labels.

    The driver reads the edges in batches, and so needs memory only for the nodes. The engine uses
    GraphFrames if it has that, and otherwise randomised contraction.
    """

    work: Tables
    settings: ComponentSettings

    def __call__(self, pairs: DataFrame, name: str) -> DataFrame:
        """Store the edges between `u` and `v`, and do as `of_table`."""
        self.work.write(f"{name}_pairs", pairs.select("u", "v"))
        return self.of_table(f"{name}_pairs", name)

    def is_on_driver(self, edges: int) -> bool:
        """Return whether the settings leave a graph with so many edges to the driver."""
        choice = self.settings.engine
        return choice == "driver" or (choice == "auto" and edges <= self.settings.driver_ties)

    def of_table(self, table: str, name: str) -> DataFrame:
        """Find the components of a stored table of edges between `u` and `v`.

        Returns:
            The stored table `name`: each `node` with its `component`, the smallest node in it.

        Raises:
            ConvergenceError: If contraction takes more than `MAX_CONTRACTION_ROUNDS` rounds.
            InputError: If GraphFrames would misread the path of the working folder.
        """
        work = self.work
        if self.is_on_driver(work.count(table)):
            return work.from_driver(name, _by_union_find(work, table))
        # GraphFrames gives correct results only for ids of type long that are already on disk.
        edges = work.read(table).select(F.col("u").alias("src"), F.col("v").alias("dst"))
        if not (graphframes := work.engine.graphframes()):
            return work.write(name, _label_by_smallest_node(_by_contraction(edges, work, name)))
        ids = edges.select(F.explode(F.array("src", "dst")).alias("id")).distinct()
        vertices = work.write(f"{name}_vertices", ids)
        with graphframes(edges, vertices, work.path("checkpoints")) as found:
            return work.write(name, _label_by_smallest_node(found))


def _by_union_find(work: Tables, table: str) -> pa.Table:
    index = HashIndex.of()
    for batch in work.in_batches(table, ["u", "v"]):
        index = HashIndex.of(index.hashes, *batch.columns)
    pairs = ((batch["u"], batch["v"]) for batch in pairs_by_row(work, table, index))
    smallest = smallest_connected(len(index), pairs)
    return pa.table({"node": index.hashes, "component": index.hashes[smallest]})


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
