"""Decide whether 01/02/2026 has the day or the month first, when no sample shows it."""

from dataclasses import replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.patterns import extract_group, matches
from callweave.ingest import times, values
from callweave.ingest.detect.doubt import Doubt, UnsureError, either
from callweave.ingest.detect.layout import DateOrder, Layout
from callweave.ingest.detect.spelling import AMBIGUOUS_DATE
from callweave.ingest.period import Period


def decide_date_order(
    place: str, records: DataFrame, layout: Layout, period: Period
) -> tuple[DateOrder, list[Doubt]]:
    """Decide from all of a log's dates whether the day or the month comes first.

    A number above 12 can only be a day, and the majority of such dates decides. If there are none,
    or they tie, the position with more distinct values is guessed to be the day.

    Args:
        place: What messages call the file or table.
        records: The records, with `start` still as it was written.
        layout: The layout, whose date order is unknown.

    Returns:
        The order, and a list that holds a doubt if the order is a guess.

    Raises:
        InputError: The order would be a guess, and it decides which calls lie in the period.
    """
    text = values.as_text(F.col("start"))
    dates = records.where(matches(text, AMBIGUOUS_DATE)).select(
        *(extract_group(text, AMBIGUOUS_DATE, n).cast("int").alias(f"n{n}") for n in (1, 2))
    )
    pairs = dates.groupBy("n1", "n2").count().collect()
    day_first = sum(count for first, _, count in pairs if first > 12)
    month_first = sum(count for _, second, count in pairs if second > 12)
    day_first_votes = day_first - month_first
    # If every date is like 03/03, both orders read the log alike.
    if day_first_votes or all(first == second for first, second, _ in pairs):
        return "mdy" if day_first_votes < 0 else "dmy", []
    # A log usually spans more days than months, so the number that varies more is the day.
    first_numbers, second_numbers = ({pair[n] for pair in pairs} for n in (0, 1))
    order: DateOrder = "mdy" if len(second_numbers) > len(first_numbers) else "dmy"
    answers = order, "dmy" if order == "mdy" else "mdy"
    question = "No date shows whether the day or the month comes first"
    if period.is_bounded and _order_changes_selection(records, layout, period):
        question += ", and that decides which calls lie in the period."
        raise UnsureError(place, either(question, "input.date_order", *answers))
    question += f", so {order} was assumed. Only the count of calls by day depends on it."
    return order, [either(question, "input.date_order", *answers, is_grave=False)]


def _order_changes_selection(records: DataFrame, layout: Layout, period: Period) -> bool:
    """Return whether some row lies in the period under one date order but not under the other."""
    rows = records.withColumn("written", F.col("start"))
    orders: tuple[DateOrder, ...] = ("dmy", "mdy")
    for order in orders:
        parsed = times.with_start(rows, replace(layout, date_order=order))
        # Keep the verdict in a column named after the order, and restore the unparsed start.
        rows = parsed.withColumns(
            {order: F.col("start").between(*period.seconds), "start": F.col("written")}
        )
    return rows.agg(F.bool_or(F.col("dmy") != F.col("mdy"))).collect()[0][0] is True
