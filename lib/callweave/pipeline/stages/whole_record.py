"""Gather what a run knows of any number's calls, answered or not, as evidence for `suspects`."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from scipy.sparse import csr_array

from callweave.engines.portable.frames import union_all
from callweave.graph.batches import Arrays, arcs_from, pairs_by_row
from callweave.graph.dialling import dialling_arcs
from callweave.graph.features import MILLION
from callweave.ingest.equipment import CELL_PURPOSES
from callweave.ingest.ids import id_of
from callweave.ingest.rules import ACCEPTED, UNANSWERED
from callweave.ingest.totals import Aggregate, ByNumber, ByPair, Total, Value
from callweave.linalg.lookup import ABSENT, HashIndex
from callweave.methods.circles.calendar import Calendar
from callweave.methods.circles.hours import HOURS_PER_WORD, WORDS
from callweave.methods.labels import UNPLACED
from callweave.methods.suspects.evidence import Evidence, count_acquainted, count_pairs
from callweave.methods.suspects.groups import MIN_SHARING, Ties, group_lines, mostly_far_reaching
from callweave.pipeline.stages import totals
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.edges import EDGES, UNANSWERED_PAIRS
from callweave.pipeline.stages.spectral import Partition
from callweave.pipeline.stages.subscribers import Subscribers

SKETCH_BITS = 61  # A number's cells are counted by a bit for each, chosen by hash.
# A cell that is the only one of a larger share of the numbers is a placeholder, such as the 0 that
# a log gives the numbers of other networks.
MAX_SHARE_AT_SITE = 0.05
SECTORS = 3  # A line that stands still may be served by so many cells.


def _of_cells(name: str, value: Value, combine: Aggregate) -> ByNumber:
    return ByNumber(
        name,
        of_caller=lambda caller_cell: value(caller_cell),
        of_callee=lambda callee_cell: value(callee_cell),
        combine=combine,
        outcomes=(ACCEPTED, UNANSWERED),
    )


def _bit_of(cell: Column) -> Column:
    return F.call_function("shiftleft", F.lit(1).cast("long"), (cell % SKETCH_BITS).cast("int"))


def _by_pair(run: Context) -> list[ByPair]:
    return [totals.MISSED, totals.TALKING_TIME, *totals.messages(run.log)]


def declared_totals(run: Context) -> list[Total]:
    """Return the totals that a `WholeRecord` reads."""
    cells = [_of_cells("cell_bits", _bit_of, F.bit_or), _of_cells("a_cell", lambda c: c, F.min)]
    by_number = [
        *totals.handsets(run.log),
        *(cells if any(map(run.log.has, CELL_PURPOSES)) else []),
    ]
    return [*_by_pair(run), *totals.hours_of_week(), *by_number]


@dataclass(frozen=True)
class WholeRecord:
    """Every number in an answered or unanswered call, as a row of the driver's arrays.

    Attributes:
        everyone: Those of the numbers that have an edge.
        index: Finds the row of a node.
        communities: Each row's community, or `UNPLACED`.
    """

    run: Context
    everyone: Subscribers
    calendar: Calendar
    index: HashIndex
    communities: NDArray

    @classmethod
    def open(
        cls, run: Context, everyone: Subscribers, partition: Partition, calendar: Calendar
    ) -> "WholeRecord":
        """Add to the subscribers the numbers whose calls were all unanswered."""
        has_others = run.work.has(UNANSWERED_PAIRS)
        others = run.work.to_driver(UNANSWERED_PAIRS, ["u", "v"]).columns if has_others else []
        index = HashIndex.of(everyone.nodes, *others)
        communities = np.full(len(index), UNPLACED)
        communities[index.rows(everyone.nodes)] = partition.labels
        return cls(run, everyone, calendar, index, communities)

    def ids(self) -> DataFrame:
        """Return each `id` with its `node`, some of them many times."""
        work = self.run.work
        others = [
            work.read(UNANSWERED_PAIRS).select(id_of(end).alias("id"), F.col(node).alias("node"))
            for end, node in (("src", "u"), ("dst", "v"))
            if work.has(UNANSWERED_PAIRS)
        ]
        return union_all([work.read("nodes").select("id", "node"), *others])

    def arcs(self, *more: str) -> Iterator[Arrays]:
        """Make a pass over all pairs, as `dialling_arcs` gives them, with `more` columns."""
        columns = ["calls", "calls_forward", *totals.columns_of(_by_pair(self.run)), *more]
        for part in filter(self.run.work.has, [EDGES, UNANSWERED_PAIRS]):
            yield from dialling_arcs(pairs_by_row(self.run.work, part, self.index, *columns))

    def examine(
        self, is_far: NDArray, also: NDArray, one_way: float
    ) -> tuple[NDArray, NDArray, Evidence]:
        """Group the far-reaching numbers, and count the evidence on them and on some others.

        Args:
            is_far: Whether each row dialled unusually many strangers.
            also: Further rows to examine.
            one_way: The usual share of strangers among the called.

        Returns:
            The examined rows in order, which are called lines, the group of each, and their counts.
        """
        handsets = mostly_far_reaching(self._handsets, is_far, MIN_SHARING)
        spokes = mostly_far_reaching(self._spokes(), is_far, least=0)
        is_examined = is_far.copy()
        is_examined[np.concatenate([also, handsets[0], spokes[0]])] = True
        rows = np.flatnonzero(is_examined)
        line_of = np.where(is_examined, np.cumsum(is_examined) - 1, ABSENT)
        handsets[0], spokes[0] = line_of[handsets[0]], line_of[spokes[0]]

        arcs = arcs_from(self.arcs(*totals.HOUR_COLUMNS), is_examined)
        line, other = line_of[arcs["u"]], line_of[arcs["v"]]
        ties = Ties(line, other, arcs["dialled"] > 0, arcs["heard"])
        groups = group_lines(ties, is_far[rows], one_way, handsets, spokes)
        is_inside = (other != ABSENT) & (groups[line] == groups[other])
        is_call = (arcs["dialled"] > 0) & ~is_inside
        calls = {name: column[is_call] for name, column in arcs.items()}
        evidence = Evidence(
            lines=np.ones(len(rows)),
            partners=np.bincount(line[is_inside], minlength=len(rows)),
            sharing=np.isin(np.arange(len(rows)), handsets[0]),
            in_spoke=np.isin(np.arange(len(rows)), spokes[0]),
            outliers=self._outliers()[rows],
            **self._of_the_calls(line[is_call], calls, len(rows)),
            **self._cells(rows),
        )
        return rows, groups, evidence

    def _of_the_calls(self, lines: NDArray, calls: Arrays, count: int) -> Arrays:
        """Return the fields of `Evidence` that describe the calls of `count` lines."""
        called = csr_array((np.ones(len(lines)), (lines, calls["v"])), (count, len(self.index)))
        row_of = self.index.rows(self.everyone.nodes)
        edges = ((row_of[b["u"]], row_of[b["v"]]) for b in self.everyone.edge_batches())
        contacts = np.zeros(len(self.index), np.int64)
        contacts[row_of] = self.everyone.columns["contacts"] * ~self.everyone.is_excluded
        acquainted, by_chance = count_acquainted(called, edges, contacts)
        pairs, together = count_pairs(called, self.communities)
        hours = np.column_stack([calls[name] for name in totals.HOUR_COLUMNS])
        is_off = self.calendar.is_day_off.repeat(24).reshape(WORDS, HOURS_PER_WORD)
        amounts = {
            "called": None,
            "strangers": ~calls["heard"],
            "calls": calls["dialled"],
            "unanswered": calls["unanswered_forward"],
            "seconds": calls["microseconds_forward"] // MILLION,
            "hours": np.bitwise_count(hours).sum(axis=1),
            "hours_off": np.bitwise_count(hours & is_off @ 2 ** np.arange(HOURS_PER_WORD)).sum(1),
        }
        return {name: np.bincount(lines, amount, count) for name, amount in amounts.items()} | {
            "acquainted": acquainted,
            "acquainted_by_chance": by_chance,
            "pairs": pairs,
            "pairs_together": together,
        }

    @cached_property
    def _handsets(self) -> NDArray:
        """Return rows, and the first and last handset of each, as the two rows of an array."""
        if not totals.handsets(self.run.log):
            return np.empty((2, 0), np.int64)
        numbers = self.run.work.to_driver("numbers", ["node", *totals.HANDSET_COLUMNS])
        handsets = totals.handsets_by_row(numbers, self.index)
        handsets[handsets[:, 0] == handsets[:, 1], 1] = 0
        return np.array([handsets.nonzero()[0], handsets[handsets != 0]])

    def lacks(self) -> list[str]:
        """Name those of cells, handsets and durations that the log does not give."""
        is_given = {
            "cells": any(map(self.run.log.has, CELL_PURPOSES)),
            "handsets": self._handsets.size,
            "durations": self.run.log.has("duration"),
        }
        return [name for name in is_given if not is_given[name]]

    def _spokes(self) -> NDArray:
        members = self.run.work.to_driver("spokes_by_node", ["node", "spoke"])
        return np.array([self.index.rows(members["node"]), members["spoke"].to_numpy()], np.int64)

    def _outliers(self) -> NDArray:
        ends = self.run.work.to_driver("outliers", ["u", "v"]).columns
        return np.bincount(np.concatenate([*map(self.index.rows, ends)]), minlength=len(self.index))

    def _cells(self, rows: NDArray) -> Arrays:
        """Return the fields of `Evidence` that say how much each of these rows moves."""
        bits, site = np.zeros((2, len(self.index)), np.int64)
        if any(map(self.run.log.has, CELL_PURPOSES)):
            is_located = pc.field("a_cell").is_valid()
            numbers = self.run.work.to_driver(
                "numbers", ["node", "cell_bits", "a_cell"], is_located
            )
            at = self.index.rows(numbers["node"])
            cell_bits, a_cell = np.array(numbers["cell_bits"]), np.array(numbers["a_cell"])
            is_still = np.bitwise_count(cell_bits) == 1
            sites, counts = np.unique(a_cell[is_still], return_counts=True)
            is_real = ~(is_still & np.isin(a_cell, sites[counts > MAX_SHARE_AT_SITE * len(at)]))
            is_real &= at != ABSENT
            bits[at[is_real]], site[at[is_real]] = cell_bits[is_real], a_cell[is_real]
        bits, site = bits[rows], site[rows]
        cells = np.bitwise_count(bits)
        return {"located": cells > 0, "cells": cells, "fixed_site": site * (cells <= SECTORS)}
