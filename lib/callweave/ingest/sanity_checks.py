"""Warn when the summed calls suggest that a log was misread, and name the likely cause."""

from typing import NamedTuple

from pyspark.sql import Column
from pyspark.sql import functions as F

MIN_PAIRS = 20  # a log with fewer pairs is not checked, since any pattern may be chance
RARE_SHARE = 0.01  # a share of the ids or pairs up to this counts as hardly any
DOMINANT_SHARE = 0.3  # one id that takes part in this share of the calls earns a warning
INSPECT_HINT = "`callweave inspect` shows how the log is read"


class Totals(NamedTuple):
    """Aggregates over the table of subscribers.

    Attributes:
        ids: The number of subscribers.
        contacts: The sum of their numbers of contacts, which counts each edge twice.
        mutual_contacts: The part of that sum that is from pairs who called each other both ways.
        calling_and_called: The number of subscribers who both made and received calls.
        calls: The number of calls.
        max_calls_per_id: The most calls that one subscriber made or received.
    """

    ids: int
    contacts: int
    mutual_contacts: int
    calling_and_called: int
    calls: int
    max_calls_per_id: int


def total_aggregates() -> list[Column]:
    """Return the aggregates over the table of subscribers that give the fields of `Totals`."""
    made, received = F.col("calls_made"), F.col("calls_received")
    return [
        F.count("*"),
        F.sum("contacts"),
        F.sum("mutual_contacts"),
        F.count_if((made > 0) & (received > 0)),
        F.sum(made),
        F.max(made + received),
    ]


def doubling_warnings(pairs: int, with_odd_calls: int) -> list[str]:
    """Return a warning of doubled rows if nearly every pair has an even number of calls.

    Args:
        pairs: The number of edges.
        with_odd_calls: How many of them have an odd number of calls.
    """
    if pairs < MIN_PAIRS or with_odd_calls > RARE_SHARE * pairs:
        return []
    return [
        "Nearly every pair has an even number of calls, so each call is probably listed twice. "
        "Name the column that both rows share with --set columns.linked_id=NAME, or leave out the "
        "second copy."
    ]


def party_warnings(sums: Totals) -> list[str]:
    """Return warnings if the totals suggest that the callers or callees were misread.

    The signs are that hardly anyone both calls and is called, that hardly any pair calls both
    ways, or that one id takes part in a large share of the calls.
    """
    # `contacts` counts each pair twice.
    if sums.contacts < 2 * MIN_PAIRS:
        return []
    warnings = []
    if sums.calling_and_called <= RARE_SHARE * sums.ids:
        warnings.append(
            "Callers and callees hardly overlap. One of the two columns may be the wrong one, or "
            f"spell its numbers differently, or a direction was missed: {INSPECT_HINT}."
        )
    elif sums.mutual_contacts <= RARE_SHARE * sums.contacts:
        warnings.append(
            "Almost no pair calls both ways. A column that gives the direction may have been "
            f"missed, or the log covers too short a time: {INSPECT_HINT}."
        )
    if (share := sums.max_calls_per_id / sums.calls) >= DOMINANT_SHARE:
        warnings.append(
            f"One id takes part in {share:.0%} of the calls. Unless this is one line's own log, it "
            "may be a switchboard, a voicemail or a placeholder: list it in exclude.list."
        )
    return warnings
