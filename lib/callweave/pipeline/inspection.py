"""Preview how a run would read its inputs, by applying its rules to their first rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame

from callweave.engines.base import Engine
from callweave.ingest import catalog
from callweave.ingest.containers.limits import SAMPLE_ROWS
from callweave.ingest.containers.listing import list_files
from callweave.ingest.detect.consistency import resolve_first_party
from callweave.ingest.detect.inference import Detector
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.sources import (
    TABLE_PREFIX,
    Source,
    prune_files_by_period,
    read_samples,
    survey,
)
from callweave.ingest.fields import sample_records, table_records
from callweave.ingest.key import Key, mask_digits_and_letters, mask_numbers, mask_path
from callweave.ingest.log import check_patterns
from callweave.ingest.outcomes import classify_records
from callweave.ingest.period import Period
from callweave.ingest.rules import FOOTER
from callweave.ingest.whole_log import shared_extensions
from callweave.settings.tree import Settings
from callweave.storage.paths import display_path

MAX_FILES = 100  # Of a log with more files, an evenly spaced selection is previewed.
AMOUNTS = ("duration", "cost", "weight")


@dataclass(frozen=True)
class Row:
    """One sampled row of a log, as a run would parse it.

    Attributes:
        outcome: Whether the row counts as a call, or else why it is skipped or rejected.
        caller: The id of the calling party.
        callee: The id of the called party.
        start: When the call began, in seconds since 1970.
        amounts: The row's `duration`, `cost` and `weight`, where they are known.
        raw: The original text, if the row was rejected.
    """

    outcome: str
    caller: str
    callee: str
    start: int | None
    amounts: dict[str, float]
    raw: str | None


@dataclass(frozen=True)
class LayoutPreview:
    """One layout found among the inputs, with sample rows that were read with it.

    Attributes:
        place: The name of the first file sampled, or of the catalog table.
        files: How many of the examined files have this layout.
        rows: The parsed sample.
    """

    place: str
    files: int
    layout: Layout
    rows: list[Row]


def inspect_inputs(
    engine: Engine, inputs: Sequence[str], settings: Settings
) -> tuple[list[LayoutPreview], list[str]]:
    """Detect the layouts of the inputs and parse a sample of each, for `callweave inspect`.

    If the settings ask for pseudonyms, the result shows no phone number.

    Args:
        inputs: Paths, globs, or `table:` names in the catalog.

    Returns:
        A preview of each layout, and notes for the user, such as which files were left out.

    Raises:
        InputError: An input is missing or damaged, or its layout cannot be detected.
    """
    key = Key.of(settings.numbers)
    tables = [name for name in inputs if name.startswith(TABLE_PREFIX)]
    patterns = [pattern for pattern in inputs if pattern not in tables]
    previews, notes = _preview_files(engine, patterns, settings) if patterns else ([], [])
    previews += [_preview_table(engine, name, settings) for name in tables]
    if key:
        previews = [_hide_numbers(preview, key) for preview in previews]
        notes = list(map(mask_numbers, notes))
    return previews, notes


def _preview_files(
    engine: Engine, patterns: Sequence[str], settings: Settings
) -> tuple[list[LayoutPreview], list[str]]:
    """Return a preview of each layout among the matching files, and notes for the user.

    At most `MAX_FILES` files are examined, evenly spaced through the listing.
    """
    input_files, notes, tables = list_files(engine.files, patterns, Period.of(settings))
    input_files = prune_files_by_period(engine.files, input_files, settings)
    notes += [
        f"{display_path(t.root)} was read as {t.format.title()} version {t.version}."
        for t in tables
    ]
    engine.check_inputs(input_files)
    selected = input_files[
        :: -(-len(input_files) // MAX_FILES)
    ]  # The step is the quotient, rounded up.
    surveyed = survey(engine.files, selected, settings)
    limit_note = []
    if selected != input_files:
        limit_note = [f"Only {len(selected):,} of the {len(input_files):,} files were looked at."]
    previews = [_preview_source(engine, source, settings) for source in surveyed.sources]
    return previews, notes + surveyed.notes + limit_note


def _preview_source(engine: Engine, source: Source, settings: Settings) -> LayoutPreview:
    """Parse the first rows of a group of files that share a layout.

    The first and the last file are sampled, so that the preview shows the span of their times.
    """
    layout = source.layout
    check_patterns(engine, layout)
    first_and_last = list(dict.fromkeys([source.files[0], source.files[-1]]))
    opened = read_samples(engine.files, first_and_last, settings, among=source.files)
    samples = source.converted[:2] or [Detector(settings).with_columns(s[0])[0] for _, s in opened]
    with engine.naming_damaged_files(source.files):
        rows = [
            _classify_rows(sample_records(engine, sample, layout), layout, settings)
            for sample in samples
        ]
    return LayoutPreview(
        place=samples[0].place,
        files=len(source.files),
        layout=layout,
        rows=[row for sample_rows in rows for row in sample_rows],
    )


def _preview_table(engine: Engine, name: str, settings: Settings) -> LayoutPreview:
    """Detect the layout of a catalog table, and parse its first rows within the period."""
    table = catalog.catalog_table(engine, name, Period.of(settings))
    with engine.naming_damaged_files():
        layout = resolve_first_party(Detector(settings)(catalog.table_sample(name, table))[1])
    check_patterns(engine, layout)
    table = catalog.filter_to_period(table, layout, Period.of(settings))
    records = table_records(name, table.limit(SAMPLE_ROWS), layout)
    return LayoutPreview(
        place=name, files=1, layout=layout, rows=_classify_rows(records, layout, settings)
    )


def _classify_rows(records: DataFrame, layout: Layout, settings: Settings) -> list[Row]:
    """Parse each sampled record, and note whether a run would accept, skip or reject it.

    Footer lines, such as a total at the end of an export, are left out.
    """
    classified = classify_records(
        records, layout, settings, shared_extensions([(records, layout)])
    ).collect()
    return [
        Row(
            row.outcome,
            row.caller,
            row.callee,
            row.start,
            {name: row[name] for name in AMOUNTS if row[name] is not None},
            row.raw,
        )
        for row in classified
        if row.outcome != FOOTER
    ]


def _hide_numbers(preview: LayoutPreview, key: Key) -> LayoutPreview:
    """Return the preview with ids replaced by pseudonyms, and other phone numbers masked.

    Numbers may also occur in rejected rows, in column names and in the file's name.
    """
    rows = [
        replace(
            row,
            caller=key.pseudonym(row.caller),
            callee=key.pseudonym(row.callee),
            raw=row.raw and mask_digits_and_letters(row.raw),
        )
        for row in preview.rows
    ]
    shape = replace(
        preview.layout.shape, columns=tuple(map(mask_numbers, preview.layout.shape.columns))
    )
    return LayoutPreview(
        place=mask_path(preview.place),
        files=preview.files,
        layout=replace(preview.layout, shape=shape),
        rows=rows,
    )
