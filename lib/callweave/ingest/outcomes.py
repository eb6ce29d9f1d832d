"""Parse each record, and decide whether it is accepted as a call, skipped or rejected, and why.

A skipped row can be read but does not count, such as an unanswered call. A rejected row cannot be
read. `rules` lists the reasons for both. Start reading at `classify_records`.
"""

from collections.abc import Mapping, Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from callweave.engines.portable.frames import case_when
from callweave.engines.portable.patterns import extract_group, matches, replace_patterns
from callweave.engines.portable.text import as_double, cast_to_text, column_named, uri_to_path
from callweave.ingest import equipment, rules, skips, times, values
from callweave.ingest.amounts import with_amount
from callweave.ingest.containers import limits
from callweave.ingest.detect import words
from callweave.ingest.detect.consistency import FILE_OWNER
from callweave.ingest.detect.layout import Layout
from callweave.ingest.period import Period
from callweave.ingest.rules import ACCEPTED, MAX_AMOUNTS, OPTIONAL_PURPOSES, REJECTED
from callweave.settings.tree import Settings

PARTIES = ("caller", "callee")
ID_PURPOSES = (*PARTIES, "owner", "recipient", "caller_fallback", "callee_fallback")
WORD_PURPOSES = ("direction", "type", "status")
TEXT_PURPOSES = (
    *WORD_PURPOSES,
    *equipment.CELL_PURPOSES,
    *equipment.HANDSET_PURPOSES,
    "record_id",
    "linked_id",
    "call_id",
    "part",
    "caller_partition",
    "callee_partition",
)
LONG_LINE_EXCERPT = 1000  # characters of an overlong line that are kept in `rejects`
DAY = 86400  # A start within a day of the beginning of 1970 is a zero that stands for none.
PLAIN_NUMBER = r"^\+?\d+$"


def classify_records(
    records: DataFrame, layout: Layout, settings: Settings, shared_extensions: Sequence[str] = ()
) -> DataFrame:
    """Parse each record of a call log or edge list, and give it an outcome.

    Args:
        records: Unparsed records from `fields`.
        shared_extensions: Extensions that exist in several partitions of a phone system. Their
            ids are written `NUMBER@PARTITION`.

    Returns:
        A DataFrame with a row per record, and the same columns for every layout:

        - `outcome`: `accepted`, `footer`, or the reason for skipping or rejecting the row.
        - `caller`, `callee`: the ids of who dialled and who was called.
        - `start` (seconds since 1970), `duration` (seconds), `cost`, `weight`: null if unknown.
        - `calls`: how many calls a row of totals stands for. Null means one.
        - `caller_cell`, `callee_cell`, `caller_imei`, `callee_imei`: codes from `equipment`.
        - `is_message`, and `is_plain`: whether both ids are known to be bare digits.
        - `unread`: a bit for each purpose in `OPTIONAL_PURPOSES` whose value could not be read.
        - `file`, and `raw`, which is the text of a rejected row and otherwise null.
        - The columns by which `repeats` finds duplicates; see its `REPEAT_COLUMNS`.
    """
    rows = parse_records(records, layout, settings.numbers.region)
    for purpose in PARTIES if shared_extensions else ():
        partition = f"{purpose}_partition"
        if layout.has(partition):
            is_shared = F.col(purpose).isin(*shared_extensions) & (F.col(partition) != "")
            rows = rows.withColumn(
                purpose,
                F.when(is_shared, F.concat_ws("@", purpose, partition)).otherwise(F.col(purpose)),
            )
    if shared_extensions or settings.numbers.region:  # The ids may have been rewritten.
        return _with_outcome(rows, layout, settings).withColumn("is_plain", F.lit(False))
    return _with_outcome(rows, layout, settings)


def absent_columns(layouts: Sequence[Layout]) -> set[str]:
    """Return the columns of `classify_records` that are null in every row of these layouts."""
    purposes_of_column = {
        name: [name] for name in ("start", "duration", "cost", "weight", "calls", "part")
    } | {
        "is_incoming": ["direction"],
        **{name: list(purposes) for purposes in equipment.CODES for name in purposes},
        "call": ["call_id", "linked_id", "record_id"],
    }
    if not any(layout.rules.repeats_rows for layout in layouts):
        purposes_of_column["key"] = ["linked_id", "record_id"]
    return {
        column
        for column, purposes in purposes_of_column.items()
        if not any(layout.has(purpose) for layout in layouts for purpose in purposes)
    }


