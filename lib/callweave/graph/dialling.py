"""Sum whom each number dialled, answered or not, from batches of pairs on the driver.

Only calls count as dialling. Banks and shops send messages to countless strangers, and would
otherwise head every list of suspects. A message does count as an answer to a call.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from callweave.graph.batches import Arrays, RowSums, from_both_ends
from callweave.graph.features import MILLION, ratio


def dialling_arcs(pairs: Iterable[Arrays]) -> Iterator[Arrays]:
    """Yield each pair from both ends, with the calls that `u` `dialled` and whether it `heard`."""
    for arcs in from_both_ends(pairs):
        sent = arcs.get("messages_forward", 0)
        dialled = arcs["calls_forward"] - sent + arcs["unanswered_forward"]
        heard = arcs["calls"] - arcs["calls_forward"] + arcs["unanswered_backward"] > 0
        yield {**arcs, "dialled": dialled, "heard": heard}


def count_called(arcs: Iterable[Arrays], size: int) -> RowSums:
    """Count each number's `contacts`, those that it `called`, and the `strangers` among these."""
    sums = RowSums(size)
    for batch in arcs:
        is_called = batch["dialled"] > 0
        sums.add(batch["u"], contacts=1, called=is_called, strangers=is_called & ~batch["heard"])
    return sums


def learning_features(
    passes: Iterable[Iterable[Arrays]], counts: RowSums, is_marked: NDArray, communities: NDArray
) -> list[NDArray]:
    """Describe every number by its calls and its contacts, in two passes over the arcs.

    `popularity` is the mean log degree of its contacts, and `further` the mean of theirs.
    A feature never depends on the number's own mark, from which a model would learn nothing else.
    """
    first, second = passes
    contacts = counts["contacts"]
    sums = RowSums(counts.size)
    in_thousandths = np.rint(1000 * np.log(np.maximum(contacts, 1))).astype(np.int64)
    for batch in first:
        u, v = batch["u"], batch["v"]
        sums.add(
            u,
            calls=batch["dialled"],
            unanswered=batch["unanswered_forward"],
            seconds=batch["microseconds_forward"] // MILLION,
            callers=batch["heard"],
            marked=is_marked[v],
            popularity=in_thousandths[v],
            leaves=contacts[v] == 1,
            together=communities[u] == communities[v],
        )
    for batch in second:  # The victims of one fraud are often called by another.
        by_others = sums["marked"][batch["v"]] - is_marked[batch["u"]]
        further = sums["popularity"][batch["v"]] // contacts[batch["v"]]
        sums.add(batch["u"], victims=by_others > 0, victims_calls=by_others, further=further)
    amounts = [
        *(counts[name] for name in ("contacts", "called", "strangers")),
        *(sums[name] for name in ("callers", "marked", "victims", "victims_calls")),
        ratio(sums["calls"], counts["called"]),
        ratio(sums["seconds"], sums["calls"] - sums["unanswered"]),
    ]
    shares = [
        *(ratio(sums[name], contacts) for name in ("leaves", "together", "victims", "marked")),
        *(ratio(sums[name], 1000 * contacts) for name in ("popularity", "further")),
        ratio(counts["strangers"], counts["called"]),
        ratio(sums["unanswered"], sums["calls"]),
    ]
    return [column.astype(np.float32) for column in (*map(np.log1p, amounts), *shares)]
