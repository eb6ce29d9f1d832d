"""Read listings: files or tables with a row per subscriber, such as attributes or a list of ids."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from callweave.engines.base import Engine
from callweave.engines.portable.frames import union_all
from callweave.engines.portable.patterns import matches, replace_patterns
from callweave.errors import InputError
from callweave.ingest import catalog, rules, values
from callweave.ingest.containers import delimited
from callweave.ingest.containers.lines import separator_of
from callweave.ingest.containers.listing import list_files
from callweave.ingest.containers.sample import Sample
from callweave.ingest.containers.shape import WHITESPACE
from callweave.ingest.detect import headers
from callweave.ingest.detect.inference import code_page_notes
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.sources import TABLE_PREFIX, Source, read_samples
from callweave.ingest.fields import read_records, table_records
from callweave.ingest.key import DASHED_DATE, MIN_NUMBER_DIGITS, Key, mask_scattered_digits
from callweave.ingest.log import manifest_entries
from callweave.ingest.period import DATE_KEYS
from callweave.ingest.pseudonyms import pseudonymise
from callweave.settings.tree import Settings

ID_NAMES = (
    *("id", "msisdn", "subscriber", "subscriberid", "number", "phone", "phonenumber"),
    *("user", "userid", "node", "nodeid"),
)
# In a column whose name has one of these words, even a short number is taken for a phone number.
PHONE_WORDS = {"msisdn", "phone", "telephone", "tel", "mobile", "extension", "ext", "payer"}
# Degrees, shares and amounts, which may have many digits and still not be phone numbers.
FRACTION = r"^-?(0|[1-9]\d{0,2})\.\d+$|^-?[1-9]\d{0,5}\.\d\d?$"


class KeyColumn(NamedTuple):
    """The column that names each row of a listing: its usual `names`, and its `meaning`."""

    names: tuple[str, ...] = ID_NAMES
    meaning: str = "the subscriber's id"


# A sample of each file, with its columns named; the rows, as `id` and `cells`; the manifest's
# entries for the inputs; and warnings for the user.
OpenedListing = tuple[list[Sample], DataFrame, list[dict[str, Any]], set[str]]


@dataclass(frozen=True)
class Listing:
    """A table of subscribers, with or without attributes.

    Its ids are normalised, and replaced by pseudonyms, in the same way as those of the call log.

    Attributes:
        ids: A DataFrame with the `id` of each row.
        cells: A DataFrame with `id`, `attribute` and `value`, for each value that is not empty.
        columns: The sorted names of the attributes, which are the columns besides the id.
        inputs: The manifest's entries for the files or table that were read.
        notes: Warnings about how they were read, such as a guessed encoding.
    """

    ids: DataFrame
    cells: DataFrame
    columns: list[str]
    inputs: list[dict[str, Any]]
    notes: set[str]


def open_listing(
    engine: Engine, pattern: str, settings: Settings, key: Key | None, *, is_list: bool = False
) -> Listing:
    """Open a table of subscribers' attributes, or a list of subscribers.

    Args:
        pattern: A file, folder or glob, or a catalog table as `table:db.name`.
        key: The key for pseudonyms, if they are on. Ids are then replaced, and so is any
            attribute's name or value that may hold a phone number.
        is_list: Whether it is a list of numbers, in which spaces do not separate columns.

    Returns:
        The ids, and the attributes in long form.

    Raises:
        InputError: The input is empty, has no id column, repeats a column name or has a bad row.
    """
    columns, rows, inputs, notes = open_rows(engine, pattern, settings, KeyColumn(), is_list)
    rows = rows.withColumn("id", values.normalise_number(F.col("id"), settings.numbers.region))
    if key:
        rows = pseudonymise(engine, rows, key, "id")
    cells = rows.select("id", F.inline("cells")).where(~F.col("value").isin("", "NaN"))
    if key:
        cells = _pseudonymise_values(engine, cells, columns, key, settings.numbers.region)
        renamed = {
            name: key.pseudonym(name) for name in columns if mask_scattered_digits(name) != name
        }
        for name, pseudonym in renamed.items():  # a column name may hold a number too
            attribute = F.when(F.col("attribute") == name, pseudonym).otherwise(F.col("attribute"))
            cells = cells.withColumn("attribute", attribute)
        columns = sorted(renamed.get(name, name) for name in columns)
    return Listing(rows.select("id"), cells, columns, inputs, notes)


def open_rows(
    engine: Engine,
    pattern: str,
    settings: Settings,
    key: KeyColumn,
    is_list: bool = False,
    *,
    every_sheet: bool = False,
) -> tuple[list[str], DataFrame, list[dict[str, Any]], set[str]]:
    """Open files or a table by its key column, and return it as an `OpenedListing`.

    The sorted names of the other columns stand in place of the samples.
    """
    if pattern.startswith(TABLE_PREFIX):
        samples, rows, inputs, notes = _open_table(engine, pattern, key)
    else:
        samples, rows, inputs, notes = _open_files(
            engine, pattern, settings, key, is_list, every_sheet
        )
    names = {name for sample in samples for name in _attribute_columns(sample, key).values()}
    return sorted(names), rows, inputs, notes


def _pseudonymise_values(
    engine: Engine, cells: DataFrame, columns: list[str], key: Key, region: str | None
) -> DataFrame:
    """Replace each attribute value that may hold a phone number by its pseudonym.

    The value is normalised and hashed as an id would be. A column of payers' numbers then still
    groups a household, and still matches the payer's own id.
    """
    value, attribute = F.col("value"), F.col("attribute")
    phone_columns = [name for name in columns if PHONE_WORDS.intersection(headers.words_of(name))]
    is_short_number = attribute.isin(phone_columns) & matches(value, r"^\+?\d{3,}(\.0)?$")
    undated = replace_patterns(value, [(rf"(^|\D){DASHED_DATE}([T ]\d\d:\d\d(:\d\d)?)?(\D|$)", "")])
    # Count the digits of any script, outside dates.
    digits = F.length(F.regexp_replace(undated, r"\P{Nd}", ""))
    has_number = (digits >= MIN_NUMBER_DIGITS) & ~matches(value, FRACTION)
    as_id = values.normalise_number(values.extract_number(values.as_id(value)), region)
    keyed = pseudonymise(engine, cells.withColumn("pseudonym", as_id), key, "pseudonym")
    safe = F.when(is_short_number | has_number, F.col("pseudonym")).otherwise(value)
    return keyed.select("id", "attribute", safe.alias("value"))


def _open_files(
    engine: Engine,
    pattern: str,
    settings: Settings,
    key: KeyColumn,
    is_list: bool,
    every_sheet: bool,
) -> OpenedListing:
    """Read a list of subscribers, or their attributes, from the files that match a pattern.

    Returns:
        A sample of each file, the rows as `id` and `cells` (their attributes), the manifest's
        entries for the inputs, and warnings for the user.
    """
    file_listing = list_files(engine.files, [pattern])
    engine.check_inputs(file_listing.files)
    samples = [
        s
        for _, found in read_samples(engine.files, file_listing.files, settings)
        for s in (found[:1] if found and found[0].sheet and not every_sheet else found)
    ]
    if not samples:
        raise InputError(f"{file_listing.files[0].name}: the file is empty. Add a header and rows.")
    named_samples = [
        _with_partitions(_with_column_names(_without_space_separator(s) if is_list else s, key))
        for s in samples
    ]
    # The files of a table are scanned together. Each text file may have a preamble of its own.
    groups: dict[object, list[Sample]] = defaultdict(list)
    for index, sample in enumerate(named_samples):
        groups[sample.shape if sample.shape.types else index].append(sample)
    parts = []
    with engine.naming_damaged_files(file_listing.files):
        for first, *others in groups.values():
            files = tuple(sample.file for sample in (first, *others))
            source = Source(_layout(first, key), files, (first,) if first.is_converted else ())
            parts.append(_parse_rows(first, key, read_records(engine, source)))
    notes = {note for sample in named_samples for note in code_page_notes(sample, settings)}
    return (
        named_samples,
        union_all(parts),
        manifest_entries(file_listing),
        {*notes, *file_listing.notes},
    )


def _open_table(engine: Engine, name: str, key: KeyColumn) -> OpenedListing:
    """Read a list of subscribers, or their attributes, from a catalog table.

    Returns:
        A list with the table's sample, the rows as `id` and `cells` (their attributes), a list
        with the manifest's entry for the table, and an empty set of warnings.
    """
    table = catalog.catalog_table(engine, name)
    sample = catalog.table_sample(name, table)
    layout = _layout(sample, key)
    records = table_records(name, table, layout)
    return (
        [sample],
        _parse_rows(sample, key, records),
        [catalog.table_fingerprint(name, records, layout)],
        set(),
    )


def _with_partitions(sample: Sample) -> Sample:
    """Add the partition folders that count as attributes, such as `town=León/`, as columns.

    Dates do not count. Nor does a partition with only one value, unless the file belongs to a Delta
    or Iceberg table: otherwise it may be just a folder in which the input happens to lie.
    """
    wanted = {
        name: values
        for name, values in sample.partition_values.items()
        if (sample.file.entry or len(values) > 1) and name.lower() not in (*DATE_KEYS, "year")
    }
    return replace(sample, partition_values=wanted).with_partition_columns()


def _without_space_separator(sample: Sample) -> Sample:
    """Stop spaces from separating columns, so that `900 123 456` in a list is one number."""
    if sample.shape.container == "text" and separator_of(sample.lines) == WHITESPACE:
        return replace(sample, shape=replace(sample.shape, separator="\t"))
    return sample


def _with_column_names(sample: Sample, key: KeyColumn) -> Sample:
    """Find the header of a listing and name the sample's columns, or number them if it has none."""
    if sample.shape.columns:
        return sample
    headerless = delimited.without_header(sample)
    width = len(headerless.shape.columns)

    def is_header(cells: list[str]) -> bool:
        return len(cells) >= min(width, 2) and any(
            headers.canonical_name(c) in key.names for c in cells
        )

    return (
        delimited.with_header(sample, is_header)
        or delimited.first_row_as_header(headerless)
        or headerless
    )


