"""Tests for rows that can be read but are not calls between two people, and so are skipped.

The expressions refer to the columns that `outcomes.parse_records` gives.
"""

from collections.abc import Sequence

from pyspark.sql import Column
from pyspark.sql import functions as F

from callweave.engines.portable.patterns import matches
from callweave.ingest import rules
from callweave.ingest.detect import parties, words
from callweave.ingest.detect.layout import MEANINGS, Layout
from callweave.ingest.values import starts_in_range


def any_purpose_matches(
    layout: Layout, pattern: str, *purposes: str, unless: Sequence[str] = ()
) -> Column:
    """Test whether the column of any of these purposes, such as `type`, matches a regex.

    A purpose that the layout lacks never matches. Nor do the values in `unless`, in the first.
    """
    # Keyed by column, so that a column with two of the purposes is tested only once.
    columns = {at: purpose for purpose, at in layout.purposes if purpose in purposes}
    found = F.lit(False)
    for at, purpose in columns.items():
        is_overruled = (
            F.col(purpose).isin(*unless)
            if unless and (purposes[0], at) in layout.purposes
            else F.lit(False)
        )
        found |= matches(F.col(purpose), pattern) & ~is_overruled
    return found


def is_message(layout: Layout) -> Column:
    """Test whether a row's type or direction says that it is a message, such as an SMS."""
    return _is_of_type(layout, words.MESSAGE, layout.words.messages)


def is_no_call(layout: Layout) -> Column:
    """Test whether a row's type or direction says that it is a data session or the like."""
    return _is_of_type(layout, words.NO_CALL, layout.words.not_calls)


def _is_of_type(layout: Layout, pattern: str, listed: Sequence[str]) -> Column:
    others = layout.words.of_purpose("type")
    is_marked = any_purpose_matches(layout, pattern, "type", "direction", unless=others)
    return is_marked | F.col("type").isin(*listed) if listed and layout.has("type") else is_marked


def new_word(layout: Layout) -> Column:
    """Return `purpose=word` for a value that a pinned reading does not list, else null."""
    found = [
        F.when(~F.col(purpose).isin("", *listed), F.concat(F.lit(f"{purpose}="), F.col(purpose)))
        for purpose in MEANINGS
        if layout.is_pinned and layout.has(purpose) and (listed := layout.pinned_words(purpose))
    ]
    return F.coalesce(*found, F.lit(None).cast("string"))


def is_incoming(layout: Layout) -> Column:
    """Test whether a row's direction says that it is incoming. It is null without a direction."""
    if not layout.has("direction"):
        return F.lit(None).cast("boolean")
    if layout.words.incoming or layout.words.outgoing:
        is_listed = F.col("direction").isin(*layout.words.incoming or ["\0"])
        if not layout.words.incoming and not layout.is_pinned:
            is_listed = any_purpose_matches(
                layout, words.INCOMING, "direction", unless=layout.words.outgoing
            )
        return F.when(F.col("direction") != "", is_listed) if layout.words.outgoing else is_listed
    return F.when(
        F.col("direction") != "", any_purpose_matches(layout, words.INCOMING, "direction")
    )


def has_answered_status(layout: Layout) -> Column:
    """Test whether a row's status says that the call was answered.

    If the format lists its own words for answered or unanswered calls, they replace the usual ones.
    """
    if not layout.has("status"):
        return F.lit(False)
    vendor, status = layout.rules, F.col("status")
    if not (vendor.answered or vendor.unanswered):
        return status.isin(*words.ANSWERED)
    is_answered = (
        status.isin(*words.in_lower_case(vendor.answered)) if vendor.answered else F.lit(True)
    )
    if vendor.unanswered:
        is_answered &= ~status.isin(*words.in_lower_case(vendor.unanswered))
    return is_answered