def with_original_row(records: DataFrame, layout: Layout) -> DataFrame:
    """Keep a table's original values in a struct column `row`, to be shown if the row is rejected.

    Records that were read from text have `raw` for that purpose, and are returned unchanged.
    """
    if "raw" in records.columns:
        return records
    named = (F.col(purpose).alias(layout.shape.columns[at]) for purpose, at in layout.purposes)
    return records.withColumn("row", F.struct(*named))


def damaged_line_tests(layout: Layout, is_text: bool) -> dict[str, Column]:
    """Return the tests that reject a row for its length or field count, keyed by reason."""
    widths = (layout.shape.width, *layout.shape.other_widths)
    tests = {"line_too_long": F.octet_length("raw") > limits.LINE_BYTES} if is_text else {}
    return tests | {"wrong_field_count": ~F.col("width").isin(*widths)}


def first_matching_outcome(reasons: dict[str, Column]) -> Column:
    """Return each row's outcome: the first of the `reasons` whose test holds, or `accepted`."""
    return case_when(reasons).otherwise(ACCEPTED)


def final_outcome(rows: DataFrame) -> tuple[Column, Column]:
    """Return the expressions for each row's final outcome and for the text of a rejected row.

    A line of text such as `Total;1234` fails the tests for a row, but is no error. Its outcome is
    changed to `footer` here.

    Args:
        rows: Rows with a provisional `outcome`, and either their `raw` text or the struct `row`.

    Returns:
        The outcome, and the text. The text is null unless the provisional outcome is a rejection.
        A table's row is shown as JSON, and an overlong line is truncated.
    """
    outcome = F.col("outcome")
    is_rejected = (outcome != ACCEPTED) & outcome.isin(*REJECTED)
    if "raw" not in rows.columns:
        return outcome, F.when(
            is_rejected, _as_json(column_named("row"), rows.schema["row"].dataType)
        )
    raw = F.when(outcome == "line_too_long", F.left("raw", F.lit(LONG_LINE_EXCERPT)))
    raw = F.decode(raw.otherwise(F.col("raw")).cast("binary"), "UTF-8")  # replaces invalid bytes
    is_no_call = (outcome != ACCEPTED) & outcome.isin(*REJECTED, "missing_party", rules.NO_START)
    is_footer = is_no_call & matches(F.col("raw"), rules.FOOTER_LINE)
    return F.when(is_footer, rules.FOOTER).otherwise(outcome), F.when(is_rejected, raw)


def _as_json(row: Column, stored: T.DataType) -> Column:
    """Format a struct as JSON in the same way on every engine.

    Engines write fractions and times differently, so all but integers are converted to text first.
    """
    assert isinstance(stored, T.StructType)

    def shown(field: T.StructField) -> Column:
        value = row.getField(field.name)
        is_integer = isinstance(field.dataType, T.IntegralType)
        return (value if is_integer else cast_to_text(value, field.dataType)).alias(field.name)

    return F.to_json(F.struct(*map(shown, stored)))


