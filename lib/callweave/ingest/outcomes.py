"""Decide what each record becomes: a call, a skipped row or a rejected one, and why."""

from collections.abc import Mapping, Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from callweave.engines.portable.frames import first_case
from callweave.engines.portable.patterns import extracted, matches, rewritten
from callweave.engines.portable.text import as_double, path_of, quoted, text_of
from callweave.ingest import skips, times, values
from callweave.ingest.amounts import with_amount
from callweave.ingest.detect import limits, rules, words
from callweave.ingest.detect.agreement import FILE_OWNER
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.period import Period
from callweave.ingest.detect.rules import ACCEPTED, LARGEST, OPTIONAL, REJECTED
from callweave.settings.tree import Settings

PARTIES = ("caller", "callee")
IDS = (*PARTIES, "owner", "recipient")
WORDS = ("direction", "type", "status")
TEXTS = (
    *WORDS,
    "record_id",
    "linked_id",
    "call_id",
    "part",
    "caller_partition",
    "callee_partition",
)
KEPT_OF_LONG_LINE = 1000
PLAIN_NUMBER = r"^\+?\d+$"


def judged(
    records: DataFrame, layout: Layout, settings: Settings, shared_extensions: Sequence[str] = ()
) -> DataFrame:
    """One row a record: its `outcome`, parties, `start` and amounts, and its `file`.

    A rejected row also has its `raw` text, and a call has the bits of its `unread` optional values.
    The other columns are for `repeats`. Each of the `shared_extensions` gets its partition added.
    """
    rows = parsed(records, layout, settings.numbers.region)
    for role in PARTIES if shared_extensions else ():
        if layout.has(partition := f"{role}_partition"):
            is_shared = F.col(role).isin(*shared_extensions) & (F.col(partition) != "")
            rows = rows.withColumn(
                role, F.when(is_shared, F.concat_ws("@", role, partition)).otherwise(F.col(role))
            )
    return _with_outcome(rows, layout, settings)


def with_row(records: DataFrame, layout: Layout) -> DataFrame:
    """A table has no `raw` text, so its values are kept as they were, for `rejects`."""
    if "raw" in records.columns:
        return records
    named = (F.col(role).alias(layout.shape.columns[at]) for role, at in layout.roles)
    return records.withColumn("row", F.struct(*named))


def damaged_lines(layout: Layout, is_text: bool) -> dict[str, Column]:
    widths = (layout.shape.width, *layout.shape.other_widths)
    found = {"line_too_long": F.octet_length("raw") > limits.LINE_BYTES} if is_text else {}
    return found | {"wrong_field_count": ~F.col("width").isin(*widths)}


def first_that_holds(reasons: dict[str, Column]) -> Column:
    return first_case(reasons).otherwise(ACCEPTED)


def final_outcome(rows: DataFrame) -> tuple[Column, Column]:
    """The column `outcome` with footers told apart, and the text of a rejected row."""
    outcome = F.col("outcome")
    is_rejected = (outcome != ACCEPTED) & outcome.isin(*REJECTED)
    if "raw" not in rows.columns:
        return outcome, F.when(is_rejected, _as_json(quoted("row"), rows.schema["row"].dataType))
    raw = F.when(outcome == "line_too_long", F.left("raw", F.lit(KEPT_OF_LONG_LINE)))
    raw = F.decode(raw.otherwise(F.col("raw")).cast("binary"), "UTF-8")  # mends stray bytes
    is_no_call = (outcome != ACCEPTED) & outcome.isin(*REJECTED, "missing_party")
    is_footer = is_no_call & matches(F.col("raw"), rules.FOOTER_LINE)
    return F.when(is_footer, rules.FOOTER).otherwise(outcome), F.when(is_rejected, raw)


def _as_json(row: Column, stored: T.DataType) -> Column:
    """Engines write fractions and times in JSON differently, so those are given as text."""
    assert isinstance(stored, T.StructType)

    def shown(field: T.StructField) -> Column:
        value, is_whole = row.getField(field.name), isinstance(field.dataType, T.IntegralType)
        return (value if is_whole else text_of(value, field.dataType)).alias(field.name)

    return F.to_json(F.struct(*map(shown, stored)))


