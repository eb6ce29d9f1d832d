"""Decide whether the first party of a row is whoever dialled, or the owner of the line.

If it is the owner, who may have been called, the two parties of an incoming row must be swapped.
If it is whoever dialled, the direction only says how the call crossed a switch, and swaps nothing.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from callweave.ingest.detect.claim import Offer
from callweave.ingest.detect.headers import PARTIES
from callweave.ingest.detect.layout import FirstParty, Layout
from callweave.ingest.detect.party_claims import party_style
from callweave.ingest.detect.profile import Column
from callweave.ingest.detect.reading import Reading

# The votes that the winner needs. In a small sample, half the incoming rows are enough, unless the
# winner contradicts the column names.
MIN_VOTES = 5
# The winner needs more than this many times the loser's votes: normally, and to overrule the names.
MIN_RATIO, MIN_RATIO_AGAINST_NAMES = 3, 9


class Leg(NamedTuple):
    """One row of a log, as evidence of who the first party is.

    Attributes:
        first: The party in the `caller` column.
        second: The party in the `callee` column.
        is_incoming: Whether the row's direction is incoming.
        when: The start, which the two rows of one call share. Falsy if unknown.
    """

    first: Hashable
    second: Hashable
    is_incoming: bool
    when: Hashable


def first_party_from_names(purposes: Mapping[str, Column] | Layout) -> FirstParty | None:
    """Tell from the headings of the parties whether the first dialled or owns the line.

    Returns:
        `caller` for names such as from and to, `owner` for names such as subscriber and contact,
        and None for mixed names or those such as A and B party, which logs use both ways.
    """
    if isinstance(purposes, Layout):
        names = {purpose: purposes.shape.columns[at] for purpose, at in purposes.purposes}
    else:
        names = {purpose: column.name for purpose, column in purposes.items()}
    if "caller" not in names:  # the file's name gives the owner
        return "owner"
    first, second = (party_style(names[purpose], purpose) for purpose in PARTIES)
    if "dialling" in (first, second):
        return None if "owning" in (first, second) else "caller"
    return "owner" if "owning" in (first, second) else None


def first_party_of(offer: Offer, reading: Reading) -> FirstParty | None:
    """Tell from the settings or the rows whether the first party dialled, or return None."""
    if "direction" not in reading.purposes:
        return None
    if (chosen := offer.settings.input.first_party) != "auto":
        return chosen
    if "caller" not in reading.purposes:
        return None
    is_incoming = [meaning == "incoming" for meaning in reading.meanings("direction")]
    rows = zip(reading.ends, is_incoming, reading.starts, strict=True)
    legs = [Leg(*ends, is_in, start) for ends, is_in, start in rows]
    # A third column may name the line. Where that is second in incoming rows, the first dialled.
    lines = [leg.second if leg.is_incoming else leg.first for leg in legs]
    if sum(is_incoming) >= MIN_VOTES and any(column.ids == lines for column in offer.free):
        return "caller"
    return first_party_from_legs(legs, first_party_from_names(reading.purposes))


def first_party_from_legs(legs: Sequence[Leg], named: FirstParty | None) -> FirstParty | None:
    """Decide by a vote of the incoming rows whether the first party dialled or owns the line.

    The first party is the one in the `caller` column. The best evidence is a call that is listed as
    both outgoing and incoming: its parties are swapped between the two rows only if the first party
    is the owner. Failing that, the first parties of outgoing rows are taken to be the log's own
    lines. In incoming rows, those come first if the first party is the owner, and otherwise second.

    Args:
        legs: Rows of the log.
        named: What the column names suggest, if anything. Overruling it takes a clearer vote.

    Returns:
        `caller` or `owner`, or None if neither wins clearly.
    """
    incoming = [leg for leg in legs if leg.is_incoming]
    outgoing = {(leg.first, leg.second, leg.when) for leg in legs if not leg.is_incoming}
    own_lines = {first for first, _, _ in outgoing}
    # Each vote is a pair: whether the row supports `owner`, and whether it supports `caller`.
    by_double_listing = [
        (
            (leg.second, leg.first, leg.when) in outgoing,
            (leg.first, leg.second, leg.when) in outgoing,
        )
        for leg in incoming
        if leg.when
    ]
    by_own_lines = [(leg.first in own_lines, leg.second in own_lines) for leg in incoming]
    for votes in (by_double_listing, by_own_lines):
        counts: dict[FirstParty, int] = {
            "owner": votes.count((True, False)),
            "caller": votes.count((False, True)),
        }
        winner = max(counts, key=counts.__getitem__)
        won, lost = counts[winner], min(counts.values())
        if named in (None, winner):
            is_clear = won > MIN_RATIO * lost and won >= min(MIN_VOTES, len(incoming) / 2)
        else:
            is_clear = won > MIN_RATIO_AGAINST_NAMES * lost and won >= max(
                MIN_VOTES, len(incoming) / 3
            )
        if is_clear:
            return winner
    return None
