"""Decide what each record becomes: a call, a skipped row or a rejected one, and why."""

from functools import reduce

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from callweave.ingest import values
from callweave.ingest.layout import Layout

ACCEPTED = "accepted"
SKIPPED = ("missing_party", "anonymous", "self_call", "unanswered", "duplicate")
REJECTED = (
    "wrong_field_count",
    "unreadable_number",
    "unreadable_duration",
    "unreadable_cost",
    "unreadable_weight",
    "unreadable_start",
    "unreadable_direction",
)
# Larger values are misplaced columns, and would overflow the exact sums of `edges`.
LARGEST = {"duration": 1e7, "cost": 1e9, "weight": 1e15}

NO_ID = ("", "null", "NULL", "\\N", "NaN", "N/A")
ANONYMOUS = ("anonymous", "unknown", "private", "restricted", "withheld", "unavailable", "hidden")
MISSED = ("missed", "unanswered", "rejected", "declined")
INCOMING = ("in", "incoming", "inbound", "received", "i", "mt", "mtc", "false", *MISSED)
OUTGOING = (
    "",
    "out",
    "outgoing",
    "outbound",
    "sent",
    "o",
    "mo",
    "moc",
    "true",
    "internal",
    "local",
)
MESSAGES = ("sms", "mms", "text", "message")
ANSWERED = ("answered", "completed", "connected")
UNANSWERED = ("no answer", "noanswer", "no-answer", "no_answer", "busy", "failed", *MISSED)


def classify(parts: list[tuple[DataFrame, Layout]]) -> DataFrame:
    """One row a record: its `outcome`, its parties and amounts, and its `file` and `raw` text."""
    rows = reduce(DataFrame.unionByName, (_with_outcome(_parsed(*part), part[1]) for part in parts))
    if any(layout.has("record_id") for _, layout in parts):
        rows = _mark_duplicates(rows)
    return rows.select("outcome", "caller", "callee", *LARGEST, "file", "raw")


def _parsed(records: DataFrame, layout: Layout) -> DataFrame:
    """The same columns for every layout, with roles that it lacks left empty."""
    if layout.has("time"):
        date_and_time = F.concat_ws(
            " ", values.as_text(F.col("start")), values.as_text(F.col("time"))
        )
        records = records.withColumn("start", date_and_time)
    optional = (*LARGEST, "start", "direction", "type", "status", "record_id")
    records = records.withColumns(
        {role: F.lit(None).cast("double") for role in optional if not layout.has(role)}
    )
    typed = {field.name: (F.col(field.name), field.dataType) for field in records.schema}
    comma = layout.separator == ";"
    return records.select(
        "file",
        "raw",
        "is_whole",
        *(values.as_id(*typed[role]).alias(role) for role in ("caller", "callee")),
        values.as_seconds(*typed["duration"], layout.seconds_per_unit, decimal_comma=comma).alias(
            "duration"
        ),
        *(
            values.as_number(*typed[role], decimal_comma=comma).alias(role)
            for role in ("cost", "weight")
        ),
        values.is_readable_time(*typed["start"]).alias("has_readable_start"),
        *(values.as_text(F.col(role)).alias(role) for role in ("start", "record_id")),
        *(values.as_word(F.col(role)).alias(role) for role in ("direction", "type", "status")),
    )


def _with_outcome(rows: DataFrame, layout: Layout) -> DataFrame:
    reasons = _faults() | _skips(layout)
    outcome = F.coalesce(*(F.when(test, name) for name, test in reasons.items()), F.lit(ACCEPTED))
    is_incoming = F.col("direction").isin(*INCOMING)
    return rows.select(
        outcome.alias("outcome"),
        F.when(is_incoming, F.col("callee")).otherwise(F.col("caller")).alias("caller"),
        F.when(is_incoming, F.col("caller")).otherwise(F.col("callee")).alias("callee"),
        F.when(F.col("duration") >= 0, F.col("duration")).alias("duration"),
        *("cost", "weight", "start", "record_id", "file", "raw"),
    )


def _faults() -> dict[str, Column]:
    # UNREADABLE is NaN, which Spark orders above every number.
    duration = F.col("duration")
    return {
        "wrong_field_count": ~F.col("is_whole"),
        "unreadable_number": values.is_damaged_id(F.col("caller"))
        | values.is_damaged_id(F.col("callee")),
        "unreadable_duration": ~duration.between(0, LARGEST["duration"]) & (duration != -1),
        "unreadable_cost": F.abs("cost") > LARGEST["cost"],
        "unreadable_weight": ~F.col("weight").between(0, LARGEST["weight"]),
        "unreadable_start": ~F.col("has_readable_start"),
        "unreadable_direction": ~F.col("direction").isin(*INCOMING, *OUTGOING),
    }


def _skips(layout: Layout) -> dict[str, Column]:
    caller, callee = F.col("caller"), F.col("callee")
    if layout.kind == "edges":  # any word may name a node
        return {
            "missing_party": (caller == "") | (callee == ""),
            "self_call": caller == callee,
            "unanswered": F.col("weight") == 0,
        }
    is_marked = F.col("status").isin(*UNANSWERED) | F.col("direction").isin(*MISSED)
    is_connected = F.col("status").isin(*ANSWERED) | F.col("type").isin(*MESSAGES)
    return {
        "missing_party": caller.isin(*NO_ID) | callee.isin(*NO_ID),
        "anonymous": _is_anonymous(caller) | _is_anonymous(callee),
        "self_call": caller == callee,
        "unanswered": is_marked
        | F.col("type").isin(*MISSED)
        | (~is_connected & (F.col("duration") <= 0)),
    }


def _is_anonymous(party: Column) -> Column:
    return (F.ascii(party) > ord("9")) & F.lower(party).isin(*ANONYMOUS)


def _mark_duplicates(rows: DataFrame) -> DataFrame:
    """Ids often restart in each file, so a duplicate must repeat the parties and the start too."""
    same_record = Window.partitionBy("outcome", "record_id", "caller", "callee", "start")
    rank = F.row_number().over(same_record.orderBy(F.desc("duration"), F.desc("cost")))
    is_repeat = (F.col("outcome") == ACCEPTED) & (F.col("record_id") != "") & (rank > 1)
    return rows.withColumn("outcome", F.when(is_repeat, "duplicate").otherwise(F.col("outcome")))
