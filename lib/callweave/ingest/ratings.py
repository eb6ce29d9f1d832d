"""Read rows of user, item and rating, and decide what becomes of each."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.base import Engine
from callweave.engines.portable.frames import stacked
from callweave.errors import InputError
from callweave.ingest import values
from callweave.ingest.amounts import with_amount
from callweave.ingest.detect import rules
from callweave.ingest.detect.ratings import detect_ratings
from callweave.ingest.key import Key
from callweave.ingest.log import CallLog, Part, open_inputs
from callweave.ingest.outcomes import damaged_lines, final_outcome, first_that_holds, with_row
from callweave.ingest.pseudonyms import hidden
from callweave.ingest.tally import as_shown
from callweave.settings.tree import Settings

LARGEST_RATING = 1e6  # anything more is a time or a number in the wrong column


def open_ratings(
    engine: Engine, inputs: Sequence[str], settings: Settings, outside: str
) -> CallLog:
    log = open_inputs(engine, inputs, settings, outside=outside, recognise=detect_ratings)
    if lacking := [p for p in log.parts if log.has("rating") and not p.layout.has("rating")]:
        raise InputError(
            f"{lacking[0].place} has no ratings, and other inputs do. "
            'Leave it out, or ignore all ratings: --set ratings.rating=""'
        )
    return log


def rating_rows(log: CallLog, key: Key | None) -> DataFrame:
    """`outcome`; `user`, `item` and `rating` if accepted; `file` and `raw` if rejected."""
    region = log.settings.numbers.region
    rows = stacked([_judged(part, region) for part in log.parts])
    file, raw = as_shown(F.col("file"), F.col("raw"), key)
    rows = hidden(log.engine, rows, key, "user") if key else rows
    return rows.withColumns({"file": file, "raw": raw})


def _judged(part: Part, region: str | None) -> DataFrame:
    layout, records = part.layout, part.records
    stored = {field.name: field.dataType for field in records.schema}
    ids = {role: values.id_text(F.col(role), stored[role]) for role in ("user", "item")}
    rows = with_row(records, layout).withColumns(ids)
    if layout.has("rating"):
        rows = with_amount(rows, "rating", stored["rating"], layout.mark)
    else:
        rows = rows.withColumn("rating", F.lit(1.0))
    rows = rows.withColumns({role: values.as_id(F.col(role)) for role in ids})

    user, item, rating = map(F.col, ("user", "item", "rating"))
    reasons = damaged_lines(layout, "raw" in stored) | {
        "unreadable_number": values.is_damaged_id(user) | values.is_damaged_id(item),
        "unreadable_rating": F.abs(rating) > LARGEST_RATING,  # as NaN is
        "missing_party": user.isin(*rules.NO_ID) | item.isin(*rules.NO_ID),
        "unrated": rating.isNull(),
    }
    rows = rows.withColumn("outcome", first_that_holds(reasons))
    outcome, raw = final_outcome(rows)
    accepted = {"user": values.in_one_spelling(user, region), "item": item, "rating": rating}
    is_accepted, is_rejected = (
        F.col("outcome") == rules.ACCEPTED,
        F.col("outcome").isin(*rules.REJECTED),
    )
    return rows.select(
        outcome.alias("outcome"),
        *(F.when(is_accepted, value).alias(name) for name, value in accepted.items()),
        F.when(is_rejected, F.col("file")).alias("file"),
        raw.alias("raw"),
    )
