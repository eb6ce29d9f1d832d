"""Parse the start of a call into seconds since 1970.

Times without an offset are read in the session's time zone, which is set to that of the logs.
"""

from dataclasses import replace

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from callweave.engines.portable.patterns import matches, replace_patterns
from callweave.engines.portable.text import as_double
from callweave.ingest import values
from callweave.ingest.containers.lines import BLANKS
from callweave.ingest.detect import spelling
from callweave.ingest.detect.layout import Clock, Layout

# The latest time accepted, in seconds since 1970: two days before the year 9999 ends, which leaves
# room for any zone's offset.
LAST_SECOND = 253_402_128_000


def with_start(records: DataFrame, layout: Layout) -> DataFrame:
    """Parse the column `start` into seconds since 1970, and add the flag `has_bad_start`.

    Args:
        records: Records whose `start` is a timestamp, a date, a number or text. If the layout has
            the purpose `time`, that column supplies the time of day.
        layout: Tells the date order, and what a bare number counts.

    Returns:
        The records. `start` is null if it was empty or unreadable, and `has_bad_start` is true
        only if it was unreadable.
    """
    start, stored = F.col("start"), records.schema["start"].dataType
    if isinstance(stored, T.TimestampType | T.TimestampNTZType | T.DateType):
        if not layout.has("time"):
            seconds = F.unix_seconds(start.cast("timestamp"))
            return records.withColumns({"start": seconds, "has_bad_start": F.lit(False)})
        start, stored = start.cast("date"), T.DateType()
    # With the clock `digits`, a number spells a date, such as 20260201, and is read as text.
    elif isinstance(stored, T.NumericType) and layout.clock != "digits":
        seconds = _seconds_from_number(start.cast("double"), layout.clock)
        is_bad = seconds.isNull() & start.isNotNull() & ~F.isnan(start.cast("double"))
        return records.withColumns({"start": seconds, "has_bad_start": is_bad})
    text = values.plain_text(start, stored)
    if layout.has("time"):
        time = values.as_text(F.col("time"), records.schema["time"].dataType)
        if layout.time_digits:
            time = F.when(matches(time, r"^\d+$"), F.lpad(time, layout.time_digits, "0")).otherwise(
                time
            )
        date = replace_patterns(values.as_text(text), [(spelling.MIDNIGHT, "")])
        text = F.trim(F.translate(F.concat_ws(" ", date, time), "'", ""))
    return _with_start_from_text(records.withColumn("start", text), layout)


def with_length(rows: DataFrame, layout: Layout) -> DataFrame:
    """Add the `duration` from a call's answer, or else its start, to its `end`.

    The start must be parsed already. A call without a time of answer lasts 0 seconds. A time of day
    alone is the first such time from the start on.
    """
    alone = replace(layout, purposes=tuple(pair for pair in layout.purposes if pair[0] != "time"))
    rows = rows.withColumns({"began": F.col("start"), "had_bad_start": F.col("has_bad_start")})
    day = F.date_format(F.timestamp_seconds("began"), "yyyy-MM-dd")
    for purpose in filter(layout.has, ("answer", "end")):
        value, is_clock = F.col(purpose), F.lit(False)
        if isinstance(rows.schema[purpose].dataType, T.StringType):
            is_clock = matches(value, f"^{spelling.TIME_OF_DAY}$")
            value = F.when(is_clock, F.concat_ws(" ", day, value)).otherwise(value)
        rows = with_start(rows.withColumns({"start": value, "is_clock": is_clock}), alone)
        is_tomorrow = F.col("is_clock") & (F.col("start") < F.col("began"))
        seconds = F.when(is_tomorrow, F.col("start") + 86400).otherwise(F.col("start"))
        rows = rows.withColumn(purpose, F.when(seconds > 86400, seconds))
    length = (F.col("end") - F.col("answer" if layout.has("answer") else "began")).cast("double")
    if layout.has("answer"):
        length = F.when(F.col("answer").isNull() & F.col("end").isNotNull(), 0.0).otherwise(length)
    restored = {"start": F.col("began"), "has_bad_start": F.col("had_bad_start")}
    return rows.withColumns({"duration": length} | restored)


def local_day(zone: str, seconds: Column) -> Column:
    """Convert seconds since 1970 to days since 1970 on the calendar of a time zone."""
    return F.floor(local_seconds(zone, seconds) / 86400).cast("int")


def local_hour_of_week(zone: str, seconds: Column) -> Column:
    """Return the hour of the week in a time zone, from 0 at the start of Monday."""
    since_a_monday = local_seconds(zone, seconds) + 3 * 24 * 3600  # 1970 began on a Thursday.
    return (F.pmod(since_a_monday, F.lit(7 * 24 * 3600)) / 3600).cast("int")


def local_seconds(zone: str, seconds: Column) -> Column:
    """Add a time zone's offset to seconds since 1970, so that they give the local day and hour."""
    if zone == "UTC":
        return seconds
    return F.unix_seconds(F.from_utc_timestamp(F.timestamp_seconds(seconds), zone))


