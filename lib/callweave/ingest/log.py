"""The input of a run, whether files, tables or a DataFrame, behind one face."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pyspark.sql import DataFrame

from callweave.engines.base import Engine
from callweave.engines.portable.frames import stacked
from callweave.errors import InputError
from callweave.ingest import catalog
from callweave.ingest.detect.agreement import oriented
from callweave.ingest.detect.assumptions import assumptions
from callweave.ingest.detect.formats import candidates
from callweave.ingest.detect.headers import refuse_missing_party
from callweave.ingest.detect.layout import Kind, Layout
from callweave.ingest.detect.listing import Listed, list_files
from callweave.ingest.detect.period import Period
from callweave.ingest.detect.sources import (
    TABLE_PREFIX,
    Recognise,
    check_one_kind,
    check_times,
    detect_all,
    survey,
    within_period,
)
from callweave.ingest.fields import read_records, table_records
from callweave.ingest.outcomes import judged
from callweave.ingest.repeats import Repeats, without_repeats
from callweave.ingest.whole_log import settled_layout, shared_extensions
from callweave.settings.tree import Settings
from callweave.storage.paths import File


@dataclass(frozen=True)
class Part:
    """The records that share one layout."""

    place: str
    records: DataFrame
    layout: Layout


@dataclass(frozen=True)
class Reading:
    rows: DataFrame  # one a record, as `outcomes.judged` gives it, with repeats of a call marked
    assumed: list[str]  # how the log was read, in plain words
    notes: list[str]


@dataclass
class CallLog:
    engine: Engine
    name: str  # for messages
    settings: Settings
    parts: list[Part] = field(default_factory=list)
    inputs: list[dict[str, Any]] = field(default_factory=list)  # changes whenever the input does
    files: list[File] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def kind(self) -> Kind:
        return self.parts[0].layout.kind

    def has(self, role: str) -> bool:
        return any(part.layout.has(role) for part in self.parts)

    def reading(self) -> Reading:
        """Search the whole log for what no sample showed, and then judge every record."""
        parts, notes = [], list(self.notes)
        for part in self.parts:
            layout, said = settled_layout(part.place, part.records, part.layout, self.settings)
            parts.append((part.records, layout))
            notes += said
        if extensions := shared_extensions(parts):
            notes.append(
                f"{len(extensions):,} extensions exist in several partitions, so their ids are "
                "spelled NUMBER@PARTITION."
            )
        layouts = [layout for _, layout in parts]
        assumed = (line for layout in layouts for line in assumptions(layout, self.settings))
        rows = stacked([judged(*part, self.settings, extensions) for part in parts])
        ways = Repeats.of(layouts, only_by_id=self.settings.input.repeats == "by_id")
        may_store = not self.settings.numbers.are_hidden
        if may_store and any("raw" in part.records.columns for part in self.parts):
            rows = self.engine.computed_once(rows)  # text is slow to parse
        # This merges no partitions. It ends the stretch of code that Spark generates as one method,
        # which the JVM compiles only up to a size.
        rows = without_repeats(self.engine, rows.coalesce(2**30), ways, may_store=may_store)
        return Reading(rows, list(dict.fromkeys(assumed)), notes)

    def check_apart_from(self, training: list[dict[str, Any]], remedy: str) -> None:
        if shared := {file["path"] for file in self.inputs} & {file["path"] for file in training}:
            raise InputError(f"{min(shared)} is in the test, and among those trained on. {remedy}")

    def add_table(self, name: str, table: DataFrame, recognise: Recognise = detect_all) -> None:
        with self.engine.naming_damaged_files():
            [(_, layout)] = recognise([catalog.table_sample(name, table)], self.settings)
        if not layout.has("caller") and layout.has("callee"):  # a table has no owner in its name
            refuse_missing_party(name, layout.shape.columns, self.settings)
        self.notes += (layout := oriented(layout)).notes
        check_times(layout, [File(name, 0, 0)], Period.of(self.settings))
        table = catalog.within_period(table, layout, Period.of(self.settings))
        records = table_records(name, table, layout)
        self.parts.append(Part(name, records, layout))
        with self.engine.naming_damaged_files():
            self.inputs.append(catalog.digest(name, records, layout))


def open_inputs(
    engine: Engine,
    inputs: Sequence[str],
    settings: Settings,
    *,
    outside: str | None = None,
    recognise: Recognise = detect_all,
) -> CallLog:
    """Files, folders, globs and `table:` names. Files under the folder `outside` are left out."""
    if not inputs:
        raise InputError("No input was given. Name a file, folder or glob.")
    candidates(settings)  # an unknown format is refused before any file is opened
    period, files = Period.of(settings), engine.files
    name = inputs[0] + (f" and {len(inputs) - 1} more" if inputs[1:] else "")
    log = CallLog(engine, name, settings)
    tables = sorted({name for name in inputs if name.startswith(TABLE_PREFIX)})
    if patterns := [pattern for pattern in inputs if pattern not in tables]:
        listed = list_files(files, patterns, period, outside)
        log.files, log.notes = within_period(files, listed.files, settings, recognise), listed.notes
        engine.check_inputs(log.files)
        found = survey(files, log.files, settings, recognise)
        log.parts += [
            Part(s.files[0].name, read_records(engine, s), s.layout) for s in found.sources
        ]
        log.inputs += described(listed._replace(files=log.files))
        log.notes += found.notes
    for name in tables:
        log.add_table(name, catalog.catalog_table(engine, name, period), recognise)
    check_one_kind({part.layout.kind: part.place for part in log.parts})
    for part in log.parts:
        check_patterns(engine, part.layout)
    return log


def check_patterns(engine: Engine, layout: Layout) -> None:
    """Refuse a format whose regular expressions the engine cannot apply."""
    rules, section = layout.rules, f"formats.{layout.format}"
    if rules.number_pattern:
        engine.check_pattern(rules.number_pattern, f"{section}.number_pattern")
    if rules.not_party_pattern:
        engine.check_pattern(rules.not_party_pattern.pattern, f"{section}.not_party_pattern")


def open_dataframe(engine: Engine, table: DataFrame, settings: Settings) -> CallLog:
    log = CallLog(engine, "the DataFrame", settings)
    log.add_table(log.name, table)
    return log


def described(listed: Listed) -> list[dict[str, Any]]:
    """For the manifest: the version of each table, and then the size and date of each file."""
    return [table.described() for table in listed.tables] + [
        {"path": file.name, "bytes": file.size, "modified": file.modified} for file in listed.files
    ]