def parse_records(records: DataFrame, layout: Layout, region: str | None) -> DataFrame:
    """Parse the records' columns into ids, amounts, times and words, according to their purposes.

    A purpose is what a column means, such as `caller` or `duration`. The layout says which exist.

    Args:
        records: Unparsed records from `fields`. Without a caller's column, the caller is taken
            from the file's name.
        region: The country by whose numbering plan numbers are normalised, if any.

    Returns:
        The records with their purposes parsed, and the flags `is_plain` (both parties are bare
        digits), `is_message`, `has_bad_id` and, if there is a start, `has_bad_start`. In a call
        log, `caller_is` and `callee_is` give the reason if that party is not a real number.
    """
    if not layout.has("caller"):
        owner = extract_group(uri_to_path(F.col("file")), FILE_OWNER)
        records = records.withColumn("caller", owner)
    stored_types = {field.name: field.dataType for field in records.schema}
    texts = {
        purpose: values.as_text(F.col(purpose), stored_types[purpose])
        for purpose in TEXT_PURPOSES
        if purpose in stored_types
    }
    rows = with_original_row(records, layout).withColumn(
        "is_plain", _has_plain_parties(stored_types, layout)
    )
    ids = {
        purpose: values.id_text(F.col(purpose), stored_types[purpose])
        for purpose in ID_PURPOSES
        if purpose in stored_types
    }
    # A caller and callee that are bare digits skip the slower conversion.
    ids |= {r: _if_plain(F.col(r).cast("string"), ids[r]) for r in PARTIES if r in ids}
    rows = rows.withColumns(
        ids
        | {
            purpose: F.lower(text) if purpose in WORD_PURPOSES else text
            for purpose, text in texts.items()
        }
    )
    for purpose in filter(stored_types.__contains__, MAX_AMOUNTS):
        unit = layout.seconds_per_unit if purpose == "duration" else 1
        if purpose == "duration" and layout.has_hours_and_minutes:
            # In this layout 1:30 is hours and minutes, so it is rewritten as 1:30:00.
            with_seconds = replace_patterns(
                F.col(purpose).cast("string"), [(r"^(\d+:\d\d)$", "$1:00")]
            )
            rows = rows.withColumn(purpose, with_seconds)
            stored_types[purpose] = T.StringType()
        rows = with_amount(rows, purpose, stored_types[purpose], layout.mark, unit)
    rows = _with_ids(_with_implied_parties(rows, layout), layout, region)
    rows = rows.withColumn("is_message", skips.is_message(layout))
    if not layout.has("start"):
        return rows
    # A switch may give the time of a message in a column of its own.
    for purpose in filter(layout.has, ("sent", "delivered")):
        has_time = values.as_text(F.col(purpose), stored_types[purpose]) != ""
        start = F.when(has_time, F.col(purpose).cast(stored_types["start"])).otherwise(
            F.col("start")
        )
        rows = rows.withColumns({"start": start, "is_message": F.col("is_message") | has_time})
    rows = times.with_start(rows, layout)
    return (
        rows
        if "duration" in stored_types or not layout.has("end")
        else times.with_length(rows, layout)
    )


def _has_plain_parties(stored: Mapping[str, T.DataType], layout: Layout) -> Column:
    """Test whether the caller and callee are bare digits, so that a row can skip their cleaning.

    Most rows are, and the regular expressions that clean a party are slow. The test is false for
    the whole file if the parties are stored as neither text nor integers, if an empty party is
    replaced by the subscriber whose record it is (the purpose `owner`), or if the format has a
    `number_pattern`.
    """
    is_text_or_integer = (isinstance(stored.get(r), T.StringType | T.IntegralType) for r in PARTIES)
    if not all(is_text_or_integer) or layout.has("owner") or layout.rules.number_pattern:
        return F.lit(False)
    caller, callee = (
        F.col(purpose) >= 0
        if isinstance(stored[purpose], T.IntegralType)
        else matches(F.col(purpose), PLAIN_NUMBER)
        for purpose in PARTIES
    )
    return F.coalesce(caller & callee, F.lit(False))


def _if_plain(shortcut: Column, otherwise: Column) -> Column:
    """Use `shortcut` in rows whose parties are both bare digits, and `otherwise` in the rest."""
    return F.when(F.col("is_plain"), shortcut).otherwise(otherwise)


def _with_implied_parties(rows: DataFrame, layout: Layout) -> DataFrame:
    """Fill an empty caller or callee from the column `owner` or `recipient`.

    A switch may leave out the party whose line it serves (the owner), who is the caller of an
    outgoing row and the callee of an incoming one. It may also keep the recipient of a message
    in a separate column.
    """

    def filled(purpose: str, source: str, applies: Column) -> DataFrame:
        """Copy the column `source` into `purpose` where `purpose` is empty and `applies` holds."""
        is_implied = (F.col(purpose) == "") & applies
        return rows.withColumn(purpose, F.when(is_implied, F.col(source)).otherwise(F.col(purpose)))

    if layout.has("owner"):
        column_index = dict(layout.purposes)
        # A party that is mapped to the owner's column has no column of its own. Empty it, so that
        # it is filled only in rows of the matching direction.
        for absent in (
            purpose for purpose in PARTIES if column_index.get(purpose) == column_index["owner"]
        ):
            rows = rows.withColumn(absent, F.lit(""))
        rows = filled("caller", "owner", ~skips.is_incoming(layout))
        rows = filled("callee", "owner", skips.is_incoming(layout))
    stand_ins = {"recipient": "callee"} | {f"{purpose}_fallback": purpose for purpose in PARTIES}
    for source in filter(layout.has, stand_ins):
        rows = filled(stand_ins[source], source, applies=F.lit(True))
    return rows


