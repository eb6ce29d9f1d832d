"""Count the rows by outcome, and raise errors or warnings about those that were not accepted."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.errors import InputError, TryLaterError
from callweave.ingest.detect.contract import new_word_cause
from callweave.ingest.detect.doubt import INIT_HINT
from callweave.ingest.detect.headers import mask_digits
from callweave.ingest.detect.layout import Layout
from callweave.ingest.rules import (
    ACCEPTED,
    FOOTER,
    NEW_WORD,
    NO_START,
    OPTIONAL_PURPOSES,
    REJECTED,
    SKIPPED,
)

REASONS_SHOWN = 3  # how many reasons for rejection an error message lists


class Wording(NamedTuple):
    """The phrases in which the error messages for call logs and for ratings differ.

    Attributes:
        row: What an accepted row is. It completes the sentence "no row is ...".
        section: The section of the settings that names the columns.
        hint: A sentence, with a leading space, to add when too many rows are rejected.
    """

    row: str
    section: str
    hint: str = ""


CALLS_WORDING = Wording(
    "a connected call between two parties",
    "columns",
    " `callweave inspect` shows how rows are read, and `callweave init` pins it.",
)


def row_counts(by_outcome: Mapping[str, int]) -> dict[str, Any]:
    """Build the manifest's `counts` from the number of rows with each outcome.

    Args:
        by_outcome: The number of rows with each outcome. Footer lines are not counted as read.

    Returns:
        The totals `read`, `accepted`, `rejected` and `skipped`, and the counts by reason under
        `rejected_reasons` and `skipped_reasons`.
    """
    skipped = {reason: by_outcome[reason] for reason in SKIPPED if reason in by_outcome}
    rejected = {reason: by_outcome[reason] for reason in REJECTED if reason in by_outcome}
    return {
        "read": sum(by_outcome.values()) - by_outcome.get(FOOTER, 0),
        "accepted": by_outcome.get(ACCEPTED, 0),
        "rejected": sum(rejected.values()),
        "skipped": sum(skipped.values()),
        "rejected_reasons": rejected,
        "skipped_reasons": skipped,
    }


def check_counts(
    name: str,
    counts: Mapping[str, Any],
    rejects: DataFrame,
    limit: float,
    wording: Wording = CALLS_WORDING,
) -> None:
    """Raise an error if a log is empty, has too many rejected rows, or has no accepted row.

    Args:
        name: What messages call the log.
        counts: The result of `row_counts`.
        rejects: The rejected rows, with `file`, `reason` and `raw`, to quote examples from.
        limit: The largest share of the period's rows that may be rejected.
        wording: The phrases for this kind of log.

    Raises:
        TryLaterError: The log has no rows, or none in the period. They may not have arrived yet.
        InputError: Too many rows were rejected, or none was accepted.
    """
    read, rejected = counts["read"], counts["rejected"]
    if read == 0:
        raise TryLaterError(f"{name}: the log is empty. Give one with at least one row.")
    # The limit applies to the period's rows, so that good rows of other periods cannot dilute it.
    read -= counts["skipped_reasons"].get("outside_period", 0)
    if read == 0:
        raise TryLaterError(
            f"{name}: none of the {counts['read']:,} rows lies in the period. "
            "`callweave inspect` shows when the calls were made."
        )
    if rejected > limit * read:
        raise InputError(
            f"{name}: {rejected:,} of {read:,} rows ({rejected / read:.1%}) could not be read, "
            f"and the limit is {limit:.1%}. The commonest reasons, with digits masked:\n"
            f"{_describe_rejections(counts['rejected_reasons'], rejects)}\n"
            f"Correct the rows or the settings under `{wording.section}` and `input`, or raise "
            f"input.max_rejected.{wording.hint}"
        )
    if counts["accepted"] == 0:
        reasons = counts["skipped_reasons"] | counts["rejected_reasons"]
        found = ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())
        raise InputError(
            f"{name}: no row is {wording.row} ({found}). "
            f"Check that the right columns are read, or name them under `{wording.section}`."
        )


def check_words(
    name: str, counts: Mapping[str, Any], rejects: DataFrame, layouts: Sequence[Layout]
) -> None:
    """Raise `InputError` if any row has a word that a pinned reading does not list."""
    if not (rows := counts["rejected_reasons"].get(NEW_WORD)):
        return
    found = rejects.where(F.col("reason") == NEW_WORD).select("raw").distinct().limit(20).collect()
    purpose, _, _ = min(row.raw for row in found).partition("=")
    column = next(filter(None, (layout.name_of(purpose) for layout in layouts)))
    words = [row.raw.partition("=")[2] for row in found if row.raw.startswith(f"{purpose}=")]
    raise InputError(
        f"{name}: in {rows:,} rows, {new_word_cause(column, purpose, words)}\n{INIT_HINT}"
    )


def undated_warnings(counts: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return a warning of the calls that count though their start is empty."""
    is_empty = (
        c for c in counts if c["outcome"] == ACCEPTED and c["day"] is None and not c["unread"] & 1
    )
    rows = sum(count["rows"] for count in is_empty)
    return [f"{rows:,} calls have no start. They count, but on no day."] if rows else []