def parsed(records: DataFrame, layout: Layout, region: str | None) -> DataFrame:
    """Typed values for the roles that the layout has."""
    if not layout.has("caller"):
        owner = extracted(path_of(F.col("file")), FILE_OWNER)
        records = records.withColumn("caller", owner)
    stored = {field.name: field.dataType for field in records.schema}
    texts = {role: values.as_text(F.col(role), stored[role]) for role in TEXTS if role in stored}
    rows = with_row(records, layout).withColumn("is_plain", _has_plain_parties(stored, layout))
    ids = {role: values.id_text(F.col(role), stored[role]) for role in IDS if role in stored}
    ids |= {r: _if_plain(F.col(r).cast("string"), ids[r]) for r in PARTIES if r in ids}
    rows = rows.withColumns(
        ids | {role: F.lower(text) if role in WORDS else text for role, text in texts.items()}
    )
    for role in filter(layout.has, LARGEST):
        unit = layout.seconds_per_unit if role == "duration" else 1
        if role == "duration" and layout.has_hours_and_minutes:
            with_seconds = rewritten(F.col(role).cast("string"), [(r"^(\d+:\d\d)$", "$1:00")])
            rows, stored[role] = rows.withColumn(role, with_seconds), T.StringType()
        rows = with_amount(rows, role, stored[role], layout.mark, unit)
    rows = _with_ids(_with_implied_parties(rows, layout), layout, region)
    rows = rows.withColumn("is_message", skips.is_message(layout))
    if not layout.has("start"):
        return rows
    for role in filter(layout.has, ("sent", "delivered")):  # a switch times its messages apart
        has_time = values.as_text(F.col(role), stored[role]) != ""
        start = F.when(has_time, F.col(role).cast(stored["start"])).otherwise(F.col("start"))
        rows = rows.withColumns({"start": start, "is_message": F.col("is_message") | has_time})
    return times.with_start(rows, layout)


def _has_plain_parties(stored: Mapping[str, T.DataType], layout: Layout) -> Column:
    """Whether both parties are bare digits, as in nearly every row. Those need no cleaning."""
    is_exact = (isinstance(stored.get(r), T.StringType | T.IntegralType) for r in PARTIES)
    if not all(is_exact) or layout.has("owner") or layout.rules.number_pattern:
        return F.lit(False)
    caller, callee = (matches(F.col(role).cast("string"), PLAIN_NUMBER) for role in PARTIES)
    return F.coalesce(caller & callee, F.lit(False))


def _if_plain(shortcut: Column, otherwise: Column) -> Column:
    return F.when(F.col("is_plain"), shortcut).otherwise(otherwise)


def _with_implied_parties(rows: DataFrame, layout: Layout) -> DataFrame:
    """A switch leaves out the party whom it serves, and keeps a message's recipient apart."""

    def filled(role: str, source: str, applies: Column) -> DataFrame:
        is_implied = (F.col(role) == "") & applies
        return rows.withColumn(role, F.when(is_implied, F.col(source)).otherwise(F.col(role)))

    if layout.has("owner"):
        at = dict(layout.roles)
        for absent in (role for role in PARTIES if at.get(role) == at["owner"]):
            rows = rows.withColumn(absent, F.lit(""))
        rows = filled("caller", "owner", ~skips.is_incoming(layout))
        rows = filled("callee", "owner", skips.is_incoming(layout))
    return filled("callee", "recipient", F.lit(True)) if layout.has("recipient") else rows


def _with_ids(rows: DataFrame, layout: Layout, region: str | None) -> DataFrame:
    """Replace each party by its id. `caller_is` and `callee_is` say why one is nobody."""
    written, pattern = {role: f"{role}_as_written" for role in PARTIES}, layout.rules.number_pattern
    rows = rows.withColumns(
        {written[role]: F.col(role) for role in PARTIES}
        | {role: _if_plain(F.col(role), values.as_id(F.col(role), pattern)) for role in PARTIES}
    )
    if layout.kind == "calls":  # in an edge list, any text may name a node
        rows = rows.withColumns(
            {role: _if_plain(F.col(role), values.unwrapped(F.col(role))) for role in PARTIES}
        )
        rows = rows.withColumns(
            {
                f"{role}_is": _if_plain(
                    skips.listed_reason(F.col(role), layout),
                    skips.party_reason(F.col(written[role]), F.col(role), F.col(other), layout),
                )
                for role, other in (PARTIES, PARTIES[::-1])
            }
        )
    is_damaged = values.is_damaged_id(F.col("caller")) | values.is_damaged_id(F.col("callee"))
    spelled = {role: values.in_one_spelling(F.col(role), region) for role in PARTIES}
    return rows.withColumns({"has_bad_id": _if_plain(F.lit(False), is_damaged)} | spelled)


