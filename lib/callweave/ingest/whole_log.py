"""Decide the details of a layout that no sample showed, by scanning the whole log."""

from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import union_all
from callweave.engines.portable.patterns import matches
from callweave.ingest.dates import decide_date_order
from callweave.ingest.detect import orientation
from callweave.ingest.detect.doubt import UnsureError, either
from callweave.ingest.detect.headers import PARTIES
from callweave.ingest.detect.layout import FirstParty, Layout
from callweave.ingest.outcomes import parse_records
from callweave.ingest.period import Period
from callweave.ingest.skips import is_incoming
from callweave.settings.tree import Settings

MAX_SAMPLED_ROWS = 100_000  # rows that are collected on the driver to decide who the first party is
EXTENSION = r"^\d{1,7}$"


def complete_layout(
    place: str, records: DataFrame, layout: Layout, settings: Settings
) -> tuple[Layout, Sequence[str]]:
    """Fill in a layout's date order and first party, where its sample left them undecided.

    The first party is who stands in the caller's column: whoever dialled, or the line's owner.

    Args:
        place: What messages call the file or table.
        records: All the unparsed records with this layout.
        layout: The layout as detected from samples.

    Returns:
        The completed layout, and warnings about anything that was guessed.

    Raises:
        InputError: The whole log does not decide either, and a guess would change the result.
    """
    notes: Sequence[str] = ()
    if layout.date_order == "unknown":
        order, doubts = decide_date_order(place, records, layout, Period.of(settings))
        layout = replace(layout, date_order=order, doubts=(*layout.doubts, *doubts))
        notes = list(map(str, doubts))
    if layout.has("direction") and not layout.first_party:
        layout = replace(layout, first_party=_decide_first_party(place, records, layout, settings))
    return layout, notes


def _decide_first_party(
    place: str, records: DataFrame, layout: Layout, settings: Settings
) -> FirstParty:
    """Decide whether a row's first party is the one who dialled, or the owner of the line.

    If it is the owner, the parties of incoming calls must be swapped. The evidence is all the rows
    of some parties, chosen by hash, so that both rows of a call listed twice are seen.

    Raises:
        InputError: There are incoming rows but no evidence, and `columns.direction` is not set.
    """
    rows = parse_records(records, layout, settings.numbers.region)
    when = F.col("start") if layout.has("start") else F.lit(0)
    legs = rows.select(
        *(F.xxhash64(purpose).alias(purpose) for purpose in PARTIES),
        F.coalesce(is_incoming(layout), F.lit(False)).alias("is_incoming"),
        when.alias("when"),
    )
    sampled = legs.orderBy(F.least(*PARTIES), *legs.columns).limit(MAX_SAMPLED_ROWS).collect()
    first_party = orientation.first_party_from_legs(
        [orientation.Leg(*leg) for leg in sampled], named=None
    )
    # A user who names the direction's column wants it used, which only `owner` does.
    if first_party or settings.columns.direction or not any(leg.is_incoming for leg in sampled):
        return first_party or "owner"
    column = layout.shape.columns[dict(layout.purposes)["caller"]]
    question = (
        f"Nothing shows whether the column {column} holds who dialled, or the line's owner, whose "
        "incoming calls have their parties swapped."
    )
    raise UnsureError(place, either(question, "input.first_party", "caller", "owner"))


def shared_extensions(parts: Sequence[tuple[DataFrame, Layout]]) -> list[str]:
    """Find the extensions that exist in several partitions of a phone system such as Cisco's.

    Extension 1001 in one such partition is a different line from 1001 in another, so the two must
    not share an id.

    Args:
        parts: The unparsed records of each part of the log, with their layout.

    Returns:
        The sorted extensions. It is empty if no layout has a column of partitions.
    """
    party_tables = [
        parse_records(records, layout, region=None).select(
            F.col(purpose).alias("number"), F.col(f"{purpose}_partition").alias("partition")
        )
        for records, layout in parts
        for purpose in PARTIES
        if layout.has(f"{purpose}_partition")
    ]
    if not party_tables:
        return []
    partition = F.when(matches(F.col("number"), EXTENSION), F.nullif("partition", F.lit("")))
    counts = (
        union_all(party_tables)
        .groupBy("number")
        .agg(F.count_distinct(partition).alias("partitions"))
    )
    return sorted(row.number for row in counts.where(F.col("partitions") > 1).collect())