def _with_ids(rows: DataFrame, layout: Layout, region: str | None) -> DataFrame:
    """Replace the text of the caller and the callee by their cleaned and normalised ids.

    This adds `has_bad_id`, for an id that is damaged. In a call log it also adds `caller_is` and
    `callee_is`, which are `missing_party`, `anonymous` or `masked`, or null for a real number.
    """
    written = {purpose: f"{purpose}_as_written" for purpose in PARTIES}
    pattern = layout.rules.number_pattern
    rows = rows.withColumns(
        {written[purpose]: F.col(purpose) for purpose in PARTIES}
        | {
            purpose: _if_plain(F.col(purpose), values.as_id(F.col(purpose), pattern))
            for purpose in PARTIES
        }
    )
    if layout.kind == "calls" and not layout.keeps_names:
        rows = rows.withColumns(
            {
                purpose: _if_plain(F.col(purpose), values.extract_number(F.col(purpose)))
                for purpose in PARTIES
            }
        )
    if layout.kind == "calls":  # in an edge list, any text may name a node
        rows = rows.withColumns(
            {
                f"{purpose}_is": _if_plain(
                    skips.placeholder_reason(F.col(purpose), layout),
                    skips.party_reason(
                        F.col(written[purpose]), F.col(purpose), F.col(other), layout
                    ),
                )
                for purpose, other in (PARTIES, PARTIES[::-1])
            }
        )
    is_damaged = values.is_damaged_id(F.col("caller")) | values.is_damaged_id(F.col("callee"))
    normalised = {purpose: values.normalise_number(F.col(purpose), region) for purpose in PARTIES}
    return rows.withColumns({"has_bad_id": _if_plain(F.lit(False), is_damaged)} | normalised)


def _with_outcome(rows: DataFrame, layout: Layout, settings: Settings) -> DataFrame:
    """Give each parsed row its outcome, and select the columns that `classify_records` returns.

    The columns are the same for every layout, and are null for the purposes that it lacks. If a row
    names the line's owner first, the parties of an incoming call are swapped.
    """
    is_text, unreadable = "raw" in rows.columns, _unreadable_tests(layout)

    def purpose(name: str, kind: str = "double") -> Column:
        """Return a purpose's column, with null where it is unreadable or the layout lacks it."""
        if not layout.has(name):
            return F.lit(None).cast(kind)
        return F.when(~unreadable[name], F.col(name)) if name in unreadable else F.col(name)

    reasons = _fault_tests(layout, settings, is_text) | skips.skip_tests(layout)
    rows = rows.withColumns(
        {"outcome": first_matching_outcome(reasons), "is_incoming": skips.is_incoming(layout)}
    )
    outcome, raw = final_outcome(rows)
    if layout.is_pinned:
        raw = F.when(F.col("outcome") == rules.NEW_WORD, skips.new_word(layout)).otherwise(raw)
    unread_bits = (
        F.when(test, 1 << OPTIONAL_PURPOSES.index(name)).otherwise(0)
        for name, test in unreadable.items()
        if name in OPTIONAL_PURPOSES
    )
    of_parties = {PARTIES: [F.col(name) for name in PARTIES]} | {
        purposes: [code(purpose(name, "string")) for name in purposes]
        for purposes, code in equipment.CODES.items()
    }
    if layout.first_party == "owner":
        of_parties = {
            purposes: [F.when(F.col("is_incoming"), b).otherwise(a) for a, b in (pair, pair[::-1])]
            for purposes, pair in of_parties.items()
        }
    talked = F.when(F.col("is_message"), 0.0).otherwise(
        purpose("duration")
    )  # Bills may give it as 1.
    is_exact = (
        F.lit(bool(layout.has_seconds))
        & purpose("start", "long").isNotNull()
        & ~F.col("is_message")
    )
    return rows.select(
        outcome.alias("outcome"),
        *(of_parties[purposes][at].alias(purposes[at]) for purposes in of_parties for at in (0, 1)),
        purpose("start", "long").alias("start"),
        # A duration of -1 (unanswered) becomes null. A bill gives a message the quantity 1.
        F.when(purpose("duration") >= 0, talked).alias("duration"),
        *(purpose(name).alias(name) for name in ("cost", "weight")),
        purpose("calls").cast("long").alias("calls"),
        "is_message",
        "is_plain",
        sum(unread_bits, F.lit(0)).alias("unread"),
        "file",
        raw.alias("raw"),
        _duplicate_key(layout, is_text).alias("key"),
        _hash_of_first_id(layout, "call_id", "linked_id", "record_id").alias("call"),
        as_double(purpose("part", "string")).alias("part"),
        "is_incoming",
        (is_exact & (purpose("duration") >= 0)).alias("is_exact"),
        (F.lit(layout.may_have_parts) & ~F.col("is_message")).alias("may_be_cut"),
    )


