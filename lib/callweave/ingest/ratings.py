"""Read rows of user, item and rating for `recommend`, and give each an outcome."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.engines.portable.frames import union_all
from callweave.errors import InputError
from callweave.ingest import rules, values
from callweave.ingest.amounts import with_amount
from callweave.ingest.detect.ratings import detect_ratings
from callweave.ingest.key import Key
from callweave.ingest.log import CallLog, Part, open_inputs
from callweave.ingest.outcomes import (
    damaged_line_tests,
    final_outcome,
    first_matching_outcome,
    with_original_row,
)
from callweave.ingest.pseudonyms import pseudonymise
from callweave.ingest.tally import file_and_text_for_output
from callweave.settings.tree import Settings

MAX_RATING = 1e6  # a larger value is a time or a phone number in the wrong column


def open_ratings(
    engine: Engine, inputs: Sequence[str], settings: Settings, outside: str
) -> CallLog:
    """Open files or tables of ratings, with the same machinery as opens a call log.

    Args:
        inputs: Files, folders, globs, and catalog tables as `table:db.name`.
        outside: A folder whose files are left out, so that a run does not read its own output.

    Returns:
        A log whose records have the columns `user`, `item` and, optionally, `rating`.

    Raises:
        InputError: An input cannot be read, or only some of the inputs have ratings.
    """
    log = open_inputs(engine, inputs, settings, outside=outside, recognise=detect_ratings)
    if unrated_parts := [p for p in log.parts if log.has("rating") and not p.layout.has("rating")]:
        raise InputError(
            f"{unrated_parts[0].place} has no ratings, and other inputs do. "
            'Leave it out, or ignore all ratings: --set ratings.rating=""'
        )
    return log


def rating_rows(log: CallLog, key: Key | None) -> DataFrame:
    """Parse a log of ratings, and give each row an outcome.

    Args:
        log: The result of `open_ratings`.
        key: The key for pseudonyms, if they are on. They apply to users, and not to items.

    Returns:
        A DataFrame with `outcome` in every row, `user`, `item` and `rating` in accepted rows, and
        `file` and `raw` in rejected ones.
    """
    region = log.settings.numbers.region
    rows = union_all([_classify_ratings(part, region) for part in log.parts])
    file, raw = file_and_text_for_output(F.col("file"), F.col("raw"), key)
    rows = pseudonymise(log.engine, rows, key, "user") if key else rows
    return rows.withColumns({"file": file, "raw": raw})


def _classify_ratings(part: Part, region: str | None) -> DataFrame:
    """Parse the ratings that share one layout into the columns that `rating_rows` returns.

    If the layout has no column of ratings, every row gets the rating 1.
    """
    layout, records = part.layout, part.records
    stored_types = {field.name: field.dataType for field in records.schema}
    ids = {
        purpose: values.id_text(F.col(purpose), stored_types[purpose])
        for purpose in ("user", "item")
    }
    rows = with_original_row(records, layout).withColumns(ids)
    if layout.has("rating"):
        rows = with_amount(rows, "rating", stored_types["rating"], layout.mark)
    else:
        rows = rows.withColumn("rating", F.lit(1.0))
    rows = rows.withColumns({purpose: values.as_id(F.col(purpose)) for purpose in ids})

    user, item, rating = map(F.col, ("user", "item", "rating"))
    reasons = damaged_line_tests(layout, "raw" in stored_types) | {
        "unreadable_number": values.is_damaged_id(user) | values.is_damaged_id(item),
        "unreadable_rating": F.abs(rating) > MAX_RATING,  # also true of NaN (unreadable)
        "missing_party": user.isin(*rules.NO_ID) | item.isin(*rules.NO_ID),
        "unrated": rating.isNull(),
    }
    rows = rows.withColumn("outcome", first_matching_outcome(reasons))
    outcome, raw = final_outcome(rows)
    accepted = {"user": values.normalise_number(user, region), "item": item, "rating": rating}
    is_accepted = F.col("outcome") == rules.ACCEPTED
    is_rejected = F.col("outcome").isin(*rules.REJECTED)
    return rows.select(
        outcome.alias("outcome"),
        *(F.when(is_accepted, value).alias(name) for name, value in accepted.items()),
        F.when(is_rejected, F.col("file")).alias("file"),
        raw.alias("raw"),
    )
