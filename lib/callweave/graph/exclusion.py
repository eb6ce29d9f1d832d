"""Find the numbers to leave out of the social graph: services, robocallers and call centres."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from callweave.engines.portable.frames import anti_join, with_match_flag
from callweave.settings.inputs import ExcludeSettings

# The counts that the rules test. They are copied to `excluded`, so that a user can check a reason.
EVIDENCE_COLUMNS = ("contacts", "mutual_contacts", "calls_made", "calls_received")


def find_excluded(
    subscribers: DataFrame,
    settings: ExcludeSettings,
    mean_contacts: float,
    listed: DataFrame | None,
    kept: DataFrame | None,
) -> DataFrame:
    """Build the `excluded` table: the numbers to leave out of the graph, and why.

    A number on the user's list is always excluded. The rules apply only to numbers with far more
    contacts than the mean. Such a number is a robocaller or a service if few of its contacts are
    mutual, and otherwise a call centre if it has enough contacts.

    Args:
        subscribers: Each `id` with the columns in `EVIDENCE_COLUMNS`.
        settings: The thresholds of the rules, and whether the rules apply.
        mean_contacts: The mean number of contacts over all subscribers.
        listed: The `id` of each number that the user excludes, or None.
        kept: The `id` of each number that the user exempts from the rules, or None.

    Returns:
        The `id`, `reason` and `EVIDENCE_COLUMNS` of each excluded number.
    """
    for name, ids in (("is_listed", listed), ("is_kept", kept)):
        if ids is None:
            subscribers = subscribers.withColumn(name, F.lit(False))
        else:
            subscribers = with_match_flag(subscribers, ids.distinct(), ["id"], name)
    contacts = F.col("contacts")
    is_subject_to_rules = (contacts >= settings.times_average * mean_contacts) & ~F.col("is_kept")
    is_one_way = (contacts >= settings.one_way_contacts) & (
        F.col("mutual_contacts") <= settings.one_way_share * contacts
    )
    by_rule = (
        F.when(is_one_way & (F.col("calls_made") > F.col("calls_received")), "robocaller")
        .when(is_one_way, "service")
        .when(contacts >= settings.call_centre_contacts, "call_centre")
    )
    reason = F.when(F.col("is_listed"), "listed").when(
        is_subject_to_rules & F.lit(bool(settings.rules)), by_rule
    )
    with_reasons = subscribers.select("id", reason.alias("reason"), *EVIDENCE_COLUMNS)
    return with_reasons.where(F.col("reason").isNotNull())


def drop_excluded(edges: DataFrame, excluded: DataFrame) -> DataFrame:
    """Drop the edges whose `src` or `dst` is an `id` in `excluded`."""
    for end in ("src", "dst"):
        edges = anti_join(edges, end, excluded.select("id"))
    return edges
