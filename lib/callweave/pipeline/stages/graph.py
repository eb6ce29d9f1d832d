"""The graph of ties as the methods get it: whole on the driver, or coarsened if it is over budget.

The stage `matrix` decides which. No other stage asks: each calls the methods of `Graph`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from callweave.engines.tables import Tables
from callweave.graph.batches import Arrays, pairs_by_row
from callweave.graph.collect import Matrix
from callweave.methods.centrality import node_measures
from callweave.methods.spectral.hierarchy import Path
from callweave.methods.spectral.result import Clustering
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.subscribers import Subscribers


@dataclass(frozen=True)
class Hierarchy:
    """A clustering of all the nodes outside the small components.

    Attributes:
        members: Each `node` with its `community` and `confidence`, and then its group at each
            level below the communities.
        paths: Each community's path in the tree of splits.
        coarser: For each level above the communities, coarsest first, each community's group.
    """

    members: pa.Table
    paths: list[Path]
    coarser: list[NDArray]


def coarser_levels(found: Clustering) -> list[NDArray]:
    """Return each community's group at each level above the communities, coarsest first."""
    above = takewhile(lambda level: level is not found.labels, found.levels)
    # The levels are nested, so any one row of a community shows its coarser groups.
    first_rows = np.unique(found.labels, return_index=True)[1]
    return [level[first_rows] for level in above]


@dataclass(frozen=True)
class Graph(ABC):
    """The ties of a run, which no method changes.

    Attributes:
        run: The context of the stage `matrix`, whose tables hold the ties.
        subscribers: The rows of the driver's arrays.
        small: For each row in a component below `components.min_size`, the first row of that
            component, and for the others `UNPLACED`.
        n_small_communities: How many of those components become communities: all or none.
    """

    run: Context
    subscribers: Subscribers
    small: NDArray
    n_small_communities: int

    def tie_batches(self, *columns: str) -> Iterator[Arrays]:
        """Yield some columns of all the ties on the driver, with their ends as rows."""
        return pairs_by_row(self.run.work, "node_ties", self.subscribers.index, *columns)

    @abstractmethod
    def matrix(self, *, for_spokes: bool = False) -> Matrix:
        """Return the matrix that a method should search. It has no small components."""

    @abstractmethod
    def in_view(self, nodes: NDArray, *, for_spokes: bool = False) -> NDArray[np.bool_]:
        """Return which of these nodes were not left out of that matrix for lack of memory."""

    @abstractmethod
    def whole(self, purpose: str, remedy: str) -> Matrix:
        """Return the matrix of all ties, or refuse in these words if it is over the budget."""

    @abstractmethod
    def extend(self, found: Clustering, nodes: NDArray) -> Hierarchy:
        """Turn a clustering of `matrix`, whose rows are `nodes`, into one of the whole graph."""

    @abstractmethod
    def parts(self, labels: NDArray, *columns: str) -> Iterator[tuple[Matrix, Iterator[Arrays]]]:
        """Yield the graph in parts that fit the budget, each of whole communities by `labels`.

        With a part's matrix come these columns of the edges that may lie between its nodes.
        """

    @abstractmethod
    def node_measures(self, work: Tables, table: str) -> tuple[pa.Table, list[str]]:
        """Return each tied `node` with the measures of `methods.centrality`, and any warnings.

        `table` is `node_ties`, or another table of about as many ties, which `work` can read.
        """


@dataclass(frozen=True)
class WholeGraph(Graph):
    """A graph within the budget, as the matrix of `all_ties`, and `pruned` of small components."""

    all_ties: Matrix
    pruned: Matrix

    def matrix(self, *, for_spokes: bool = False) -> Matrix:
        """Return the same matrix to every method."""
        return self.pruned

    def in_view(self, nodes: NDArray, *, for_spokes: bool = False) -> NDArray[np.bool_]:
        """Return true for every node."""
        return np.ones(len(nodes), bool)

    def whole(self, purpose: str, remedy: str) -> Matrix:
        """Return the matrix that includes the small components."""
        return self.all_ties

    def extend(self, found: Clustering, nodes: NDArray) -> Hierarchy:
        """Keep the clustering as it is, with its levels and confidence."""
        coarser = coarser_levels(found)
        members = {
            "node": nodes,
            "community": found.labels.astype(np.int64),
            "confidence": np.round(found.confidence.astype(float), 3),
        }
        for number, level in enumerate(found.levels[len(coarser) + 1 :]):
            members[f"finer_{number}"] = level.astype(np.int64)
        return Hierarchy(pa.table(members), found.paths, coarser)

    def parts(self, labels: NDArray, *columns: str) -> Iterator[tuple[Matrix, Iterator[Arrays]]]:
        """Yield one part."""
        yield self.all_ties, self.subscribers.edge_batches(*columns)

    def node_measures(self, work: Tables, table: str) -> tuple[pa.Table, list[str]]:
        """Compute the measures on the driver."""
        matrix = self.all_ties if table == "node_ties" else Matrix.read(work, table).for_cache()
        return pa.table({"node": matrix.nodes} | node_measures(matrix.adjacency)), []