def _with_start_from_text(records: DataFrame, layout: Layout) -> DataFrame:
    """Parse a text column `start` into seconds since 1970, and add the flag `has_bad_start`.

    It tries ISO 8601 first, then a bare number, and then the patterns for other date formats.
    Each step is a separate projection, or Spark would copy its expression for every use.
    """
    text, iso, count, parts = map(F.col, ("start", "iso", "count", "parts"))
    # Only text that looks like ISO 8601 is cast. Spark's cast would date a bare time of day today,
    # and would read a zone's abbreviation as Java does, for which BST is in Bangladesh.
    last_character = F.right(text, F.lit(1))
    has_no_letters = (
        values.starts_in_range(last_character, "0", ":")
        | (last_character == "Z")
        | text.contains("/")
    )
    as_iso = F.when(
        (F.instr(text, "-") == 5) & has_no_letters, F.unix_seconds(text.cast("timestamp"))
    )
    # The slice drops the anchors of the pattern, to allow spaces around the number.
    is_count = (text < ":") & matches(text, rf"^\s*{spelling.BARE_NUMBER[1:-1]}\s*$")
    as_count = as_double(F.translate(text, ",", "."))
    rewrites = spelling.time_rewrites(layout.date_order)
    as_parts = F.split(
        replace_patterns(F.lower(F.btrim(text, F.lit(f"{BLANKS}'"))), rewrites), r"\|"
    )
    rows = (
        records.withColumn("iso", as_iso)
        .withColumn(
            "count", F.when(iso.isNull() & F.lit(layout.clock != "digits") & is_count, as_count)
        )
        .withColumn("parts", F.when(iso.isNull() & count.isNull(), as_parts))
    )
    readings = (
        iso,
        _seconds_from_number(count, layout.clock),
        # A text in a known format was rewritten to eight parts, from the year to the zone.
        F.when(F.size(parts) == 8, _seconds_from_parts(parts, layout)),
    )
    rows = rows.withColumn("seconds", F.coalesce(*readings))
    is_bad = F.col("seconds").isNull() & ~F.lower(values.trimmed(text)).isin(*spelling.EMPTY)
    return rows.withColumns({"start": F.col("seconds"), "has_bad_start": is_bad})


def _seconds_from_parts(parts: Column, layout: Layout) -> Column:
    """Convert the parts of a written date and time to seconds since 1970, or null if invalid.

    `parts` is an array of eight texts: year, month, day, hour, minute, second, `a` or `p` for a
    12-hour clock, and zone. They are joined into an ISO timestamp for the engine to cast.
    """
    year, month, day, hour, minute, second, am_pm, zone = (parts[n] for n in range(8))

    def number(digits: Column) -> Column:
        """Cast digits to an integer, with 0 for empty text."""
        return F.concat(F.lit("0"), digits).cast("int")

    century = F.when(F.length(year) == 4, "").when(year >= str(spelling.CENTURY_PIVOT), "19")
    named_month = F.find_in_set(month, F.lit(",".join(spelling.MONTHS)))
    from_12_hour = number(hour) % 12 + F.when(am_pm == "p", 12).otherwise(0)
    # Digits sort before "a", so this tells a month's number from its lower-case name.
    month_number = F.when(month < "a", month).otherwise(named_month.cast("string"))
    hour_of_day = F.when(am_pm == "", number(hour)).otherwise(from_12_hour)
    date = [century.otherwise("20"), year, "-", month_number, "-", day]
    time = [hour_of_day, ":", number(minute), ":", number(second), _zone_offset(zone, layout)]
    iso = F.concat(*(F.lit(piece).cast("string") for piece in [*date, " ", *time]))
    return F.unix_seconds(iso.cast("timestamp"))


def _zone_offset(zone: Column, layout: Layout) -> Column:
    """Replace a time zone's abbreviation by its UTC offset. An offset or empty text is kept.

    The abbreviation is looked up in a literal of the form `?,name=offset,...`. An unknown one
    gives `?`, which makes the timestamp invalid.
    """
    table = F.lit("?" + "".join(f",{name}={offset}" for name, offset in layout.zones))
    # Turn ",name=" into ";" and take the text after it, which begins with the offset.
    from_offset = F.element_at(
        F.split(F.replace(table, F.concat(F.lit(","), zone, F.lit("=")), F.lit(";")), ";"), -1
    )
    return F.when(zone < "a", zone).otherwise(F.substring_index(from_offset, ",", 1))


def _seconds_from_number(count: Column, clock: Clock) -> Column:
    """Convert a time stored as a number to seconds since 1970, or null if it is out of range.

    `clock` tells what the number counts: time since 1970 in a unit that is inferred from its size
    (`epoch`), a spreadsheet's days (`serial`), or nanoseconds. The last two are in local time.
    """
    if clock == "epoch":
        seconds = count / F.coalesce(
            *(F.when(count < bound, n) for bound, n in spelling.EPOCH_UNITS)
        )
    elif clock == "serial":
        seconds = (count - spelling.SERIAL_OF_1970) * 86400 + 0.5  # to the nearest second
    else:
        seconds = count / 10**9
    seconds = F.when(seconds.between(0, LAST_SECOND), seconds.cast("long"))
    if clock == "epoch":
        return seconds
    local_time = F.timestamp_seconds(seconds)
    return F.unix_seconds(F.to_utc_timestamp(local_time, F.current_timezone()))
