"""The graph of a run whose matrix is over the driver's memory budget.

The methods then run on a skeleton: the subgraph of as many of the busiest nodes as fit. The
communities found there are extended to all other nodes on the engine.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csr_array

from callweave.engines.portable.frames import anti_join
from callweave.engines.tables import Tables
from callweave.errors import InputError
from callweave.graph import centrality, coarsening
from callweave.graph.batches import Arrays, RowSums, pairs_by_row
from callweave.graph.coarsening import UNITS_PER_WEIGHT
from callweave.graph.collect import MATRIX_COLUMNS, Matrix
from callweave.graph.refinement import connect_communities, propagate_labels
from callweave.methods.labels import UNPLACED
from callweave.methods.spectral.hierarchy import renumber_paths
from callweave.methods.spectral.result import Clustering
from callweave.methods.spectral.streamed_confidence import streamed_confidence
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.graph import Graph, Hierarchy, coarser_levels

# Every tie from both of its ends, the ties among the busiest nodes, and for SpokEn those among the
# nodes with the most triangles.
COARSE_TABLES = ("adjacency", "skeleton", "spoke_skeleton")
BYTES_PER_TIE_OF_PART = 300  # The peak memory of the search for circles, including the nodes'.
BYTES_PER_ARC_OF_SLICE = 120  # That of the estimate of confidence.
CONSEQUENCES = {
    "spectral": "Communities are found among the busiest subscribers and then refined, "
    "so the smallest may be missed, there are no finer levels, and bounds on their number and "
    "size are approximate.",
    "spoken": "SpokEn searches only the subscribers with the most triangles, "
    "and misses bipartite groups.",
    "autopart": "AutoPart gives a block only to the busiest.",
    "circles": "Circles are sought in a few communities at a time, so some are cut or missed.",
}


def coarsen(run: Context, need: float) -> str:
    """Write the `COARSE_TABLES` of a matrix that would `need` more bytes, and return a warning."""
    work, methods, ties = run.work, run.settings.methods, pruned_ties(run)
    adjacent = work.write("adjacency", coarsening.weighted_adjacency(ties, work))
    scores = {"skeleton": coarsening.discounted_strength_score()}
    if "spoken" in methods:
        scores["spoke_skeleton"] = coarsening.triangle_score()
    for name, score in scores.items():
        skeleton = coarsening.select_skeleton(ties, adjacent, score, run.budget, work)
        work.write(name, skeleton.select(MATRIX_COLUMNS))
    cause = (
        f"The matrix needs {need / 2**30:.3g} GB, and driver.memory_gb is "
        f"{run.budget / 2**30:.3g}, so it was coarsened."
    )
    return " ".join([cause, *(CONSEQUENCES[m] for m in methods if m in CONSEQUENCES)])


def pruned_ties(run: Context) -> DataFrame:
    """Return the ties outside the small components. Both ends of a tie are in the same one."""
    return anti_join(run.work.read("node_ties"), "u", run.work.read("small").select("node"))


@dataclass(frozen=True)
class CoarsenedGraph(Graph):
    """A graph that stays on the engine, of which the driver sees skeletons and parts."""

    def matrix(self, *, for_spokes: bool = False) -> Matrix:
        """Return a skeleton. Its small components are placed later, with the nodes outside it."""
        settings, name = self.run.settings, COARSE_TABLES[1 + for_spokes]
        skeleton = Matrix.read(self.run.work, name, directed=settings.ties.directed)
        return skeleton.without_small_components(settings.components.min_size)

    def in_view(self, nodes: NDArray, *, for_spokes: bool = False) -> NDArray[np.bool_]:
        """Return which of the nodes are in the skeleton."""
        ends = self.run.work.to_driver(COARSE_TABLES[1 + for_spokes], ["u", "v"])
        return np.isin(nodes, ends["u"]) | np.isin(nodes, ends["v"])

    def whole(self, purpose: str, remedy: str) -> Matrix:
        """Refuse."""
        raise InputError(
            f"{purpose} needs the whole matrix, and that exceeds the driver's budget. "
            f"Raise driver.memory_gb, or {remedy}."
        )

    def extend(self, found: Clustering, nodes: NDArray) -> Hierarchy:
        """Spread the skeleton's communities to every node, and make each connected.

        A component that no community reaches becomes a community of its own. The finer levels
        cover only the skeleton, so they are dropped.
        """
        run, work = self.run, self.run.work
        seeds = pa.table({"node": nodes, "community": found.labels.astype(np.int64)})
        adjacent = work.read("adjacency")
        labels = propagate_labels(work.from_driver("skeleton_labels", seeds), adjacent, work)
        connected = connect_communities(labels, pruned_ties(run), adjacent, work, run.components)
        placed = work.collect("reconnected", connected)
        # The components that no community reached are numbered after the communities.
        community = placed["community"].fill_null(UNPLACED).to_numpy().copy()
        is_apart = community == UNPLACED
        apart = np.unique(placed["component"].filter(is_apart), return_inverse=True)[1]
        community[is_apart] = len(found.paths) + apart
        kept, numbers, sizes = np.unique(community, return_inverse=True, return_counts=True)
        first_root = 1 + max((path[0] for path in found.paths), default=-1)
        paths = [
            found.paths[old] if old < len(found.paths) else (first_root + new,)
            for new, old in enumerate(kept.tolist())
        ]
        members = {"node": placed["node"], "community": numbers.astype(np.int64)}
        members["confidence"] = self._confidence(placed["node"], numbers)
        # A community that the skeleton lacks is a group of its own at every level.
        own_groups = len(found.paths) + np.arange(len(apart))
        coarser = [
            np.unique(np.append(level, own_groups)[kept], return_inverse=True)[1]
            for level in coarser_levels(found)
        ]
        return Hierarchy(pa.table(members), renumber_paths(paths, sizes), coarser)

    def _confidence(self, nodes: pa.ChunkedArray, labels: NDArray) -> NDArray:
        """Return each node's confidence, reading the ties in slices that fit the budget."""
        work, index = self.run.work, self.subscribers.index
        size, rows = len(self.subscribers.nodes), index.rows(nodes)
        count = math.ceil(work.count("adjacency") * BYTES_PER_ARC_OF_SLICE / self.run.budget)

        def slices() -> Iterator[tuple[NDArray, csr_array]]:
            for first in range(count):
                chosen, parts = np.arange(first, size, count), []
                for batch in work.in_batches("adjacency", ["this", "other", "plain", "discounted"]):
                    parts.append(batch.filter(index.rows(batch["this"]) % count == first))
                arcs = pa.concat_tables(map(pa.table, parts))
                weights = np.sqrt(arcs["plain"].to_numpy() * arcs["discounted"].to_numpy())
                ends = index.rows(arcs["this"]) // count, index.rows(arcs["other"])
                yield chosen, csr_array((weights / UNITS_PER_WEIGHT, ends), (len(chosen), size))

        by_row = np.zeros(size, np.int32)
        by_row[rows] = labels
        return np.round(streamed_confidence(slices, by_row)[rows].astype(float), 3)

    def parts(self, labels: NDArray, *columns: str) -> Iterator[tuple[Matrix, Iterator[Arrays]]]:
        """Pack the communities into parts. Of one that is too large, the heaviest ties are kept."""
        work, max_ties = self.run.work, max(int(self.run.budget / BYTES_PER_TIE_OF_PART), 1)
        part_of = {"node": self.subscribers.nodes, "part": self._pack(labels)}
        parts = work.from_driver("parts", pa.table(part_of))
        edges = self.subscribers.edges().select("u", "v", *columns)
        ties = work.read("node_ties").select("u", "v", F.col("weight").cast("float"))
        for name, pairs in (("ties_by_part", ties), ("edges_by_part", edges)):
            pairs = parts.toDF("u", "part").join(pairs, "u")
            work.write_parts(name, [parts.toDF("v", "part").join(pairs, ["v", "part"])], "part")
        for part in sorted(f for f in work.files.names(work.path("ties_by_part")) if "=" in f):
            ties_name, edges_name = f"ties_by_part/{part}", f"edges_by_part/{part}"
            if work.count(ties_name) > max_ties:
                # The hash chooses among equal weights, so that the same ties are kept every time.
                ordered = work.read(ties_name).orderBy(F.desc("weight"), F.xxhash64("u", "v"))
                work.write(ties_name := "heaviest_ties", ordered.limit(max_ties))
            calls = pairs_by_row(work, edges_name, self.subscribers.index, *columns)
            yield Matrix.read(work, ties_name), calls if work.has(edges_name) else iter(())

    def node_measures(self, work: Tables, table: str) -> tuple[pa.Table, list[str]]:
        """Compute the measures on the engine, where the core numbers may not converge."""
        rows, has_converged = centrality.node_measures(work.read(table), work)
        warning = (
            f"Core numbers were still falling after {centrality.MAX_CORE_ROUNDS} rounds on the "
            "engine, so some in `features` are too high. For exact ones, raise driver.memory_gb."
        )
        return work.collect("measures", rows), [] if has_converged else [warning]

    def _pack(self, labels: NDArray) -> NDArray[np.int64]:
        """Return each row's part, filled with the largest communities first, or `UNPLACED`."""
        sums = RowSums(labels.max(initial=UNPLACED) + 2)  # The last entry is for `UNPLACED`.
        for batch in self.tie_batches():
            sums.add(labels[batch["u"]], ties=1)
        sizes, part_of = sums["ties"][:-1], np.full(sums.size, UNPLACED, np.int64)
        part = ties_in_part = 0
        for community in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]:
            needed = (ties_in_part + sizes[community]) * BYTES_PER_TIE_OF_PART
            if ties_in_part and needed > self.run.budget:
                part, ties_in_part = part + 1, 0
            part_of[community] = part
            ties_in_part += sizes[community]
        return part_of[labels]
