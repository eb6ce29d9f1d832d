"""Read the start of a call as seconds since 1970. The session's zone is that of the logs."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from callweave.engines.portable.patterns import matches, rewritten
from callweave.engines.portable.text import as_double
from callweave.ingest import values
from callweave.ingest.detect import spelling
from callweave.ingest.detect.layout import Clock, Layout
from callweave.ingest.detect.lines import BLANKS

LAST_SECOND = 253_402_128_000  # of the year 9999, less two days for any zone


def with_start(records: DataFrame, layout: Layout) -> DataFrame:
    """Replace `start` by seconds, and add `has_bad_start`."""
    start, stored = F.col("start"), records.schema["start"].dataType
    if isinstance(stored, T.TimestampType | T.TimestampNTZType | T.DateType):
        if not layout.has("time"):
            seconds = F.unix_seconds(start.cast("timestamp"))
            return records.withColumns({"start": seconds, "has_bad_start": F.lit(False)})
        start, stored = start.cast("date"), T.DateType()
    elif isinstance(stored, T.NumericType) and layout.clock != "digits":
        seconds = _counted(start.cast("double"), layout.clock)
        is_bad = seconds.isNull() & start.isNotNull() & ~F.isnan(start.cast("double"))
        return records.withColumns({"start": seconds, "has_bad_start": is_bad})
    text = values.plain_text(start, stored)
    if layout.has("time"):
        time = values.as_text(F.col("time"), records.schema["time"].dataType)
        text = F.trim(F.translate(F.concat_ws(" ", values.as_text(text), time), "'", ""))
    return _with_spelled_start(records.withColumn("start", text), layout)


def day_in(zone: str, seconds: Column) -> Column:
    """Days since 1970 on that zone's calendar."""
    return F.floor(on_clock_of(zone, seconds) / 86400).cast("int")


def on_clock_of(zone: str, seconds: Column) -> Column:
    """Seconds since 1970 as that zone's clocks count them."""
    if zone == "UTC":
        return seconds
    return F.unix_seconds(F.from_utc_timestamp(F.timestamp_seconds(seconds), zone))


def _with_spelled_start(records: DataFrame, layout: Layout) -> DataFrame:
    """Each step is a projection of its own, or Spark would repeat it for every use."""
    text, iso, count, parts = map(F.col, ("start", "iso", "count", "parts"))
    # Spark's cast would also take a bare time of day, for today's.
    # It would also read the abbreviations of zones as Java does, for which BST is Bangladesh's.
    last = F.right(text, F.lit(1))
    has_no_letters = values.is_within(last, "0", ":") | (last == "Z") | text.contains("/")
    as_iso = F.when(
        (F.instr(text, "-") == 5) & has_no_letters, F.unix_seconds(text.cast("timestamp"))
    )
    is_count = (text < ":") & matches(text, rf"^\s*{spelling.COUNT[1:-1]}\s*$")
    as_count = as_double(F.translate(text, ",", "."))
    rewrites = spelling.time_rewrites(layout.date_order)
    as_parts = F.split(rewritten(F.lower(F.btrim(text, F.lit(f"{BLANKS}'"))), rewrites), r"\|")
    rows = (
        records.withColumn("iso", as_iso)
        .withColumn(
            "count", F.when(iso.isNull() & F.lit(layout.clock != "digits") & is_count, as_count)
        )
        .withColumn("parts", F.when(iso.isNull() & count.isNull(), as_parts))
    )
    readings = iso, _counted(count, layout.clock), F.when(F.size(parts) == 8, _built(parts, layout))
    rows = rows.withColumn("seconds", F.coalesce(*readings))
    is_bad = F.col("seconds").isNull() & ~F.lower(values.trimmed(text)).isin(*spelling.EMPTY)
    return rows.withColumns({"start": F.col("seconds"), "has_bad_start": is_bad})


def _built(parts: Column, layout: Layout) -> Column:
    year, month, day, hour, minute, second, half, zone = (parts[n] for n in range(8))

    def number(digits: Column) -> Column:
        return F.concat(F.lit("0"), digits).cast("int")

    century = F.when(F.length(year) == 4, "").when(year >= str(spelling.CENTURY_TURNS), "19")
    named_month = F.find_in_set(month, F.lit(",".join(spelling.MONTHS)))
    on_dial = number(hour) % 12 + F.when(half == "p", 12).otherwise(0)
    pieces = [
        *(
            century.otherwise("20"),
            year,
            "-",
            F.when(month < "a", month).otherwise(named_month.cast("string")),
        ),
        *("-", day, " ", F.when(half == "", number(hour)).otherwise(on_dial)),
        *(":", number(minute), ":", number(second), _offset(zone, layout)),
    ]
    iso = F.concat(*(F.lit(piece).cast("string") for piece in pieces))
    return F.unix_seconds(iso.cast("timestamp"))


def _offset(zone: Column, layout: Layout) -> Column:
    """Look an abbreviation up in a line of text. One that is not there gives `?`, and no time."""
    table = F.lit("?" + "".join(f",{name}={offset}" for name, offset in layout.zones))
    after = F.element_at(
        F.split(F.replace(table, F.concat(F.lit(","), zone, F.lit("=")), F.lit(";")), ";"), -1
    )
    return F.when(zone < "a", zone).otherwise(F.substring_index(after, ",", 1))


def _counted(count: Column, clock: Clock) -> Column:
    if clock == "epoch":
        seconds = count / F.coalesce(*(F.when(count < most, n) for most, n in spelling.EPOCH_UNITS))
    elif clock == "serial":
        seconds = (count - spelling.SERIAL_OF_1970) * 86400 + 0.5  # to the nearest second
    else:
        seconds = count / 10**9
    seconds = F.when(seconds.between(0, LAST_SECOND), seconds.cast("long"))
    if clock == "epoch":
        return seconds
    on_wall = F.timestamp_seconds(seconds)
    return F.unix_seconds(F.to_utc_timestamp(on_wall, F.current_timezone()))