def _describe_rejections(reasons: Mapping[str, int], rejects: DataFrame) -> str:
    """Describe the commonest reasons for rejection, each with an example row with masked digits."""
    examples = {
        row[0]: row[1]
        for row in rejects.groupBy("reason").agg(F.min(F.struct("file", "raw"))).collect()
    }
    commonest = sorted(reasons, key=reasons.__getitem__, reverse=True)[:REASONS_SHOWN]
    return "\n".join(
        f"  {reasons[reason]:,} {reason}, as in {examples[reason].file}: "
        f"{mask_digits(examples[reason].raw)[:160]!r}"
        for reason in commonest
    )


def reject_warnings(counts: Mapping[str, Any], table: str | None) -> list[str]:
    """Return a warning of how many rows were rejected, or an empty list if none was.

    Args:
        counts: The result of `row_counts`.
        table: The table in which the user will find those rows, or None if they are not kept.
    """
    if not counts["rejected"]:
        return []
    where_kept = f" They are in `{table}`." if table else ""
    return [f"{counts['rejected']:,} rows could not be read.{where_kept}"]


def skip_warnings(counts: Mapping[str, Any]) -> list[str]:
    """Return warnings about rows that were skipped for a reason that the user may not expect."""
    messages = {
        NO_START: "{:,} rows have no usable start, so they lie in no period and were skipped.",
        "masked": "{:,} rows were skipped because a number is masked, so that several people "
        "would share it. Export the log with whole numbers.",
        "duplicate": "{:,} rows repeat a call that another row lists, and count once. Messages "
        "and rows without exact times may truly repeat, so overlapping files count those twice.",
    }
    skipped = counts["skipped_reasons"]
    return [text.format(skipped[reason]) for reason, text in messages.items() if reason in skipped]


def unreadable_value_warnings(name: str, by_bits: Mapping[int, int], limit: float) -> list[str]:
    """Return warnings about the calls accepted with an unreadable start, duration or cost.

    Args:
        name: What messages call the log.
        by_bits: The number of calls with each value of the bit mask `unread`. Bit i is set if
            `OPTIONAL_PURPOSES[i]` (the start, duration or cost) could not be read.
        limit: The largest share of the calls that may have an unreadable start.

    Raises:
        InputError: Too many starts are unreadable. Duplicates are found by their start, so they
            would go unnoticed.
    """
    warnings, calls = [], sum(by_bits.values())
    for bit, purpose in enumerate(OPTIONAL_PURPOSES):
        count = sum(rows for bits, rows in by_bits.items() if bits >> bit & 1)
        # One unreadable start is allowed, however short the log.
        if purpose == "start" and count > max(limit * calls, 1):
            raise InputError(
                f"{name}: the start of {count:,} of {calls:,} calls cannot be read, and the limit "
                f"is {limit:.1%}. `callweave inspect --set input.strict=true` shows some. Correct "
                "them, raise input.max_rejected, or do without times: --set columns.start="
            )
        if count:
            warnings.append(
                f"The {purpose} of {count:,} calls cannot be read. They count without it."
            )
    return warnings
