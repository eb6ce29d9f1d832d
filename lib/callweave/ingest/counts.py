"""Account for every row, and refuse a log that is mostly unreadable."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.errors import InputError, TryLaterError
from callweave.ingest.detect.headers import masked
from callweave.ingest.detect.rules import ACCEPTED, FOOTER, OPTIONAL, REJECTED, SKIPPED

REASONS_SHOWN = 3


class Wording(NamedTuple):
    row: str
    section: str  # of the settings that name the columns
    hint: str = ""


OF_CALLS = Wording(
    "a connected call between two parties",
    "columns",
    " `callweave inspect` shows how rows are read.",
)


def row_counts(by_outcome: Mapping[str, int]) -> dict[str, Any]:
    """The `counts` of the manifest."""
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
    wording: Wording = OF_CALLS,
) -> None:
    read, rejected = counts["read"], counts["rejected"]
    if read == 0:
        raise TryLaterError(f"{name}: the log is empty. Give one with at least one row.")
    # Rows of other periods must not hide a bad one.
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
            f"{_examples(counts['rejected_reasons'], rejects)}\n"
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


def _examples(reasons: Mapping[str, int], rejects: DataFrame) -> str:
    first = {
        row[0]: row[1]
        for row in rejects.groupBy("reason").agg(F.min(F.struct("file", "raw"))).collect()
    }
    commonest = sorted(reasons, key=reasons.__getitem__, reverse=True)[:REASONS_SHOWN]
    return "\n".join(
        f"  {reasons[reason]:,} {reason}, as in {first[reason].file}: "
        f"{masked(first[reason].raw)[:160]!r}"
        for reason in commonest
    )


def reject_warnings(counts: Mapping[str, Any], table: str | None) -> list[str]:
    place = f" They are in `{table}`." if table else ""
    return [f"{counts['rejected']:,} rows could not be read.{place}"] * bool(counts["rejected"])


def skip_warnings(counts: Mapping[str, Any]) -> list[str]:
    """Warn of the skips that the user may not expect."""
    messages = {
        "masked": "{:,} rows were skipped because a number is masked, so that several people "
        "would share it. Export the log with whole numbers.",
        "duplicate": "{:,} rows repeat a call that another row lists, and count once. Messages "
        "and rows without exact times may truly repeat, so overlapping files count those twice.",
    }
    skipped = counts["skipped_reasons"]
    return [text.format(skipped[reason]) for reason, text in messages.items() if reason in skipped]


def unread_warnings(name: str, by_bits: Mapping[int, int], limit: float) -> list[str]:
    """Count the calls that were kept without a value. `by_bits` counts them by their `unread`."""
    warnings, calls = [], sum(by_bits.values())
    for bit, role in enumerate(OPTIONAL):
        count = sum(rows for bits, rows in by_bits.items() if bits >> bit & 1)
        if role == "start" and count > max(limit * calls, 1):  # repeats would go unseen
            raise InputError(
                f"{name}: the start of {count:,} of {calls:,} calls cannot be read, and the limit "
                f"is {limit:.1%}. `callweave inspect --set input.strict=true` shows some. Correct "
                "them, raise input.max_rejected, or do without times: --set columns.start="
            )
        if count:
            warnings.append(f"The {role} of {count:,} calls cannot be read. They count without it.")
    return warnings
