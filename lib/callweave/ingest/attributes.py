"""Read what is known of subscribers besides their calls."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from callweave.errors import InputError
from callweave.ingest import fields, headers, sniff, values
from callweave.ingest.log import describe_file
from callweave.ingest.sources import PARQUET_MARK, list_files, parquet_schema, read_head
from callweave.storage.files import File, Files, literal

ID_NAMES = (
    "id",
    "msisdn",
    "subscriber",
    "subscriberid",
    "number",
    "phone",
    "phonenumber",
    "user",
    "userid",
    "node",
    "nodeid",
)
COORDINATES = ("lat", "lon", "lng", "latitude", "longitude")
FEW_VALUES = 20  # so few are categories even if most occur once


@dataclass(frozen=True)
class Attributes:
    categories: DataFrame  # `id`, `attribute`, `value`, for categorical columns alone
    names: list[str]
    inputs: list[dict[str, Any]]


def open_attributes(spark: SparkSession, pattern: str) -> Attributes:
    files = Files(spark)
    inputs = list_files(files, [pattern])
    cells = reduce(DataFrame.union, (_cells(spark, files, file) for file in inputs)).distinct()
    is_fraction = F.col("value").rlike(r"^[+-]?\d*[.,]\d*[1-9]\d*([Ee][+-]?\d+)?$")
    profiles = cells.groupBy("attribute").agg(
        F.count("*").alias("cells"),
        F.count_distinct("id").alias("ids"),
        F.count_distinct("value").alias("values"),
        F.avg(is_fraction.cast("int")).alias("fractions"),
    )
    names = []
    for column in sorted(profiles.collect()):
        if column.fractions > 0.5 or column.values > max(column.ids / 2, FEW_VALUES):
            continue
        if column.cells > column.ids:
            raise InputError(
                f"{pattern}: some ids have two values of {column.attribute}. Keep one row an id."
            )
        names.append(column.attribute)
    categories = cells.where(F.col("attribute").isin(names))
    return Attributes(categories, names, [describe_file(file) for file in inputs])


def _cells(spark: SparkSession, files: Files, file: File) -> DataFrame:
    """The file's values, one a row."""
    head = read_head(files, file)
    if head.startswith(PARQUET_MARK):
        parquet_schema(files, file)  # names a damaged file
        table = spark.read.parquet(literal(file.path))
    else:
        table = _text_table(spark, file, sniff.sample_lines(file.name, head))
    key = _id_column(file, table.columns)
    texts = [
        F.struct(
            F.lit(column.name).alias("attribute"),
            values.as_text(fields.quoted(column.name)).alias("value"),
        )
        for column in table.schema
        if column.name != key
        and headers.plain(column.name) not in COORDINATES
        and isinstance(column.dataType, T.AtomicType)
    ]
    if not texts:
        raise InputError(f"{file.name}: there is no attribute beside {key}. Add a column.")
    subscriber = values.as_id(fields.quoted(key), table.schema[key].dataType).alias("id")
    cells = table.select(subscriber, F.inline(F.array(*texts)))
    return cells.where((F.col("id") != "") & ~F.col("value").isin("", "NaN"))


def _id_column(file: File, columns: list[str]) -> str:
    by_name = {headers.plain(column): column for column in reversed(columns)}
    for name in ID_NAMES:
        if name in by_name:
            return by_name[name]
    raise InputError(
        f"{file.name}: no column looks like the subscriber's id "
        f"(found: {headers.listed(columns)}). Call that column id in the header."
    )


def _text_table(spark: SparkSession, file: File, sample: list[str]) -> DataFrame:
    if not sample:
        raise InputError(f"{file.name}: the attributes file is empty. Add a header and rows.")
    separator = sniff.separator_of(sample[: sniff.SAMPLE_LINES])
    top = [sniff.split_line(line, separator) for line in sample[: sniff.MOST_TITLE_LINES]]
    has_id = [len(row) > 1 and any(headers.plain(c) in ID_NAMES for c in row) for row in top]
    header = has_id.index(True) if any(has_id) else 0
    names = top[header]
    _id_column(file, names)
    named = {name: index for index, name in enumerate(names) if name}
    if len({name.lower() for name in named}) < sum(map(bool, names)):
        raise InputError(f"{file.name}: two columns have the same name. Rename one.")
    line = F.col("value")
    lines = spark.read.text(literal(file.path))
    rows = lines.where(fields.is_data(line, frozenset(sample[: header + 1])))
    rows = rows.select(line, fields.split_cells(line, separator).alias("cells"))
    if ragged := rows.where(F.size("cells") != len(names)).first():
        raise InputError(
            f"{file.name}: a row has {len(ragged.cells)} fields, and the header has {len(names)}: "
            f"{headers.masked(ragged.value)[:160]!r} (digits masked). Correct the row."
        )
    return rows.select(*(fields.unquoted(F.get("cells", i)).alias(n) for n, i in named.items()))
