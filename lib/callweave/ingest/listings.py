"""Read a file that has a row for each of some subscribers: their attributes, or a list of them."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from callweave.engines.base import Engine
from callweave.engines.portable.frames import stacked
from callweave.engines.portable.patterns import matches, rewritten
from callweave.errors import InputError
from callweave.ingest import catalog, values
from callweave.ingest.detect import delimited, headers, rules
from callweave.ingest.detect.layout import WHITESPACE, Layout
from callweave.ingest.detect.lines import separator_of
from callweave.ingest.detect.listing import list_files
from callweave.ingest.detect.meaning import code_page_notes
from callweave.ingest.detect.period import DATE_KEYS
from callweave.ingest.detect.sample import Sample
from callweave.ingest.detect.sources import TABLE_PREFIX, Source, sampled
from callweave.ingest.fields import read_records, table_records
from callweave.ingest.key import DASHED_DATE, SHORTEST_NUMBER, Key, without_any_number
from callweave.ingest.log import described
from callweave.ingest.pseudonyms import hidden
from callweave.settings.tree import Settings

ID_NAMES = (
    *("id", "msisdn", "subscriber", "subscriberid", "number", "phone", "phonenumber"),
    *("user", "userid", "node", "nodeid"),
)
PHONE_WORDS = {"msisdn", "phone", "telephone", "tel", "mobile", "extension", "ext", "payer"}
FRACTION = r"^-?(0|[1-9]\d{0,2})\.\d+$|^-?[1-9]\d{0,5}\.\d\d?$"  # degrees, shares and amounts

# The samples with their columns named; `id` and `cells`; the manifest's entries; and notes.
Opened = tuple[list[Sample], DataFrame, list[dict[str, Any]], set[str]]


@dataclass(frozen=True)
class Listing:
    """Ids are spelled as in the run's tables."""

    ids: DataFrame
    cells: DataFrame  # `id`, `attribute` and `value`, for each value that is not empty
    columns: list[str]  # beside the id
    inputs: list[dict[str, Any]]
    notes: set[str]


def open_listing(
    engine: Engine, pattern: str, settings: Settings, key: Key | None, *, is_list: bool = False
) -> Listing:
    opened = _of_table if pattern.startswith(TABLE_PREFIX) else _of_files
    named, rows, inputs, notes = opened(engine, pattern, settings, is_list)
    rows = rows.withColumn("id", values.in_one_spelling(F.col("id"), settings.numbers.region))
    if key:
        rows = hidden(engine, rows, key, "id")
    cells = rows.select("id", F.inline("cells")).where(~F.col("value").isin("", "NaN"))
    columns = sorted({name for sample in named for name in _other_columns(sample).values()})
    if key:
        cells = _without_numbers(engine, cells, columns, key, settings.numbers.region)
        renamed = {
            name: key.pseudonym(name) for name in columns if without_any_number(name) != name
        }
        for name, pseudonym in renamed.items():  # a heading may hold a number too
            attribute = F.when(F.col("attribute") == name, pseudonym).otherwise(F.col("attribute"))
            cells = cells.withColumn("attribute", attribute)
        columns = sorted(renamed.get(name, name) for name in columns)
    return Listing(rows.select("id"), cells, columns, inputs, notes)


def _without_numbers(
    engine: Engine, cells: DataFrame, columns: list[str], key: Key, region: str | None
) -> DataFrame:
    """Replace each value that may hold a phone number by a pseudonym, as an id would be.

    A payer's number then still groups a household, and matches that subscriber's id.
    """
    value, attribute = F.col("value"), F.col("attribute")
    named = [name for name in columns if PHONE_WORDS.intersection(headers.words_of(name))]
    is_short_number = attribute.isin(named) & matches(value, r"^\+?\d{3,}(\.0)?$")
    undated = rewritten(value, [(rf"(^|\D){DASHED_DATE}([T ]\d\d:\d\d(:\d\d)?)?(\D|$)", "")])
    digits = F.length(F.regexp_replace(undated, r"\P{Nd}", ""))
    has_number = (digits >= SHORTEST_NUMBER) & ~matches(value, FRACTION)
    as_id = values.in_one_spelling(values.unwrapped(values.as_id(value)), region)
    keyed = hidden(engine, cells.withColumn("pseudonym", as_id), key, "pseudonym")
    safe = F.when(is_short_number | has_number, F.col("pseudonym")).otherwise(value)
    return keyed.select("id", "attribute", safe.alias("value"))


def _of_files(engine: Engine, pattern: str, settings: Settings, is_list: bool) -> Opened:
    listed = list_files(engine.files, [pattern])
    engine.check_inputs(listed.files)
    samples = [s for _, found in sampled(engine.files, listed.files, settings) for s in found[:1]]
    if not samples:
        raise InputError(f"{listed.files[0].name}: the file is empty. Add a header and rows.")
    named = [_with_partitions(_with_columns(_unspaced(s) if is_list else s)) for s in samples]
    # The files of a table are scanned together. Each text file may have a preamble of its own.
    groups: dict[object, list[Sample]] = defaultdict(list)
    for number, sample in enumerate(named):
        groups[sample.shape if sample.shape.types else number].append(sample)
    parts = []
    with engine.naming_damaged_files(listed.files):
        for first, *others in groups.values():
            files = tuple(sample.file for sample in (first, *others))
            source = Source(_layout(first), files, first if first.sheet else None)
            parts.append(_rows(first, read_records(engine, source)))
    notes = {note for sample in named for note in code_page_notes(sample, settings)}
    return named, stacked(parts), described(listed), {*notes, *listed.notes}


