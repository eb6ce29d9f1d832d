"""Gather how the ends of each tie were in contact, and search a part of the graph for circles."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from callweave.graph.batches import Arrays
from callweave.graph.collect import Matrix
from callweave.linalg.lookup import ABSENT, entries_of
from callweave.linalg.threads import ELEMENTS_PER_CHUNK, elementwise, in_parallel, over_rows
from callweave.methods.circles import hours, tie_graph
from callweave.methods.circles.by_density import layers_by_density
from callweave.methods.circles.by_kind import layers_by_kind
from callweave.methods.circles.calendar import Calendar
from callweave.methods.circles.kinds import (
    HOME,
    KINDS,
    SOCIAL,
    Contact,
    kinds_of_ties,
    length_band,
    why_too_thin,
)
from callweave.methods.circles.layers import TieGraph
from callweave.methods.circles.memberships import NO_KIND, Memberships, Pairs
from callweave.methods.labels import UNPLACED, Labels
from callweave.pipeline.stages import totals
from callweave.pipeline.stages.context import Context
from callweave.pipeline.stages.subscribers import Subscribers

WEEK = np.dtype((np.void, 8 * hours.WORDS))  # a tie's hours, as one item
SAMPLED_TIES = 40_000  # the most ties to learn the kinds from


@dataclass(frozen=True)
class CircleSearch:
    """What the search for circles knows beside the ties.

    Attributes:
        places: Where each subscriber spends the night, or 0.
        previous: The `node`, `circle` and `kind` of the previous run's memberships.
    """

    run: Context
    everyone: Subscribers
    calendar: Calendar
    places: NDArray
    previous: pa.Table

    @property
    def columns(self) -> list[str]:
        """The totals of each edge that are read."""
        messages = totals.columns_of(totals.messages(self.run.log))
        return ["calls", "duration", *totals.HOUR_COLUMNS, *self.calendar.columns, *messages]

    def in_part(
        self, matrix: Matrix, edges: Iterable[Arrays]
    ) -> tuple[list[Memberships], str | None]:
        """Find the circles in one part of the graph, given its edges with their `columns`.

        Returns:
            The memberships of each layer, with nodes given as subscribers' rows; and the reason
            why they have no kinds, if they have none.
        """
        # The nodes' order is seeded already, and a fixed first node keeps every change local.
        graph = tie_graph(matrix.adjacency, self.run.settings.circles.max_size, seed=None)
        rows = self.everyone.index.rows(matrix.nodes)
        # The matrix's row of each subscriber. The spare last entry is for those who are `ABSENT`.
        row_of = np.full(len(self.everyone) + 1, ABSENT, np.int32)
        row_of[rows] = np.arange(graph.nodes)
        contact, untied = self._gather(graph, row_of, edges)
        if self.run.settings.ties.weight == "listed":  # An edge list's weights stand for its calls.
            untied = []
        else:
            graph = replace(graph, calls=contact.calls)
        sample, probabilities = _sample(graph, matrix.nodes, contact.calls), None
        if reason := why_too_thin(self.calendar, contact.of(sample)):
            kind = SOCIAL if hours.has_times(contact.hours[sample]) else NO_KIND
            del contact
            layers = [(kind, labels) for labels in layers_by_density(graph)]
        else:
            ends, places = (graph.first, graph.second), self.places[rows]
            probabilities = kinds_of_ties(ends, contact, places, self.calendar, sample)
            del contact
            previous = self._previous_labels(row_of, graph.nodes)
            layers = list(enumerate(layers_by_kind(graph, probabilities, previous)))
        ties = Pairs(graph.first, graph.second, graph.calls)

        def listed(layer: tuple[int, Labels]) -> Memberships:
            kind, labels = layer
            found = Memberships.of_layer(labels, kind, ties, untied)
            if probabilities is not None:
                found = found.with_confidences(kind, ties, probabilities, layers[HOME][1])
            return found._replace(nodes=rows[found.nodes])

        return in_parallel(listed, layers), reason

    def _gather(
        self, graph: TieGraph, row_of: NDArray, edges: Iterable[Arrays]
    ) -> tuple[Contact, list[Pairs]]:
        """Line the edges up with the graph's ties. Also return, in batches, those that are none."""
        # An edge that is not a tie is `ABSENT`, and lands in a spare last slot.
        contact, untied = Contact.blank(len(graph.first) + 1), []
        starts = np.searchsorted(graph.first, np.arange(graph.nodes + 1, dtype=np.int32))
        starts, days_off = starts.astype(np.int32), self.calendar.bits_of_days_off

        def store(rows: Arrays, chunk: slice) -> Pairs:
            u, v = row_of[rows["u"][chunk]], row_of[rows["v"][chunk]]
            pairs = Pairs(np.minimum(u, v), np.maximum(u, v), rows["calls"][chunk].astype(np.int32))
            ties = entries_of(starts, graph.second, pairs.first, pairs.second)
            days = np.array([rows[name][chunk] for name in self.calendar.columns])
            messages = [rows[name][chunk] for name in rows if name.startswith("messages")]
            contact.calls[ties] = pairs.calls
            contact.days[ties] = np.bitwise_count(days).sum(axis=0)
            contact.days_off[ties] = np.bitwise_count(days & days_off).sum(axis=0)
            contact.length[ties] = length_band(rows["duration"][chunk], pairs.calls - sum(messages))
            contact.messages[ties] = sum(sent > 0 for sent in messages)
            # Copying a tie's words as one item is several times faster than copying them as a row.
            words = np.column_stack([rows[name][chunk] for name in totals.HOUR_COLUMNS])
            contact.hours.view(WEEK).put(ties, words.view(WEEK))
            others = np.flatnonzero((ties == ABSENT) & (pairs.first != ABSENT))
            return Pairs(*(column[others] for column in pairs))

        for rows in edges:
            untied += over_rows(partial(store, rows), len(rows["u"]), ELEMENTS_PER_CHUNK)
        return contact.of(slice(-1)), untied

    def _previous_labels(self, row_of: NDArray, nodes: int) -> NDArray:
        """Return, for each kind, the previous circle of each of the graph's nodes, or -1."""
        rows = row_of[self.everyone.index.rows(self.previous["node"])]
        circles = np.unique(self.previous["circle"], return_inverse=True)[1].astype(np.int32)
        # Members who are not in this graph have row -1, and land in the spare last entry.
        labels = np.full((len(KINDS), nodes + 1), UNPLACED, np.int32)
        for kind, of_kind in zip(KINDS, labels, strict=True):
            is_of_kind = pc.equal(self.previous["kind"], kind).fill_null(False).to_numpy()
            # A member of several circles of this kind is counted in the one with the highest id.
            np.maximum.at(of_kind, rows[is_of_kind], circles[is_of_kind])
        return labels


def _sample(graph: TieGraph, hashes: NDArray, calls: NDArray) -> NDArray:
    """Choose ties that have calls by their ends' hashes, so that other ties do not change them."""
    mask = 2 ** (len(calls) // SAMPLED_TIES).bit_length() - 1
    is_chosen = elementwise(
        lambda u, v, n: ((hashes[u] + hashes[v]) & mask == 0) & (n > 0),
        graph.first,
        graph.second,
        calls,
    )
    return np.flatnonzero(is_chosen)
