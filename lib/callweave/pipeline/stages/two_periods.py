"""Set the previous run's numbers beside this run's, and describe them for `successors`."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.sparse import csr_array

from callweave.graph.batches import Arrays, RowSums, arcs_from, from_both_ends, pairs_by_row
from callweave.linalg.lookup import ABSENT, HashIndex
from callweave.methods.successors import MIN_REHEARSED, Matches, match
from callweave.methods.successors.signatures import Signatures
from callweave.pipeline.stages import totals
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.edges import EDGES, UNANSWERED_PAIRS
from callweave.pipeline.stages.subscribers import Subscribers
from callweave.storage.registry import FADED, LINES

MAX_REHEARSED = 20_000


@dataclass(frozen=True)
class TwoPeriods:
    """Every number of this run or the previous one, as a row of the driver's arrays.

    Attributes:
        index: Finds the row of a node.
        before: Each row's count of contacts in the previous run, with those that had faded by then.
        now: Its count of contacts in this run.
        lines_before: The previous run's `LINES` by node, if it has them.
    """

    run: Context
    index: HashIndex
    before: NDArray
    now: NDArray
    lines_before: pa.Table | None

    @classmethod
    def open(cls, run: Context, everyone: Subscribers) -> "TwoPeriods":
        """Store the previous run's pairs by node, and count each number's contacts."""
        work, has_lines = run.work, run.inherits(LINES)
        edges = work.write("edges_before", run.earlier("edges").select("u", "v", "calls"))
        work.write("faded_before", run.earlier(FADED) if has_lines else edges.limit(0))
        batches = chain(*(work.in_batches(t, ["u", "v"]) for t in ("edges_before", "faded_before")))
        ends = (np.append(batch["u"], batch["v"]) for batch in batches)
        index = HashIndex.of(everyone.nodes, *(e[everyone.index.rows(e) == ABSENT] for e in ends))
        counts = RowSums(len(index))
        for arcs in _arcs_before(run, index):
            counts.add(arcs["u"], before=1)
        counts["now"][index.rows(everyone.nodes)] = everyone.columns["contacts"]
        lines = work.collect("lines_before", run.earlier(LINES)) if has_lines else None
        return cls(run, index, counts["before"], counts["now"], lines)

    def matches(self, lines: pa.Table | None, rng: Generator) -> Matches | None:
        """Match by node, given this run's handsets. None means that too few numbers stayed."""
        nodes, has_stayed = self.index.hashes, (self.before > 0) & (self.now > 0)
        is_late = np.zeros(len(nodes), bool)
        if self.lines_before:
            unmatched = self.lines_before.filter(self.lines_before["is_new"])
            is_late = has_stayed & np.isin(nodes, unmatched["node"])
        old = np.flatnonzero((self.before > 0) & (self.now == 0) & ~self._tried_to_call())
        new = np.flatnonzero(((self.before == 0) & (self.now > 0)) | is_late)
        stayed = np.sort(rng.permutation(np.flatnonzero(has_stayed & ~is_late))[:MAX_REHEARSED])
        if len(stayed) < MIN_REHEARSED:
            return None
        # Everybody's contact tells nothing, and one that a period lacks cannot be shared.
        popularity = np.maximum(np.maximum(self.before, self.now), 1)
        rarity = has_stayed * np.log1p(has_stayed.sum() / popularity)
        then, now = (
            totals.handsets_by_row(table, self.index) for table in (self.lines_before, lines)
        )
        arcs = from_both_ends(pairs_by_row(self.run.work, EDGES, self.index, "calls"))
        of_new, are = _signatures(arcs, rarity, now, new, stayed)
        of_old, were = _signatures(_arcs_before(self.run, self.index), rarity, then, old, stayed)
        found = match(of_old, of_new, is_late[new], (were, are), rng)
        return found._replace(old=nodes[old[found.old]], new=nodes[new[found.new]])

    def _tried_to_call(self) -> NDArray[np.bool_]:
        """Mark the numbers that made unanswered calls, and so are not silent even with no edge."""
        work, tried = self.run.work, np.zeros(len(self.index) + 1, bool)
        if work.has(UNANSWERED_PAIRS):
            columns = totals.columns_of([totals.MISSED])
            pairs = pairs_by_row(work, UNANSWERED_PAIRS, self.index, *columns)
            for arcs in from_both_ends(pairs):
                tried[arcs["u"][arcs["unanswered_forward"] > 0]] = True
        return tried[:-1]


def _arcs_before(run: Context, index: HashIndex) -> Iterator[Arrays]:
    yield from from_both_ends(pairs_by_row(run.work, "edges_before", index, "calls"))
    yield from pairs_by_row(run.work, "faded_before", index, "calls")


def _signatures(
    arcs: Iterable[Arrays], rarity: NDArray, handsets: NDArray, *subsets: NDArray
) -> list[Signatures]:
    """Describe each subset of rows, in one pass. A contact with a rarity of 0 is left out."""
    size, is_wanted = len(rarity), np.zeros(len(rarity), bool)
    is_wanted[np.concatenate(subsets)] = True
    wanted = arcs_from(arcs, is_wanted)
    calls, u, v = (wanted[name][rarity[wanted["v"]] > 0] for name in ("calls", "u", "v"))
    matrix = csr_array((calls, (u, v)), (size, size))
    return [Signatures.of(matrix[rows], rarity, handsets[rows]) for rows in subsets]