def _of_table(engine: Engine, name: str, settings: Settings, is_list: bool) -> Opened:
    table = catalog.catalog_table(engine, name)
    layout = _layout(sample := catalog.table_sample(name, table))
    records = table_records(name, table, layout)
    return [sample], _rows(sample, records), [catalog.digest(name, records, layout)], set()


def _with_partitions(sample: Sample) -> Sample:
    """A partition column is an attribute, unless it is a date or only a folder above the files."""
    wanted = {
        name: values
        for name, values in sample.partition_values.items()
        if (sample.file.entry or len(values) > 1) and name.lower() not in (*DATE_KEYS, "year")
    }
    return replace(sample, partition_values=wanted).with_partition_columns()


def _unspaced(sample: Sample) -> Sample:
    """In a list, spaces are part of a number."""
    if sample.shape.container == "text" and separator_of(sample.lines) == WHITESPACE:
        return replace(sample, shape=replace(sample.shape, separator="\t"))
    return sample


def _with_columns(sample: Sample) -> Sample:
    """Without a header, the first column is the id."""
    if sample.shape.columns:
        return sample
    width = len((bare := delimited.without_header(sample)).shape.columns)

    def is_header(cells: list[str]) -> bool:
        return len(cells) >= min(width, 2) and any(headers.plain(c) in ID_NAMES for c in cells)

    return delimited.with_header(sample, is_header) or delimited.first_row_as_header(bare) or bare


def _id_column(sample: Sample) -> int:
    columns = sample.shape.columns
    names = [headers.plain(column) for column in columns]
    for name in ID_NAMES:
        if name in names:
            return names.index(name)
    if sample.shape.width == 1 or columns[0] == "1":
        return 0
    raise InputError(
        f"{sample.place}: no column looks like the subscriber's id "
        f"(found: {headers.listed(columns)}). Call that column id in the header."
    )


def _other_columns(sample: Sample) -> dict[int, str]:
    ids = _id_column(sample)
    names = {at: name for at, name in enumerate(sample.shape.columns) if name and at != ids}
    if len({name.lower() for name in names.values()}) < len(names):
        raise InputError(f"{sample.place}: two columns have the same name. Rename one.")
    return {at: f"column_{name}" if name.isdigit() else name for at, name in names.items()}


def _layout(sample: Sample) -> Layout:
    roles = (("id", _id_column(sample)), *((f"c{at}", at) for at in _other_columns(sample)))
    return Layout(sample.shape, "calls", "listing", roles)


def _rows(sample: Sample, records: DataFrame) -> DataFrame:
    """`id`, and `cells`: an array of `attribute` and `value`."""
    others = _other_columns(sample)
    stored = {field.name: field.dataType for field in records.schema}
    records = records.withColumn("id", values.id_text(F.col("id"), stored["id"]))
    records = records.withColumn("id", values.as_id(F.col("id")))
    is_row = F.lit(True)
    if "raw" in stored:
        has_id = (F.col("width") == sample.shape.width) & matches(F.col("id"), r"\d")
        is_row = has_id | ~matches(F.col("raw"), rules.FOOTER_LINE)
    _check_rows(sample, records, is_row)
    cells = [
        F.struct(
            F.lit(name).alias("attribute"),
            values.as_text(F.col(f"c{at}"), stored[f"c{at}"]).alias("value"),
        )
        for at, name in others.items()
        if isinstance(stored[f"c{at}"], T.AtomicType)
    ]
    kind = "array<struct<attribute: string, value: string>>"
    row = F.struct("id", F.array(*cells).cast(kind).alias("cells"))
    # A filter would be pushed below the parsing, with a copy of it for every use of the id.
    return records.select(F.inline(F.when(is_row & (F.col("id") != ""), F.array(row))))


def _check_rows(sample: Sample, records: DataFrame, is_row: Column) -> None:
    widths = (sample.shape.width, *sample.shape.other_widths)
    is_bad = ~F.col("width").isin(*widths) | values.is_damaged_id(F.col("id"))
    example = F.struct("width", "raw" if "raw" in records.columns else "id")
    if bad := records.agg(F.min(F.when(is_row & is_bad, example))).collect()[0][0]:
        fault = f"has {bad.width} fields, where {widths[0]} are expected"
        fault = "has an id that cannot be read" if bad.width in widths else fault
        shown = headers.masked(bad[1])[:160]
        raise InputError(f"{sample.place}: a row {fault}: {shown!r} (digits masked). Correct it.")
