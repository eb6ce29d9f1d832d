"""Hold a run's edges in memory by node, to follow them from many subscribers at once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from callweave.results.index import is_indexed
from callweave.storage.registry import LOOKUP_CONTACTS, LOOKUP_IDS

if TYPE_CHECKING:
    from callweave.results.run import Run

Nodes = NDArray[np.int32]
ABSENT = -1


class Arcs(NamedTuple):
    """Edges as seen from one end, with the calls that this `node` made to the `other` and received.

    `weight` is a weighted edge list's own, and is None for any other input.
    """

    node: Nodes
    other: Nodes
    made: NDArray
    received: NDArray
    weight: NDArray | None = None

    @property
    def strength(self) -> NDArray:
        """The listed weight if there is one, and otherwise the calls both ways."""
        return self.made.astype(np.int64) + self.received if self.weight is None else self.weight

    def take(self, chosen: NDArray) -> "Arcs":
        """Return the arcs at these positions, or where this mask is true."""
        return Arcs._make(None if column is None else column[chosen] for column in self)


@dataclass(frozen=True)
class Network:
    """The table `edges`, with a number from 0 for each id.

    Attributes:
        ids: The id of each node. It is null for a node that was erased.
        parts: Every edge from both of its ends. Each part is sorted by `node`.
        is_excluded: Whether each node is in the table `excluded`, as service numbers are.
    """

    ids: pa.Array
    parts: Sequence[Arcs]
    is_excluded: NDArray[np.bool_]

    @classmethod
    def of(cls, run: "Run") -> Self:
        """Load the edges from a run's index, or number and sort them if it has none."""
        ids, parts = _from_index(run) if is_indexed(run) else _from_edges(run)
        is_excluded = pc.is_in(ids, run.read("excluded", ["id"])["id"].combine_chunks())
        pa.default_memory_pool().release_unused()
        return cls(ids, parts, is_excluded.to_numpy(zero_copy_only=False))

    @cached_property
    def unit(self) -> float:
        """The strength that counts as one call: in a weighted edge list, its least weight."""
        weights = (part.weight for part in self.parts if part.weight is not None)
        return float(min((w[w > 0].min() for w in weights if (w > 0).any()), default=1))

    def nodes_of(self, ids: pa.ChunkedArray | Sequence[str]) -> Nodes:
        """Return the node of each id, or `ABSENT` for one without an edge."""
        wanted = pa.array(ids, pa.string())
        distinct = pc.unique(wanted)
        # Hashing the wanted ids, and not all, is quicker unless they are many.
        positions = pc.index_in(self.ids, distinct)
        nodes = np.full(len(distinct), ABSENT, np.int32)
        nodes[positions.drop_null().to_numpy()] = pc.indices_nonzero(positions.is_valid())
        return nodes[pc.index_in(wanted, distinct).to_numpy()]

    def arcs_from(self, nodes: Nodes) -> Arcs:
        """Return the arcs that start at these distinct nodes."""
        nodes = np.sort(nodes).astype(np.int32)
        return _joined(part.take(_positions(part.node, nodes)) for part in self.parts)

    def edges_among(self, nodes: Nodes) -> Arcs:
        """Return each edge between two of these nodes once, with its ends as positions in them."""
        present = np.flatnonzero(nodes != ABSENT)
        position = np.full(len(self.ids), ABSENT, np.int32)
        position[nodes[present]] = present
        arcs = self.arcs_from(nodes[present])
        arcs = arcs._replace(node=position[arcs.node], other=position[arcs.other])
        return arcs.take(arcs.node < arcs.other)

    def within(self, node: int, hops: int) -> list[Nodes]:
        """Return the nodes at each distance from one, up to `hops` or until there are no more."""
        is_seen = np.zeros(len(self.ids), bool)
        rings = [np.array([node], np.int32)]
        for _ in range(hops):
            is_seen[rings[-1]] = True
            others = self.arcs_from(rings[-1]).other
            ring = np.unique(others[~is_seen[others]])
            if not len(ring):
                break
            rings.append(ring)
        return rings


def _positions(ordered: Nodes, wanted: Nodes) -> NDArray[np.int64]:
    """Return every position in a sorted array at which one of the wanted values stands."""
    starts = np.searchsorted(ordered, wanted)
    counts = np.searchsorted(ordered, wanted, side="right") - starts
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


def _joined(parts: Iterable[Arcs]) -> Arcs:
    columns = zip(*parts, strict=True)
    return Arcs._make(None if column[0] is None else np.concatenate(column) for column in columns)


def _narrowed(counts: NDArray) -> NDArray:
    """Return counts in the smallest type that holds them, which is usually one or two bytes."""
    return counts.astype(np.min_scalar_type(counts.max(initial=0)))


def _weight_column(run: "Run", table: str) -> list[str]:
    """Return `listed_weight` if a table has it, without reading any row."""
    no_rows = next(run._read_files(table, None, pc.scalar(False)))
    return ["listed_weight"] if "listed_weight" in no_rows.column_names else []


def _from_index(run: "Run") -> tuple[pa.Array, list[Arcs]]:
    numbered = run.read(LOOKUP_IDS, ["node", "id"])
    nodes = numbered["node"].to_numpy()
    rows = np.full(nodes.max(initial=0) + 1, ABSENT)
    rows[nodes] = np.arange(len(nodes))
    ids = numbered["id"].combine_chunks().take(pa.array(rows, mask=rows == ABSENT))
    names = ["node", "other", "made", "received", *_weight_column(run, LOOKUP_CONTACTS)]
    parts = []
    for part in run._read_files(LOOKUP_CONTACTS, names):
        node, other, made, received, *weight = (column.to_numpy() for column in part.columns)
        parts.append(Arcs(node, other, _narrowed(made), _narrowed(received), *weight))
    return ids, parts


def _from_edges(run: "Run") -> tuple[pa.Array, list[Arcs]]:
    weights = _weight_column(run, "edges")
    ends = run.read("edges", ["src", "dst"])
    coded = pa.chunked_array(ends["src"].chunks + ends["dst"].chunks, pa.string())
    coded = coded.dictionary_encode().combine_chunks()
    del ends
    amounts = run.read("edges", ["calls", "calls_forward", *weights])
    forward = amounts["calls_forward"].to_numpy()
    forward, backward = _narrowed(forward), _narrowed(amounts["calls"].to_numpy() - forward)
    weight = [amounts[name].fill_null(0).to_numpy() for name in weights]
    src, dst = np.split(coded.indices.to_numpy(), 2)
    parts = Arcs(src, dst, forward, backward, *weight), Arcs(dst, src, backward, forward, *weight)
    return coded.dictionary, [part.take(np.argsort(part.node)) for part in parts]