def _unreadable_tests(layout: Layout) -> dict[str, Column]:
    """Return, for each time or amount that the layout has, a test for an unreadable value.

    A value that is out of range counts as unreadable. An empty one does not.
    """
    # UNREADABLE is NaN, which every engine orders above every number. A duration of -1 is valid:
    # it marks an unanswered call.
    duration = F.col("duration")
    tests = {
        "start": F.col("has_bad_start"),
        "duration": ~duration.between(0, MAX_AMOUNTS["duration"]) & (duration != -1),
        "cost": F.abs("cost") > MAX_AMOUNTS["cost"],
        "weight": ~F.col("weight").between(0, MAX_AMOUNTS["weight"]),
        "calls": ~F.col("calls").between(0, MAX_AMOUNTS["calls"]) | (F.col("calls") % 1 != 0),
    }
    return {purpose: test for purpose, test in tests.items() if layout.has(purpose)}


def _fault_tests(layout: Layout, settings: Settings, is_text: bool) -> dict[str, Column]:
    """Return the tests that come before `skip_tests`, keyed by outcome in order of precedence.

    Most of them reject a row. `outside_period` and `not_a_call` come early, so that a row that
    would not count anyway is not rejected for a bad value. Unless `input.strict` is set, an
    unreadable value rejects its row only if the row's outcome depends on that value.
    """
    period, unreadable = Period.of(settings), _unreadable_tests(layout)
    is_answered = skips.has_answered_status(layout) | F.col("is_message")
    is_needed = {"start": F.lit(period.is_bounded), "duration": ~is_answered, "cost": F.lit(False)}
    rejections = {
        f"unreadable_{purpose}": test
        if settings.input.strict
        else test & is_needed.get(purpose, F.lit(True))
        for purpose, test in unreadable.items()
    }
    tests = damaged_line_tests(layout, is_text)
    if layout.has("start"):
        tests["unreadable_start"] = rejections["unreadable_start"]
        if period.is_bounded:
            is_within = F.col("start").between(*period.seconds)
            is_unset = F.col("start").isNull() | (F.col("start").between(-DAY, DAY) & ~is_within)
            tests |= {rules.NO_START: is_unset, "outside_period": ~is_within}
    if layout.is_pinned:
        tests[rules.NEW_WORD] = skips.new_word(layout).isNotNull()
    tests["not_a_call"] = skips.is_no_call(layout) & ~F.col("is_message")
    tests["unreadable_number"] = F.col("has_bad_id")
    # The direction decides who dialled here, so an unknown word for it rejects the row.
    listed = layout.words
    if (
        layout.first_party == "owner"
        and layout.has("direction")
        and (listed.outgoing or not listed.incoming)
    ):
        is_known = F.col("direction").isin("", *listed.of_purpose("direction"))
        is_known |= skips.any_purpose_matches(layout, words.DIRECTIONS, "direction")
        rejections["unreadable_direction"] = ~is_known
    return tests | rejections


def _hash_of_first_id(layout: Layout, *purposes: str) -> Column:
    """Hash the first of the columns `purposes`, such as `call_id`, that a row has filled in.

    The result is null if it has none. Rows of one call are later matched by this hash.
    """
    # In a row with another number of fields, the id's position may hold something else.
    is_as_sampled = F.col("width") == layout.shape.width
    ids = (
        F.when(is_as_sampled & ~F.col(purpose).isin(*rules.NO_ID, "0"), F.xxhash64(purpose))
        for purpose in filter(layout.has, purposes)
    )
    return F.coalesce(*ids, F.lit(None).cast("long"))


def _duplicate_key(layout: Layout, is_text: bool) -> Column:
    """Return a hash that duplicate rows of one call share, or null if a row has nothing to hash.

    The hash is of the linked id, or else of the record id, or else, in a format known to repeat
    rows, of the row's text. Record ids often restart in each file, so the start is hashed too.
    """
    record = _hash_of_first_id(layout, "record_id")
    if layout.has("record_id") and layout.has("start"):
        record = F.when(record.isNotNull(), F.xxhash64(record, "start"))
    by_text = [F.xxhash64("raw")] if layout.rules.repeats_rows and is_text else []
    return F.coalesce(_hash_of_first_id(layout, "linked_id"), record, *by_text)
