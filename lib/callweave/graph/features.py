"""The columns of `features` that are sums over a subscriber's edges, circles or previous ties."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import with_match_flag
from callweave.graph.batches import Arrays, RowSums, from_both_ends
from callweave.graph.nodes import both_ways
from callweave.linalg.scatter import set_bits_at, taken
from callweave.methods.circles.kinds import KINDS
from callweave.methods.circles.memberships import Memberships
from callweave.methods.labels import UNPLACED

MILLION = 1_000_000
NEVER = 2**62  # a second after any call
MIN_LED_CIRCLE_SIZE = 3  # members that a circle needs for its leader to get the role `leader`


def ratio(part: NDArray, whole: NDArray) -> NDArray[np.float64]:
    """Return `part / whole`, or 0 where `whole` is not positive."""
    return np.divide(part, whole, out=np.zeros(len(part)), where=whole > 0)


def call_totals(
    edges: Iterable[Arrays], labels: NDArray, on_net: NDArray, is_excluded: NDArray
) -> RowSums:
    """Sum each subscriber's contacts, calls and talking time.

    Args:
        edges: All the edges, with the totals that the stage `features` declares.
        labels: The community of each row, or `UNPLACED`.
        on_net: Whether each row is known to be on the operator's network.

    Returns:
        Each row's numbers of contacts that it `called`, that called it (`callers`) and that did
        both (`mutual`); its `calls`, `calls_made` and `calls_at_night`; its `microseconds` and
        `messages`, each `_made` and `_received`; its calls with contacts who are not known to be in
        its community (`calls_outside`) or on the operator's network (`calls_off_net`); the sum of
        n log n over its contacts' calls, in millionths (`concentration`); its `first` and `last`
        second; and its words of `days`.
    """
    sums, labels = RowSums(len(labels)), labels.astype(np.int32)
    for arcs in counted_arcs(edges, is_excluded):
        own, other = taken(labels, arcs["u"]), taken(labels, arcs["v"])
        calls, made = arcs["calls"], arcs["calls_forward"]
        sums.add(
            arcs["u"],
            called=made > 0,
            callers=made < calls,
            mutual=(made > 0) & (made < calls),
            calls=calls,
            calls_made=made,
            calls_at_night=arcs["at_night"],
            calls_outside=calls * ((own != other) | (own == UNPLACED)),
            calls_off_net=calls * ~taken(on_net, arcs["v"]),
            concentration=np.rint(calls * np.log(calls) * MILLION),
            **each_way(arcs, "microseconds", "messages"),
        )
        # A pair without times has 0 for both. Counting back from `NEVER` lets 0 stand for none.
        np.maximum.at(
            sums["before_never"], arcs["u"], (NEVER - arcs["first"]) * (arcs["timed"] > 0)
        )
        np.maximum.at(sums["last"], arcs["u"], arcs["last"])
        sums.add(arcs["u"], timed=arcs["timed"])
        for name in (name for name in arcs if name.startswith("days_")):
            set_bits_at(sums[name], arcs["u"], arcs[name])
    sums["first"] = NEVER - sums["before_never"]
    return sums


def counted_arcs(pairs: Iterable[Arrays], is_excluded: NDArray) -> Iterator[Arrays]:
    """Yield the pairs from both ends. One with an excluded number counts only for that number."""
    for arcs in from_both_ends(pairs):
        kept = np.flatnonzero(taken(is_excluded, arcs["u"]) | ~taken(is_excluded, arcs["v"]))
        is_whole = len(kept) == len(arcs["u"])
        yield arcs if is_whole else {name: taken(column, kept) for name, column in arcs.items()}


def each_way(arcs: Arrays, *totals: str) -> dict[str, NDArray]:
    """Return those of the totals that the arcs have, as `<total>_made` and `<total>_received`."""
    return {
        f"{total}_{ours}": arcs[f"{total}_{way}"]
        for total in totals
        for ours, way in (("made", "forward"), ("received", "backward"))
        if f"{total}_{way}" in arcs
    }


def inside_share(ties: Iterable[Arrays], labels: NDArray) -> NDArray[np.float64]:
    """Return the share of each row's ties that lie within its community, or NaN if it has none."""
    sums = RowSums(len(labels))
    for arcs in from_both_ends(ties):
        sums.add(arcs["u"], ties=1, inside=taken(labels, arcs["u"]) == taken(labels, arcs["v"]))
    has_share = (sums["ties"] > 0) & (labels != UNPLACED)
    return np.where(has_share, ratio(sums["inside"], sums["ties"]), np.nan)


