"""Questions that no sample settled, and that take a look at the whole log."""

from collections.abc import Sequence
from dataclasses import replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import stacked
from callweave.engines.portable.patterns import matches
from callweave.errors import InputError
from callweave.ingest.dates import settled_order
from callweave.ingest.detect import orientation
from callweave.ingest.detect.headers import PARTIES
from callweave.ingest.detect.layout import FirstParty, Layout
from callweave.ingest.detect.period import Period
from callweave.ingest.outcomes import parsed
from callweave.ingest.skips import is_incoming
from callweave.settings.tree import Settings

MOST_LEGS = 100_000
EXTENSION = r"^\d{1,7}$"


def settled_layout(
    place: str, records: DataFrame, layout: Layout, settings: Settings
) -> tuple[Layout, Sequence[str]]:
    """The layout with its order of dates and its first party decided, and notes on those."""
    notes: Sequence[str] = ()
    if layout.date_order == "unknown":
        order, notes = settled_order(place, records, layout, Period.of(settings))
        layout = replace(layout, date_order=order)
    if layout.has("direction") and not layout.first_party:
        layout = replace(layout, first_party=_first_party(place, records, layout, settings))
    return layout, notes


def _first_party(place: str, records: DataFrame, layout: Layout, settings: Settings) -> FirstParty:
    """Judge by all the rows of some parties, chosen by hash. Refuse if those do not tell."""
    rows = parsed(records, layout, settings.numbers.region)
    when = F.col("start") if layout.has("start") else F.lit(0)
    legs = rows.select(
        *(F.xxhash64(role).alias(role) for role in PARTIES),
        F.coalesce(is_incoming(layout), F.lit(False)).alias("is_incoming"),
        when.alias("when"),
    )
    some = legs.orderBy(F.least(*PARTIES), *legs.columns).limit(MOST_LEGS).collect()
    found = orientation.by_values([orientation.Leg(*leg) for leg in some], None)
    # Whoever names the direction's column wants it used.
    if found or settings.columns.direction or not any(leg.is_incoming for leg in some):
        return found or "owner"
    first = layout.shape.columns[dict(layout.roles)["caller"]]
    raise InputError(
        f"{place}: nothing shows whether the column {first} holds who dialled, or the line's "
        "owner, whose incoming calls must be turned round. Choose with "
        "--set input.first_party=caller or --set input.first_party=owner"
    )


def shared_extensions(parts: Sequence[tuple[DataFrame, Layout]]) -> list[str]:
    """The extensions that exist in several partitions of a phone system, as different lines."""
    ends = [
        parsed(records, layout, None).select(
            F.col(role).alias("number"), F.col(f"{role}_partition").alias("partition")
        )
        for records, layout in parts
        for role in PARTIES
        if layout.has(f"{role}_partition")
    ]
    if not ends:
        return []
    partition = F.when(matches(F.col("number"), EXTENSION), F.nullif("partition", F.lit("")))
    counts = stacked(ends).groupBy("number").agg(F.count_distinct(partition).alias("partitions"))
    return sorted(row.number for row in counts.where(F.col("partitions") > 1).collect())
