"""Open a run's input, whether files, catalog tables or a DataFrame, as one `CallLog`."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame

from callweave.engines.base import Engine
from callweave.engines.portable.frames import union_all
from callweave.errors import InputError
from callweave.ingest import catalog
from callweave.ingest.containers.listing import FileListing, list_files
from callweave.ingest.containers.sample import Sample
from callweave.ingest.detect.assumptions import assumptions
from callweave.ingest.detect.consistency import resolve_first_party
from callweave.ingest.detect.formats import candidates
from callweave.ingest.detect.layout import Kind, Layout
from callweave.ingest.detect.sources import (
    TABLE_PREFIX,
    LayoutDetector,
    check_one_kind,
    check_times,
    detect_all,
    prune_files_by_period,
    survey,
)
from callweave.ingest.fields import read_records, table_records
from callweave.ingest.outcomes import absent_columns, classify_records
from callweave.ingest.period import Period
from callweave.ingest.repeats import RepeatKinds
from callweave.ingest.whole_log import complete_layout, shared_extensions
from callweave.settings.tree import Settings
from callweave.storage.paths import File

BYTES_PER_ROW = 25  # A call takes about this much, compressed or as Parquet.


@dataclass(frozen=True)
class Part:
    """The records of a log that share one layout.

    Attributes:
        place: What messages call them: the first of their files, or their table.
        records: The unparsed records, as `fields.read_records` or `fields.table_records` gives.
        sample: The first rows of one of the files.
    """

    place: str
    records: DataFrame
    layout: Layout
    sample: Sample


@dataclass(frozen=True)
class ParsedLog:
    """A call log with every record parsed and given an outcome.

    Attributes:
        rows: One row per record, as `outcomes.classify_records` gives it.
        absent: The columns that are null in every row, and so need not be shuffled.
        repeats: The ways in which a call may be listed more than once.
        assumed: Sentences that tell the user how the log was read.
        notes: Warnings, such as about a guessed date order.
        region: The country by whose plan its numbers were normalised, if any.
    """

    rows: DataFrame
    absent: set[str]
    repeats: RepeatKinds
    assumed: list[str]
    notes: list[str]
    region: str | None = None


@dataclass
class CallLog:
    """The opened input of a job: its records grouped by layout, and not yet parsed.

    It may also hold an edge list or ratings.

    Attributes:
        name: What messages call the log.
        parts: The records, grouped by layout.
        inputs: The manifest's entry for each file and table. They change whenever the input does,
            which tells whether a run can be resumed.
        notes: Warnings from listing the files and detecting their layouts.
    """

    engine: Engine
    name: str
    settings: Settings
    parts: list[Part] = field(default_factory=list)
    inputs: list[dict[str, Any]] = field(default_factory=list)
    files: list[File] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def kind(self) -> Kind:
        """Whether the input is a call log (`calls`) or an edge list (`edges`)."""
        return self.parts[0].layout.kind

    @property
    def estimated_rows(self) -> int:
        """A rough number of its rows: those counted in tables, and for files from their size."""
        sizes = sum(file.size for file in self.files)
        return sizes // BYTES_PER_ROW + sum(entry.get("rows", 0) for entry in self.inputs)

    def has(self, purpose: str) -> bool:
        """Return whether any part of the log has a column with this purpose, such as `duration`."""
        return any(part.layout.has(purpose) for part in self.parts)

    def reading(self) -> ParsedLog:
        """Parse every record, and give it an outcome.

        This is lazy, unless the log must be scanned to decide what no sample showed, such as the
        date order.

        Returns:
            The rows, with the assumptions and warnings for the user.

        Raises:
            InputError: The log is ambiguous in a way that would change the result.
        """
        parts, notes = [], list(self.notes)
        for part in self.parts:
            layout, layout_notes = complete_layout(
                part.place, part.records, part.layout, self.settings
            )
            parts.append((part.records, layout))
            notes += layout_notes
        if extensions := shared_extensions(parts):
            notes.append(
                f"{len(extensions):,} extensions exist in several partitions, so their ids are "
                "spelled NUMBER@PARTITION."
            )
        layouts = [layout for _, layout in parts]
        assumed = (line for layout in layouts for line in assumptions(layout, self.settings))
        rows = union_all([classify_records(*part, self.settings, extensions) for part in parts])
        repeat_kinds = RepeatKinds.of(layouts, only_by_id=self.settings.input.repeats == "by_id")
        # This `coalesce` merges no partitions. It makes Spark end one generated method and begin
        # another, which matters because the JVM does not compile methods above a certain size.
        rows = rows.coalesce(2**30)
        absent = absent_columns(layouts)
        sentences = list(dict.fromkeys(assumed))
        region = self.settings.numbers.region
        return ParsedLog(rows, absent, repeat_kinds, sentences, notes, region)

    def check_disjoint_from(self, training: list[dict[str, Any]], remedy: str) -> None:
        """Raise an `InputError` if this test log shares a file or table with the training log.

        Args:
            training: The `inputs` of the training log.
            remedy: The sentence with which the message ends.
        """
        if shared_paths := {file["path"] for file in self.inputs} & {
            file["path"] for file in training
        }:
            raise InputError(
                f"{min(shared_paths)} is in the test, and among those trained on. {remedy}"
            )

    def add_table(
        self, name: str, table: DataFrame, recognise: LayoutDetector = detect_all
    ) -> None:
        """Detect the layout of a catalog table or DataFrame, and add it to the log as a part.

        Args:
            name: What messages and the manifest call the table.
            table: The rows. They are scanned once here, to fingerprint them.
            recognise: The function that detects layouts from samples.
        """
        with self.engine.naming_damaged_files():
            [(sample, layout)] = recognise(self.settings, ())([catalog.table_sample(name, table)])
        # A file's name may stand in for the caller's column, but a table's name cannot.
        if not layout.has("caller") and layout.has("callee"):
            raise InputError(
                f"{name}: no column is the caller. Name it with --set columns.caller=NAME"
            )
        layout = resolve_first_party(layout)
        self.notes += layout.notes
        check_times(layout, [File(name, size=0, modified=0)], Period.of(self.settings))
        table = catalog.filter_to_period(table, layout, Period.of(self.settings))
        records = table_records(name, table, layout)
        self.parts.append(Part(name, records, layout, sample))
        with self.engine.naming_damaged_files():
            self.inputs.append(catalog.table_fingerprint(name, records, layout))


def open_inputs(
    engine: Engine,
    inputs: Sequence[str],
    settings: Settings,
    *,
    outside: str | None = None,
    recognise: LayoutDetector = detect_all,
) -> CallLog:
    """List the inputs, detect their layouts, and open them as one log.

    Args:
        inputs: Files, folders, globs, and catalog tables as `table:db.name`.
        settings: The run's settings. Partitions outside their period are left out.
        outside: A folder whose files are left out, so that a run does not read its own output.
        recognise: The function that detects layouts from samples. Ratings have their own.

    Returns:
        The log, whose rows are not yet parsed.

    Raises:
        InputError: An input is missing or its layout cannot be detected, or the inputs mix call
            logs with edge lists.
    """
    if not inputs:
        raise InputError("No input was given. Name a file, folder or glob.")
    candidates(settings)  # an unknown format is refused before any file is opened
    period, files = Period.of(settings), engine.files
    name = inputs[0] + (f" and {len(inputs) - 1} more" if inputs[1:] else "")
    log = CallLog(engine, name, settings)
    tables = sorted({name for name in inputs if name.startswith(TABLE_PREFIX)})
    if patterns := [pattern for pattern in inputs if pattern not in tables]:
        file_listing = list_files(files, patterns, period, outside)
        log.files = prune_files_by_period(files, file_listing.files, settings, recognise)
        log.notes = file_listing.notes
        engine.check_inputs(log.files)
        surveyed = survey(files, log.files, settings, recognise)
        log.parts += [
            Part(
                s.files[0].name, read_records(engine, s), s.layout, surveyed.samples[s.layout.shape]
            )
            for s in surveyed.sources
        ]
        log.inputs += manifest_entries(file_listing._replace(files=log.files))
        log.notes += surveyed.notes
    for name in tables:
        log.add_table(name, catalog.catalog_table(engine, name, period), recognise)
    check_one_kind({part.layout.kind: part.place for part in log.parts})
    for part in log.parts:
        check_patterns(engine, part.layout)
    return log


def check_patterns(engine: Engine, layout: Layout) -> None:
    """Raise an `InputError` if the engine cannot apply one of the format's regexes."""
    rules, section = layout.rules, f"formats.{layout.format}"
    if rules.number_pattern:
        engine.check_pattern(rules.number_pattern, f"{section}.number_pattern")
    if rules.not_party_pattern:
        engine.check_pattern(rules.not_party_pattern.pattern, f"{section}.not_party_pattern")


def open_dataframe(engine: Engine, table: DataFrame, settings: Settings) -> CallLog:
    """Detect the layout of a DataFrame on the engine, and open it as a call log."""
    log = CallLog(engine, "the DataFrame", settings)
    log.add_table(log.name, table)
    return log


def manifest_entries(listed: FileListing) -> list[dict[str, Any]]:
    """Return the manifest's entries for the listed inputs.

    These are the version of each Delta or Iceberg table, and then each file's size and
    modification time.
    """
    return [table.as_manifest_entry() for table in listed.tables] + [
        {"path": file.name, "bytes": file.size, "modified": file.modified} for file in listed.files
    ]