def entropy_of_contacts(sums: RowSums) -> NDArray[np.float64]:
    """Return the entropy, in nats, of how each row's calls are shared among its contacts."""
    calls = sums["calls"]
    entropy = np.log(np.maximum(calls, 1)) - ratio(sums["concentration"] / MILLION, calls)
    return np.maximum(entropy, 0).round(5)


def circle_totals(members: Memberships, size: int) -> RowSums:
    """Summarise the circles of each of `size` rows, which `members.nodes` refers to.

    Returns:
        Each row's number of `circles`, the size of its `largest_circle`, the size of its largest of
        each kind (`<kind>_size`), and the number of circles of at least `MIN_LED_CIRCLE_SIZE`
        members that it leads (`circles_led`).
    """
    sums, sizes = RowSums(size), members.sizes[members.circles]
    leads = members.is_leader & (sizes >= MIN_LED_CIRCLE_SIZE)
    sums.add(members.nodes, circles=1, circles_led=leads)
    np.maximum.at(sums["largest_circle"], members.nodes, sizes)
    for number, kind in enumerate(KINDS):
        is_of_kind = members.kinds[members.circles] == number
        np.maximum.at(sums[f"{kind}_size"], members.nodes, sizes * is_of_kind)
    return sums


def tie_changes(previous_ties: DataFrame, ties: DataFrame, marks: DataFrame | None) -> DataFrame:
    """Count each subscriber's ties that were lost, gained or silent since the previous run.

    Args:
        previous_ties: The previous run's ties, with `u` and `v`.
        ties: The current ties, with `u`, `v` and `calls`. A tie with no calls is silent: it is only
            remembered from previous months. `change` is 1, or 0 for a row that only says so.
        marks: The `node` of each marked subscriber, such as those who have left, or None.

    Returns:
        Each `node` that has any change, with `contacts_lost`, `contacts_gained` and
        `contacts_silent`. Given `marks`, it also has `marked_contacts_lost`. Someone who has left
        makes no calls, and so shows only among lost contacts and not among current ones.
    """
    # Summed over both runs, `change` is -1 for a lost tie, 1 for a gained one, and otherwise 0.
    previous = previous_ties.select("u", "v", F.lit(-1).alias("change"), F.lit(0).alias("silent"))
    current = ties.select("u", "v", "change", (F.col("calls") == 0).cast("int").alias("silent"))
    pairs = previous.unionByName(current).repartition("u", "v").groupBy("u", "v")
    sums = pairs.agg(F.sum("change").alias("change"), F.sum("silent").alias("silent"))
    changed = sums.where((F.col("change") != 0) | (F.col("silent") > 0))
    arcs = both_ways(changed, "u", "v", "change", "silent")
    is_lost = F.col("change") < 0
    conditions = {"lost": is_lost, "gained": F.col("change") > 0, "silent": F.col("silent") > 0}
    totals = [
        F.count_if(condition).alias(f"contacts_{name}") for name, condition in conditions.items()
    ]
    if marks is not None:
        arcs = with_match_flag(arcs, marks.toDF("other"), ["other"], "is_marked")
        totals.append(F.count_if(is_lost & F.col("is_marked")).alias("marked_contacts_lost"))
    return arcs.groupBy(F.col("this").alias("node")).agg(*totals)
