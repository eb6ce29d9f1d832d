"""Apply a run's rules to the first rows of the inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame

from callweave.engines.base import Engine
from callweave.ingest import catalog
from callweave.ingest.detect.agreement import oriented
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.limits import SAMPLE_ROWS
from callweave.ingest.detect.listing import list_files
from callweave.ingest.detect.meaning import detect
from callweave.ingest.detect.period import Period
from callweave.ingest.detect.rules import FOOTER
from callweave.ingest.detect.sources import (
    TABLE_PREFIX,
    Source,
    detect_all,
    sampled,
    survey,
    within_period,
)
from callweave.ingest.fields import sample_records, table_records
from callweave.ingest.key import Key, shape_only, without_numbers
from callweave.ingest.log import check_patterns
from callweave.ingest.outcomes import judged
from callweave.ingest.whole_log import shared_extensions
from callweave.settings.tree import Settings
from callweave.storage.paths import shown

MOST_FILES = 100
AMOUNTS = ("duration", "cost", "weight")


@dataclass(frozen=True)
class Row:
    outcome: str
    caller: str
    callee: str
    start: int | None  # seconds since 1970
    amounts: dict[str, float]  # those that are known
    raw: str | None  # of a rejected row


@dataclass(frozen=True)
class Look:
    place: str
    files: int  # of this layout, among those looked at
    layout: Layout
    rows: list[Row]


def inspect_inputs(
    engine: Engine, inputs: Sequence[str], settings: Settings
) -> tuple[list[Look], list[str]]:
    """A look at each layout, and notes. With pseudonyms, no number is shown."""
    key = Key.of(settings.numbers)
    tables = [name for name in inputs if name.startswith(TABLE_PREFIX)]
    patterns = [pattern for pattern in inputs if pattern not in tables]
    looks, notes = _at_files(engine, patterns, settings) if patterns else ([], [])
    looks += [_at_table(engine, name, settings) for name in tables]
    if key:
        return [_hidden(look, key) for look in looks], list(map(without_numbers, notes))
    return looks, notes


def _at_files(
    engine: Engine, patterns: Sequence[str], settings: Settings
) -> tuple[list[Look], list[str]]:
    listed, left_out, tables = list_files(engine.files, patterns, Period.of(settings))
    listed = within_period(engine.files, listed, settings)
    left_out += [
        f"{shown(t.root)} was read as {t.format.title()} version {t.version}." for t in tables
    ]
    engine.check_inputs(listed)
    some = listed[:: -(-len(listed) // MOST_FILES)]
    found = survey(engine.files, some, settings)
    spread = [f"Only {len(some):,} of the {len(listed):,} files were looked at."]
    looks = [_at_source(engine, source, settings) for source in found.sources]
    return looks, left_out + found.notes + spread * (some != listed)


def _at_source(engine: Engine, source: Source, settings: Settings) -> Look:
    """Sample the first and the last file, to show the span of their times."""
    layout = source.layout
    check_patterns(engine, layout)
    ends = list(dict.fromkeys([source.files[0], source.files[-1]]))
    opened = sampled(engine.files, ends, settings, among=source.files)
    samples = [source.sheet] if source.sheet else [detect_all(s, settings)[0][0] for _, s in opened]
    with engine.naming_damaged_files(source.files):
        rows = [_rows(sample_records(engine, one, layout), layout, settings) for one in samples]
    return Look(samples[0].place, len(source.files), layout, [r for some in rows for r in some])


def _at_table(engine: Engine, name: str, settings: Settings) -> Look:
    table = catalog.catalog_table(engine, name, Period.of(settings))
    with engine.naming_damaged_files():
        layout = oriented(detect(catalog.table_sample(name, table), settings)[1])
    check_patterns(engine, layout)
    table = catalog.within_period(table, layout, Period.of(settings))
    records = table_records(name, table.limit(SAMPLE_ROWS), layout)
    return Look(name, 1, layout, _rows(records, layout, settings))


def _rows(records: DataFrame, layout: Layout, settings: Settings) -> list[Row]:
    found = judged(records, layout, settings, shared_extensions([(records, layout)])).collect()
    return [
        Row(
            row.outcome,
            row.caller,
            row.callee,
            row.start,
            {name: row[name] for name in AMOUNTS if row[name] is not None},
            row.raw,
        )
        for row in found
        if row.outcome != FOOTER
    ]


def _hidden(look: Look, key: Key) -> Look:
    rows = [
        replace(
            row,
            caller=key.pseudonym(row.caller),
            callee=key.pseudonym(row.callee),
            raw=row.raw and shape_only(row.raw),
        )
        for row in look.rows
    ]
    shape = replace(
        look.layout.shape, columns=tuple(map(without_numbers, look.layout.shape.columns))
    )
    return Look(without_numbers(look.place), look.files, replace(look.layout, shape=shape), rows)
