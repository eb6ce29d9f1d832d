"""Warn when the summed calls suggest that a log was misread, and name the likely cause."""

from collections.abc import Mapping

from numpy.typing import NDArray

MIN_PAIRS = 20  # a log with fewer pairs is not checked, since any pattern may be chance
RARE_SHARE = 0.01  # a share of the ids or pairs up to this counts as hardly any
DOMINANT_SHARE = 0.3  # one id that takes part in this share of the calls earns a warning
INSPECT_HINT = "`callweave inspect` shows how the log is read"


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


def party_warnings(subscribers: Mapping[str, NDArray]) -> list[str]:
    """Return warnings if the totals suggest that the callers or callees were misread.

    The signs are that hardly anyone both calls and is called, that hardly any pair calls both
    ways, or that one id takes part in a large share of the calls.

    Args:
        subscribers: Each id's `contacts`, `mutual_contacts`, `calls_made` and `calls_received`.
    """
    made, received = subscribers["calls_made"], subscribers["calls_received"]
    contacts = subscribers["contacts"].sum()  # This counts each pair twice.
    if contacts < 2 * MIN_PAIRS:
        return []
    warnings = []
    if ((made > 0) & (received > 0)).sum() <= RARE_SHARE * len(made):
        warnings.append(
            "Callers and callees hardly overlap. One of the two columns may be the wrong one, or "
            f"spell its numbers differently, or a direction was missed: {INSPECT_HINT}."
        )
    elif subscribers["mutual_contacts"].sum() <= RARE_SHARE * contacts:
        warnings.append(
            "Almost no pair calls both ways. A column that gives the direction may have been "
            f"missed, or the log covers too short a time: {INSPECT_HINT}."
        )
    if (share := (made + received).max() / made.sum()) >= DOMINANT_SHARE:
        warnings.append(
            f"One id takes part in {share:.0%} of the calls. Unless this is one line's own log, it "
            "may be a switchboard, a voicemail or a placeholder: list it in exclude.list."
        )
    return warnings
