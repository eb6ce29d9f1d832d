"""Decide whether the first party of a row is whoever dialled, or the owner of the line.

If it is the owner, who may have been called, the two parties of an incoming row must be swapped.
If it is whoever dialled, the direction only says how the call crossed a switch, and swaps nothing.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from callweave.ingest.detect import headers, words
from callweave.ingest.detect.layout import FirstParty, Layout
from callweave.ingest.detect.parties import unwrap_party
from callweave.ingest.detect.party_vocabulary import party_style
from callweave.ingest.detect.sample import Sample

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


def first_party_from_names(layout: Layout) -> FirstParty | None:
    """Tell from the names of the party columns whether the first party dialled or owns the line.

    Returns:
        `caller` for names such as from and to, `owner` for names such as subscriber and contact,
        and None for mixed names or those such as A and B party, which logs use both ways.
    """
    columns, roles = layout.shape.columns, dict(layout.roles)
    if "caller" not in roles:  # the file's name gives the owner
        return "owner"
    first, second = (party_style(columns[roles[role]], role) for role in headers.PARTIES)
    if "dialling" in (first, second):
        return None if "owning" in (first, second) else "caller"
    return "owner" if "owning" in (first, second) else None


def first_party_from_sample(sample: Sample, layout: Layout) -> FirstParty | None:
    """Tell from the sampled rows whether the first party dialled or owns the line.

    The first party is the one in the `caller` column. If it owns the line, incoming rows must be
    swapped. The layout must have a direction. Return None if the rows do not clearly show either.
    """
    roles = dict(layout.roles)
    if "caller" not in roles:
        return None
    first_parties, second_parties = (
        map(unwrap_party, sample.column(roles[role])) for role in headers.PARTIES
    )
    directions = (value.lower() for value in sample.column(roles["direction"]))
    incoming = (
        v in layout.incoming if layout.incoming else words.value_matches(v, words.INCOMING)
        for v in directions
    )
    times = [sample.column(roles[role]) for role in ("start", "time") if role in roles]
    # The extra list of blanks gives each row an empty start if the log has no times.
    starts = map("".join, zip(*times, [""] * len(sample.column(roles["direction"])), strict=True))
    return first_party_from_legs(
        list(map(Leg, first_parties, second_parties, incoming, starts)),
        first_party_from_names(layout),
    )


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