def _id_column(sample: Sample, key: KeyColumn) -> int:
    """Return the index of a listing's id column, found by its name.

    If there is only one column, or no header (the columns are then numbered), it is the first.
    """
    columns = sample.shape.columns
    names = [headers.canonical_name(column) for column in columns]
    for name in key.names:
        if name in names:
            return names.index(name)
    if sample.shape.width == 1 or columns[0] == "1":
        return 0
    raise InputError(
        f"{sample.place}: no column looks like {key.meaning} "
        f"(found: {headers.names_for_message(columns)}). "
        f"Call that column {key.names[0]} in the header."
    )


def _attribute_columns(sample: Sample, key: KeyColumn) -> dict[int, str]:
    """Return the name of each attribute by its column index: every named column but the id."""
    id_index = _id_column(sample, key)
    names = {at: name for at, name in enumerate(sample.shape.columns) if name and at != id_index}
    if len({name.lower() for name in names.values()}) < len(names):
        raise InputError(f"{sample.place}: two columns have the same name. Rename one.")
    # Without a header the columns are named 1, 2 and so on.
    return {at: f"column_{name}" if name.isdigit() else name for at, name in names.items()}


def _layout(sample: Sample, key: KeyColumn) -> Layout:
    """Return a layout that reads a subscriber table's id as `id`, and its column i as `c<i>`.

    This lets the readers of call logs read such a table too.
    """
    purposes = (
        ("id", _id_column(sample, key)),
        *((f"c{at}", at) for at in _attribute_columns(sample, key)),
    )
    return Layout(sample.shape, kind="calls", format="listing", purposes=purposes)