def placeholder_reason(party: Column, layout: Layout) -> Column:
    """Return `missing_party` or `anonymous` if a party is a known placeholder, and otherwise null.

    Placeholders are values such as `NULL`, and those that the layout's format lists. This is the
    only test needed for a party made of bare digits.
    """
    vendor = layout.rules
    is_missing = party.isin(*rules.NO_ID, *vendor.not_parties)
    if vendor.not_party_pattern:
        is_missing |= matches(party, vendor.not_party_pattern.pattern)
    is_anonymous = party.isin(*parties.ANONYMOUS_NUMBERS, *vendor.anonymous)
    return F.when(is_missing, "missing_party").when(is_anonymous, "anonymous")


def party_reason(written: Column, party: Column, other: Column, layout: Layout) -> Column:
    """Return the reason why a caller or callee is not a real subscriber, or null if it is one.

    Cheap tests of the characters come first, so that most rows skip the regular expressions.

    Args:
        written: The party's field as the log has it, such as a SIP address.
        party: The id that was extracted from that field.
        other: The id of the call's other party. A word such as a queue's name counts as a
            placeholder only if the other party looks like a number.
        layout: Supplies the format's own placeholders.

    Returns:
        A column of `missing_party`, `anonymous`, `masked` or null.
    """
    # These ASCII ranges hold the digits and the punctuation with which a number may begin.
    is_not_numeric = ~starts_in_range(written, "+", ":")
    is_placeholder = starts_in_range(other, "(", ":") & matches(written, parties.PLACEHOLDER)
    has_mask = F.lit(False)
    for mask in ("**", "xx", "XX", "##", "??", "••"):
        has_mask |= party.contains(mask)
    is_withheld = matches(written, parties.ANONYMOUS) | matches(party, parties.ANONYMOUS)
    return (
        placeholder_reason(party, layout)
        .when(F.when(has_mask, matches(party, parties.MASKED)), "masked")
        .when(F.when(is_not_numeric, is_withheld), "anonymous")
        .when(F.when(is_not_numeric, is_placeholder), "missing_party")
    )


def skip_tests(layout: Layout) -> dict[str, Column]:
    """Return the tests for skipping a readable row, keyed by reason in order of precedence."""
    caller, callee = F.col("caller"), F.col("callee")
    if layout.kind == "edges":  # any word may name a node
        return {
            "missing_party": (caller == "") | (callee == ""),
            "self_call": caller == callee,
            "unanswered": F.col("weight") == 0 if layout.has("weight") else F.lit(False),
        }

    def is_total(party: Column) -> Column:
        """Test whether a caller or callee is a word such as `Total`, which marks a footer."""
        # The comparison lets numbers skip the regular expression.
        return F.when(party >= "A", matches(party, rules.TOTAL))

    has_no_start = F.col("start").isNull() if layout.has("start") else F.lit(True)
    party_tests = {
        reason: (F.col("caller_is") == reason) | (F.col("callee_is") == reason)
        for reason in ("missing_party", "anonymous", "masked")
    }
    return {
        rules.FOOTER: has_no_start & ~F.col("is_plain") & (is_total(caller) | is_total(callee)),
        **party_tests,
        "self_call": caller == callee,
        "unanswered": _is_unanswered(layout),
    }


def _is_unanswered(layout: Layout) -> Column:
    """Test whether a call was not answered, by its status, direction or type, or a duration <= 0.

    The row's words take precedence over its duration, which may be the time that the phone rang.
    """
    is_marked = F.lit(False)
    if layout.has("status") and layout.words.unanswered:
        is_marked = F.col("status").isin(*layout.words.unanswered) & ~F.col("is_message")
    if layout.has("status") and (layout.rules.answered or layout.rules.unanswered):
        return is_marked | ~has_answered_status(layout)
    is_marked |= any_purpose_matches(
        layout, words.UNANSWERED, "status", unless=layout.words.answered
    )
    is_marked |= any_purpose_matches(layout, words.MISSED, "direction", "type")
    if layout.has("calls"):
        is_marked |= F.coalesce(F.col("calls") == 0, F.lit(False))
    if not layout.has("duration"):
        return is_marked
    return is_marked | (
        (F.col("duration") <= 0) & ~has_answered_status(layout) & ~F.col("is_message")
    )
