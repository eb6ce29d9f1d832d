"""Look at the first rows of the inputs. Spark is started only for what is not on the local disk."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.meaning import detect
from callweave.ingest.detect.period import Period
from callweave.ingest.detect.preview import Row, preview
from callweave.ingest.detect.sample import samples_of
from callweave.ingest.detect.sources import TABLE_PREFIX, detect_all, list_files, survey
from callweave.ingest.key import Key, shape_only, without_numbers
from callweave.settings.tree import Settings
from callweave.storage.paths import LocalFiles, Readable, is_on_local_disk

MOST_FILES = 100


@dataclass(frozen=True)
class Look:
    place: str
    files: int  # of this layout, among those looked at
    layout: Layout
    rows: list[Row]


def inspect_inputs(
    inputs: Sequence[str], settings: Settings, master: str | None
) -> tuple[list[Look], list[str]]:
    """A look at each layout, and notes. With pseudonyms, no number is shown."""
    key = Key.of(settings.numbers)
    if all(map(is_on_local_disk, inputs)):
        looks, notes = _at_files(LocalFiles(), inputs, settings)
    else:
        looks, notes = _through_spark(inputs, settings, master)
    if key:
        return [_hidden(look, key) for look in looks], list(map(without_numbers, notes))
    return looks, notes


def _at_files(
    files: Readable, patterns: Sequence[str], settings: Settings
) -> tuple[list[Look], list[str]]:
    listed = list_files(files, patterns, Period.of(settings))
    some = listed[:: -(-len(listed) // MOST_FILES)]
    found = survey(files, some, settings)
    looks = []
    for source in found.sources:
        ends = dict.fromkeys([source.files[0], source.files[-1]])
        samples = (
            [source.sheet]
            if source.sheet
            else [
                detect_all(samples_of(files, file, settings.input.encoding), settings)[0][0]
                for file in ends
            ]
        )
        rows = [row for sample in samples for row in preview(sample, source.layout, settings)]
        looks.append(Look(samples[0].place, len(source.files), source.layout, rows))
    spread = [f"Only {len(some):,} of the {len(listed):,} files were looked at."]
    return looks, found.notes + spread * (some != listed)


def _through_spark(
    inputs: Sequence[str], settings: Settings, master: str | None
) -> tuple[list[Look], list[str]]:
    from callweave.ingest.catalog import catalog_table, table_sample
    from callweave.spark.session import run_conf, spark_session
    from callweave.storage.files import Files

    tables = [name for name in inputs if name.startswith(TABLE_PREFIX)]
    patterns = [pattern for pattern in inputs if pattern not in tables]
    with spark_session(master, catalog=bool(tables)) as spark, run_conf(spark, settings.log_zone):
        looks, notes = _at_files(Files(spark), patterns, settings) if patterns else ([], [])
        for name in tables:
            table = catalog_table(spark, name, Period.of(settings))
            sample, layout = detect(table_sample(name, table), settings)
            looks.append(Look(name, 1, layout, preview(sample, layout, settings)))
    return looks, notes


def _hidden(look: Look, key: Key) -> Look:
    rows = [
        replace(
            row,
            caller=key.pseudonym(row.caller),
            callee=key.pseudonym(row.callee),
            raw=shape_only(row.raw),
        )
        for row in look.rows
    ]
    shape = replace(
        look.layout.shape, columns=tuple(map(without_numbers, look.layout.shape.columns))
    )
    return Look(without_numbers(look.place), look.files, replace(look.layout, shape=shape), rows)
