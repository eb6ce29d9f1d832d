"""The reasons for which a row that can be read is still no call between two people."""

from pyspark.sql import Column
from pyspark.sql import functions as F

from callweave.engines.portable.patterns import matches
from callweave.ingest.detect import parties, rules, words
from callweave.ingest.detect.layout import Layout
from callweave.ingest.values import is_within


def says(layout: Layout, pattern: str, *roles: str) -> Column:
    """Whether any of these columns of words fits the pattern."""
    columns = {at: role for role, at in layout.roles if role in roles}
    found = F.lit(False)
    for role in columns.values():
        found |= matches(F.col(role), pattern)
    return found


def is_message(layout: Layout) -> Column:
    return says(layout, words.MESSAGE, "type", "direction")


def is_incoming(layout: Layout) -> Column:
    """Null where the row has no direction."""
    if not layout.has("direction"):
        return F.lit(None).cast("boolean")
    if listed := layout.incoming:
        return F.col("direction").isin(*listed)
    return F.when(F.col("direction") != "", says(layout, words.INCOMING, "direction"))


def is_said_to_be_answered(layout: Layout) -> Column:
    if not layout.has("status"):
        return F.lit(False)
    own, status = layout.rules, F.col("status")
    if not (own.answered or own.unanswered):
        return status.isin(*words.ANSWERED)
    is_answered = status.isin(*words.lowered(own.answered)) if own.answered else F.lit(True)
    return (
        is_answered & ~status.isin(*words.lowered(own.unanswered))
        if own.unanswered
        else is_answered
    )


def listed_reason(party: Column, layout: Layout) -> Column:
    """Why a party is nobody, if it is on a list of such values; otherwise null."""
    own = layout.rules
    is_missing = party.isin(*rules.NO_ID, *own.not_parties)
    if own.not_party_pattern:
        is_missing |= matches(party, own.not_party_pattern.pattern)
    is_anonymous = party.isin(*parties.ANONYMOUS_NUMBERS, *own.anonymous)
    return F.when(is_missing, "missing_party").when(is_anonymous, "anonymous")


def party_reason(written: Column, party: Column, other: Column, layout: Layout) -> Column:
    """Why a party is nobody, or null. `party` is the id within the `written` text.

    The cheap tests on the first character spare nearly every row the patterns.
    """
    is_wordy = ~is_within(written, "+", ":")
    is_placeholder = is_within(other, "(", ":") & matches(written, parties.PLACEHOLDER)
    has_mask = F.lit(False)
    for sign in ("**", "xx", "XX", "##", "??", "••"):
        has_mask |= party.contains(sign)
    is_withheld = matches(written, parties.ANONYMOUS) | matches(party, parties.ANONYMOUS)
    return (
        listed_reason(party, layout)
        .when(F.when(has_mask, matches(party, parties.MASKED)), "masked")
        .when(F.when(is_wordy, is_withheld), "anonymous")
        .when(F.when(is_wordy, is_placeholder), "missing_party")
    )


def skips(layout: Layout) -> dict[str, Column]:
    """Each reason with its test, in order of precedence."""
    caller, callee = F.col("caller"), F.col("callee")
    if layout.kind == "edges":  # any word may name a node
        return {
            "missing_party": (caller == "") | (callee == ""),
            "self_call": caller == callee,
            "unanswered": F.col("weight") == 0 if layout.has("weight") else F.lit(False),
        }

    def is_total(party: Column) -> Column:
        return F.when(party >= "A", matches(party, rules.TOTAL))

    is_timeless = F.col("start").isNull() if layout.has("start") else F.lit(True)
    nobody = {
        reason: (F.col("caller_is") == reason) | (F.col("callee_is") == reason)
        for reason in ("missing_party", "anonymous", "masked")
    }
    return {
        rules.FOOTER: is_timeless & ~F.col("is_plain") & (is_total(caller) | is_total(callee)),
        **nobody,
        "self_call": caller == callee,
        "unanswered": _is_unanswered(layout),
    }


def _is_unanswered(layout: Layout) -> Column:
    """What the row says comes first, since its duration may be the time that it rang."""
    is_marked = F.lit(False)
    if layout.has("status") and layout.unanswered:
        is_marked = F.col("status").isin(*layout.unanswered) & ~F.col("is_message")
    if layout.has("status") and (layout.rules.answered or layout.rules.unanswered):
        return is_marked | ~is_said_to_be_answered(layout)
    is_marked |= says(layout, words.UNANSWERED, "status")
    is_marked |= says(layout, words.MISSED, "direction", "type")
    if not layout.has("duration"):
        return is_marked
    return is_marked | (
        (F.col("duration") <= 0) & ~is_said_to_be_answered(layout) & ~F.col("is_message")
    )
