"""Find the numbers that are nobody's friend: services, robocallers and call centres."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import marked, not_among
from callweave.settings.inputs import ExcludeSettings

FIGURES = ("contacts", "mutual_contacts", "calls_made", "calls_received")


def excluded(
    subscribers: DataFrame,
    settings: ExcludeSettings,
    mean_contacts: float,
    listed: DataFrame | None,
    kept: DataFrame | None,
) -> DataFrame:
    """The `excluded` table: who, the `reason`, and the figures behind it."""
    for name, ids in (("is_listed", listed), ("is_kept", kept)):
        if ids is None:
            subscribers = subscribers.withColumn(name, F.lit(False))
        else:
            subscribers = marked(subscribers, ids.distinct(), ["id"], name)
    contacts = F.col("contacts")
    stands_out = (contacts >= settings.times_average * mean_contacts) & ~F.col("is_kept")
    is_one_way = (contacts >= settings.one_way_contacts) & (
        F.col("mutual_contacts") <= settings.one_way_share * contacts
    )
    by_rule = (
        F.when(is_one_way & (F.col("calls_made") > F.col("calls_received")), "robocaller")
        .when(is_one_way, "service")
        .when(contacts >= settings.call_centre_contacts, "call_centre")
    )
    reason = F.when(F.col("is_listed"), "listed").when(
        stands_out & F.lit(bool(settings.rules)), by_rule
    )
    judged = subscribers.select("id", reason.alias("reason"), *FIGURES)
    return judged.where(F.col("reason").isNotNull())


def without(edges: DataFrame, excluded: DataFrame) -> DataFrame:
    for end in ("src", "dst"):
        edges = not_among(edges, end, excluded.select("id"))
    return edges