def _with_outcome(rows: DataFrame, layout: Layout, settings: Settings) -> DataFrame:
    """The same columns for every layout, with roles that it lacks left empty."""
    is_text, unread = "raw" in rows.columns, _unread(layout)

    def role(name: str, kind: str = "double") -> Column:
        if not layout.has(name):
            return F.lit(None).cast(kind)
        return F.when(~unread[name], F.col(name)) if name in unread else F.col(name)

    reasons = _faults(layout, settings, is_text) | skips.skips(layout)
    rows = rows.withColumns(
        {"outcome": first_that_holds(reasons), "is_incoming": skips.is_incoming(layout)}
    )
    outcome, raw = final_outcome(rows)
    is_turned = F.col("is_incoming") & F.lit(layout.first_party == "owner")
    bits = (
        F.when(test, 1 << OPTIONAL.index(name)).otherwise(0)
        for name, test in unread.items()
        if name in OPTIONAL
    )
    is_exact = (
        F.lit(bool(layout.has_seconds)) & role("start", "long").isNotNull() & ~F.col("is_message")
    )
    return rows.select(
        outcome.alias("outcome"),
        F.when(is_turned, F.col("callee")).otherwise(F.col("caller")).alias("caller"),
        F.when(is_turned, F.col("caller")).otherwise(F.col("callee")).alias("callee"),
        role("start", "long").alias("start"),
        F.when(role("duration") >= 0, role("duration")).alias("duration"),
        *(role(name).alias(name) for name in ("cost", "weight")),
        sum(bits, F.lit(0)).alias("unread"),
        "file",
        raw.alias("raw"),
        _key(layout, is_text).alias("key"),
        _id_among(layout, "call_id", "linked_id", "record_id").alias("call"),
        as_double(role("part", "string")).alias("part"),
        "is_incoming",
        (is_exact & (role("duration") >= 0)).alias("is_exact"),
        (F.lit(layout.may_have_parts) & ~F.col("is_message")).alias("may_be_cut"),
    )


def _unread(layout: Layout) -> dict[str, Column]:
    """For each value that the layout has, whether it is there but cannot be read."""
    # UNREADABLE is NaN, which every engine orders above every number.
    duration = F.col("duration")
    tests = {
        "start": F.col("has_bad_start"),
        "duration": ~duration.between(0, LARGEST["duration"]) & (duration != -1),
        "cost": F.abs("cost") > LARGEST["cost"],
        "weight": ~F.col("weight").between(0, LARGEST["weight"]),
    }
    return {role: test for role, test in tests.items() if layout.has(role)}


def _faults(layout: Layout, settings: Settings, is_text: bool) -> dict[str, Column]:
    """In order of precedence. A row of another period is no concern of this run, however bad.

    A value that cannot be read rejects its row only if the row's outcome depends on it.
    """
    period, unread = Period.of(settings), _unread(layout)
    is_answered = skips.is_said_to_be_answered(layout) | F.col("is_message")
    is_needed = {"start": F.lit(period.is_bounded), "duration": ~is_answered, "cost": F.lit(False)}
    bad = {
        f"unreadable_{role}": test
        if settings.input.strict
        else test & is_needed.get(role, F.lit(True))
        for role, test in unread.items()
    }
    found = damaged_lines(layout, is_text)
    if layout.has("start"):
        found["unreadable_start"] = bad["unreadable_start"]
        if period.is_bounded:
            is_within = F.col("start").between(*period.seconds)
            found["outside_period"] = ~F.coalesce(is_within, F.lit(False))
    found["not_a_call"] = skips.says(layout, words.NO_CALL, "type", "direction") & ~F.col(
        "is_message"
    )
    found["unreadable_number"] = F.col("has_bad_id")
    if layout.first_party == "owner" and layout.has("direction") and not layout.incoming:
        is_known = (F.col("direction") == "") | skips.says(layout, words.DIRECTIONS, "direction")
        bad["unreadable_direction"] = ~is_known
    return found | bad


def _id_among(layout: Layout, *roles: str) -> Column:
    """A hash of the first of these ids that the row has; null if it has none."""
    is_as_sampled = F.col("width") == layout.shape.width  # or its last fields are others
    ids = (
        F.when(is_as_sampled & ~F.col(role).isin(*rules.NO_ID, "0"), F.xxhash64(role))
        for role in filter(layout.has, roles)
    )
    return F.coalesce(*ids, F.lit(None).cast("long"))


def _key(layout: Layout, is_text: bool) -> Column:
    """What the rows of one call share besides its parties; null if nothing tells.

    Record ids often restart in each file, so a duplicate must repeat the start too.
    """
    record = _id_among(layout, "record_id")
    if layout.has("record_id") and layout.has("start"):
        record = F.when(record.isNotNull(), F.xxhash64(record, "start"))
    by_text = [F.xxhash64("raw")] if layout.rules.repeats_rows and is_text else []
    return F.coalesce(_id_among(layout, "linked_id"), record, *by_text)