def _parse_rows(sample: Sample, key: KeyColumn, records: DataFrame) -> DataFrame:
    """Check a listing's records and parse them, dropping footers and rows without an id.

    The result has the columns `id` and `cells`, an array of structs of `attribute` and `value`.
    """
    attribute_columns = _attribute_columns(sample, key)
    stored_types = {field.name: field.dataType for field in records.schema}
    records = records.withColumn("id", values.id_text(F.col("id"), stored_types["id"]))
    records = records.withColumn("id", values.as_id(F.col("id")))
    is_row = F.lit(True)
    if "raw" in stored_types:
        has_id = (F.col("width") == sample.shape.width) & matches(F.col("id"), r"\d")
        is_row = has_id | ~matches(F.col("raw"), rules.FOOTER_LINE)
    _check_rows(sample, records, is_row)
    cells = [
        F.struct(
            F.lit(name).alias("attribute"),
            values.as_text(F.col(f"c{at}"), stored_types[f"c{at}"]).alias("value"),
        )
        for at, name in attribute_columns.items()
        if isinstance(stored_types[f"c{at}"], T.AtomicType)
    ]
    cells_type = "array<struct<attribute: string, value: string>>"
    row = F.struct("id", F.array(*cells).cast(cells_type).alias("cells"))
    # Rows are dropped by exploding a null array. The optimiser would push a filter below the
    # parsing, and copy the parsing into it for every use of the id.
    return records.select(F.inline(F.when(is_row & (F.col("id") != ""), F.array(row))))


def _check_rows(sample: Sample, records: DataFrame, is_row: Column) -> None:
    """Raise an `InputError` if a listing's row has the wrong field count or an unreadable id.

    Only the records for which `is_row` holds are checked, which leaves out footers.
    """
    widths = (sample.shape.width, *sample.shape.other_widths)
    is_bad = ~F.col("width").isin(*widths) | values.is_damaged_id(F.col("id"))
    example = F.struct("width", "raw" if "raw" in records.columns else "id")
    if bad_row := records.agg(F.min(F.when(is_row & is_bad, example))).collect()[0][0]:
        fault = f"has {bad_row.width} fields, where {widths[0]} are expected"
        fault = "has an id that cannot be read" if bad_row.width in widths else fault
        shown = headers.mask_digits(bad_row[1])[:160]
        raise InputError(f"{sample.place}: a row {fault}: {shown!r} (digits masked). Correct it.")
