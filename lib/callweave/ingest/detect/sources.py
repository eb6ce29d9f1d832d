"""Detect the layout of each input file, and group the files by layout."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from callweave.errors import InputError, TryLaterError
from callweave.ingest.detect.agreement import SampledParties, settled
from callweave.ingest.detect.layout import Kind, Layout
from callweave.ingest.detect.meaning import Found, detect, with_known_header
from callweave.ingest.detect.period import Period, partition_path
from callweave.ingest.detect.sample import Sample, samples_of
from callweave.settings.tree import Settings
from callweave.storage.files import FILES_AT_ONCE, Files
from callweave.storage.paths import File, shown

MOST_PARTITION_VALUES = 200  # of one column, to judge it by
TABLE_PREFIX = "table:"
Recognise = Callable[[list[Sample], Settings], list[Found]]  # the layouts of a file


@dataclass(frozen=True)
class Source:
    layout: Layout
    files: tuple[File, ...]
    sheet: Sample | None = None  # with all its lines, since Spark cannot read it


@dataclass(frozen=True)
class Survey:
    sources: list[Source]
    notes: list[str]


def detect_all(samples: list[Sample], settings: Settings) -> list[Found]:
    """Of several sheets, those with a known header are the log; failing any, the first is."""
    if len(samples) == 1:
        return [detect(samples[0], settings)]
    logs = [sample for sample in samples if with_known_header(sample, settings)] or samples[:1]
    others = ", ".join(sample.sheet for sample in samples if sample not in logs)
    notes = (f"These sheets have no header of a call log, and were not read: {others}",)
    return [
        (sample, replace(layout, notes=layout.notes + notes) if others else layout)
        for sample, layout in (detect(log, settings) for log in logs)
    ]


def survey(
    files: Files,
    inputs: Sequence[File],
    settings: Settings,
    recognise: Recognise = detect_all,
) -> Survey:
    layouts: list[Source] = []
    notes: set[str] = set()
    tables: dict[tuple, Layout] = {}  # files of one schema come from one writer
    empty, parties = [], SampledParties()
    for file, samples in sampled(files, inputs, settings):
        if not samples:
            empty.append(file)
        elif (schema := (samples[0].shape, *file.partition)) in tables:
            layouts.append(Source(tables[schema], (file,)))
        else:
            for sample, layout in recognise(samples, settings):
                layouts.append(Source(layout, (file,), sample if sample.sheet else None))
                parties.add(sample, layout)
                if sample.shape.types and sample.values(layout.roles[0][1]):
                    tables[schema] = layout
    if not layouts:
        raise TryLaterError(f"{inputs[0].name}: the log is empty. Give one with at least one row.")
    if empty:
        notes.add(f"{len(empty):,} of the files are empty, such as {empty[0].name}")
    parties.check(settings)
    notes.update(parties.notes(settings))
    agreed = settled([source.layout for source in layouts])
    notes.update(note for layout in agreed for note in layout.notes)
    sources = _grouped([replace(s, layout=one) for s, one in zip(layouts, agreed, strict=True)])
    check_one_kind({source.layout.kind: source.files[0].name for source in sources})
    for source in sources:
        check_times(source.layout, source.files, Period.of(settings))
    return Survey(sources, sorted(notes))


def check_one_kind(example: Mapping[Kind, str]) -> None:
    if len(example) > 1:
        raise InputError(
            f"{example['calls']} is a call log, but {example['edges']} is an edge list. "
            "Run them apart, or read both one way with --format."
        )


def check_times(layout: Layout, files: Sequence[File], period: Period) -> None:
    for file in files if period.is_bounded and not layout.has("start") else ():
        if not period.covers(partition_path(file)):
            raise InputError(
                f"{file.name}: a period was asked for, but no column holds the start of a call. "
                "Name it with --set columns.start=NAME, or leave out the period."
            )


def partition_values(inputs: Sequence[File]) -> dict[str, list[str]]:
    """The distinct values of each partition column."""
    found: dict[str, set[str | None]] = defaultdict(set)
    for file in inputs:
        for name, value in file.partition.items():
            found[name].add(value)
    return {name: sorted(filter(None, found[name]))[:MOST_PARTITION_VALUES] for name in found}


def within_period(
    files: Files, inputs: Sequence[File], settings: Settings, recognise: Recognise = detect_all
) -> list[File]:
    """Leave out the files of tables whose logs show that no call in them starts in the period."""
    period, by_table = Period.of(settings), defaultdict(list)
    for file in inputs if period.is_bounded and period.prunes else ():
        if file.entry:
            by_table[file.entry.root].append(file)
    outside: set[File] = set()
    for members in by_table.values():
        latest = max(members, key=lambda file: (file.modified, file.size))
        [(_, samples)] = sampled(files, [latest], settings, among=members)
        layout = recognise(samples, settings)[0][1]
        if layout.has("start") and not (layout.has("sent") or layout.has("delivered")):
            start = layout.shape.columns[dict(layout.roles)["start"]]
            spans = {file: file.entry.span_of(start) for file in members if file.entry}
            outside.update(file for file, span in spans.items() if span and period.misses(span))
    if len(outside) == len(inputs):
        raise TryLaterError(
            f"{shown(min(by_table))}: no file of the table lies in the period. Check --period."
        )
    return [file for file in inputs if file not in outside]


def sampled(
    files: Files, inputs: Sequence[File], settings: Settings, among: Sequence[File] = ()
) -> Iterator[tuple[File, list[Sample]]]:
    """Each file's samples. `among` is the whole log, where `inputs` is only a part of it."""
    values = partition_values(among or inputs)

    def samples_in(file: File) -> list[Sample]:
        own = {name: values[name] for name in file.partition}
        found = samples_of(files, file, settings.input.encoding)
        return [replace(sample, partition_values=own) for sample in found]

    with ThreadPoolExecutor(FILES_AT_ONCE) as pool:
        for start in range(0, len(inputs), FILES_AT_ONCE):
            some = inputs[start : start + FILES_AT_ONCE]
            yield from zip(some, pool.map(samples_in, some), strict=True)


def _grouped(sources: list[Source]) -> list[Source]:
    groups: dict[Layout, list[Source]] = {}
    for source in sources:
        if not source.sheet:
            groups.setdefault(source.layout, []).append(source)
    merged = [source for source in sources if source.sheet]
    for layout, members in groups.items():
        preamble = frozenset().union(*(member.layout.shape.preamble for member in members))
        shared = replace(layout, shape=replace(layout.shape, preamble=preamble))
        merged.append(Source(shared, tuple(member.files[0] for member in members)))
    return merged
