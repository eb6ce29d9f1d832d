"""Detect the layout of each input file, and group the files by layout."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from callweave.errors import InputError, TryLaterError
from callweave.ingest.containers.sample import Sample, samples_of
from callweave.ingest.containers.shape import Shape
from callweave.ingest.detect.consistency import SampledParties, reconcile_layouts
from callweave.ingest.detect.doubt import pointing_to_init
from callweave.ingest.detect.header_row import with_known_header
from callweave.ingest.detect.inference import Detected, Detector
from callweave.ingest.detect.layout import Kind, Layout
from callweave.ingest.period import Period, partition_path
from callweave.settings.tree import Settings
from callweave.storage.files import MAX_CONCURRENT_FILES, Files
from callweave.storage.paths import File, display_path

# The most values of one partition column that are kept for detecting its purpose.
MAX_PARTITION_VALUES = 200
# Marks an input as a table of the catalog, as in `table:db.calls`.
TABLE_PREFIX = "table:"
# A function that detects the layouts in one file from its samples.
Recognise = Callable[[list[Sample]], list[Detected]]
# Makes such a function for a log, from the settings and the samples of some of its files.
LayoutDetector = Callable[[Settings, Sequence[Sample]], Recognise]
FILES_POOLED = 24


@dataclass(frozen=True)
class Source:
    """Files that share a layout and are read together, or what the driver has converted to text.

    Attributes:
        converted: The samples that hold all their lines, as those of a workbook's sheets do.
    """

    layout: Layout
    files: tuple[File, ...]
    converted: tuple[Sample, ...] = ()


@dataclass(frozen=True)
class Survey:
    """The input files grouped by layout, the warnings, and a sample of each shape."""

    sources: list[Source]
    notes: list[str]
    samples: Mapping[Shape, Sample]


def detect_all(settings: Settings, peers: Sequence[Sample] = ()) -> Recognise:
    """Return the function that detects the layouts of call logs and edge lists in one file.

    Of a workbook's sheets, those with a recognised header are read, or the first if none has one. A
    note names the others.
    """
    detect = Detector(settings, peers)

    def layouts_in(samples: list[Sample]) -> list[Detected]:
        if len(samples) == 1 or not samples[0].sheet:
            of_archive = Detector(settings, samples) if samples[1:] and not peers else detect
            return list(map(of_archive, samples))
        logs = [sample for sample in samples if with_known_header(sample, settings)] or samples[:1]
        skipped = ", ".join(sample.sheet for sample in samples if sample not in logs)
        notes = (f"These sheets have no header of a call log, and were not read: {skipped}",)
        return [
            (sample, replace(layout, notes=layout.notes + notes) if skipped else layout)
            for sample, layout in map(detect, logs)
        ]

    return layouts_in


def survey(
    files: Files,
    inputs: Sequence[File],
    settings: Settings,
    recognise: LayoutDetector = detect_all,
) -> Survey:
    """Detect the layout of every input file, check the files against each other, and group them.

    Args:
        recognise: Detects the layouts in one file from its samples.

    Returns:
        The groups of files that share a layout, and warnings for the user.

    Raises:
        TryLaterError: Every file is empty.
        InputError: A file cannot be understood, the files contradict each other, or a period is set
            and a file has no times.
    """
    per_file: list[Source] = []
    notes: set[str] = set()
    # Parquet and ORC files with one schema come from one writer, so their layout is detected once.
    by_schema: dict[tuple, Layout] = {}
    empty = []
    parties = SampledParties()
    firsts = dict[Shape, Sample]()
    spaced = inputs[:: -(-len(inputs) // FILES_POOLED)] if inputs[1:] else []
    pooled = [found for _, found in read_samples(files, spaced, settings, among=inputs)]
    layouts_in = recognise(settings, [sample for samples in pooled for sample in samples])
    for file, samples in read_samples(files, inputs, settings):
        if not samples:
            empty.append(file)
        elif (schema := (samples[0].shape, *file.partition)) in by_schema:
            per_file.append(Source(by_schema[schema], (file,)))
        else:
            for sample, layout in layouts_in(samples):
                per_file.append(Source(layout, (file,), (sample,) if sample.is_converted else ()))
                parties.add(sample, layout)
                firsts.setdefault(layout.shape, sample)
                # Reuse the layout only if it was detected from a file that has values.
                if sample.shape.types and sample.values(dict(layout.purposes).get("callee", 0)):
                    by_schema[schema] = layout
    if not per_file:
        raise TryLaterError(f"{inputs[0].name}: the log is empty. Give one with at least one row.")
    if empty:
        notes.add(f"{len(empty):,} of the files are empty, such as {empty[0].name}")
    with pointing_to_init():
        parties.check(settings)
    notes.update(parties.notes(settings))
    layouts = reconcile_layouts([source.layout for source in per_file])
    notes.update(note for layout in layouts for note in layout.notes)
    sources = _group_by_layout(
        [replace(source, layout=layout) for source, layout in zip(per_file, layouts, strict=True)]
    )
    check_one_kind({source.layout.kind: source.files[0].name for source in sources})
    for source in sources:
        check_times(source.layout, source.files, Period.of(settings))
    return Survey(sources, sorted(notes), firsts)


def check_one_kind(example: Mapping[Kind, str]) -> None:
    """Raise an `InputError` if the inputs mix call logs and edge lists.

    Args:
        example: For each kind of input that is present, the name of one such input.
    """
    if len(example) > 1:
        raise InputError(
            f"{example['calls']} is a call log, but {example['edges']} is an edge list. "
            "Run them separately, or read both one way with --format."
        )


def check_times(layout: Layout, files: Sequence[File], period: Period) -> None:
    """Raise an `InputError` if a period is set but cannot be applied to these files.

    Without a start column, a file can be used only if its date partition lies wholly in the period.
    """
    if not period.is_bounded or layout.has("start"):
        return
    for file in files:
        if not period.covers(partition_path(file)):
            raise InputError(
                f"{file.name}: a period was asked for, but no column holds the start of a call. "
                "Name it with --set columns.start=NAME, or leave out the period."
            )


def partition_values(inputs: Sequence[File]) -> dict[str, list[str]]:
    """Return the distinct values of each partition column, sorted, up to a limit for each."""
    found: dict[str, set[str | None]] = defaultdict(set)
    for file in inputs:
        for name, value in file.partition.items():
            found[name].add(value)
    return {name: sorted(filter(None, found[name]))[:MAX_PARTITION_VALUES] for name in found}


def prune_files_by_period(
    files: Files, inputs: Sequence[File], settings: Settings, recognise: LayoutDetector = detect_all
) -> list[File]:
    """Drop each file of a Delta or Iceberg table in which no call starts within the period.

    A table's transaction log gives each file's range of times, so only one file of each table is
    sampled, to find the start column. Nothing is dropped from a table with a `sent` or `delivered`
    column, because its text messages have their times there.

    Args:
        recognise: Detects the layouts in one file from its samples.

    Returns:
        The remaining files, in order.

    Raises:
        TryLaterError: No file remains.
    """
    period, by_table = Period.of(settings), defaultdict(list)
    for file in inputs if period.is_bounded and period.prunes else ():
        if file.entry:
            by_table[file.entry.root].append(file)
    outside: set[File] = set()
    for table_files in by_table.values():
        latest = max(table_files, key=lambda file: (file.modified, file.size))
        [(_, samples)] = read_samples(files, [latest], settings, among=table_files)
        layout = recognise(settings, ())(samples)[0][1]
        if layout.has("start") and not (layout.has("sent") or layout.has("delivered")):
            start_column = layout.shape.columns[dict(layout.purposes)["start"]]
            time_ranges = {
                file: file.entry.span_of(start_column) for file in table_files if file.entry
            }
            outside.update(
                file
                for file, time_range in time_ranges.items()
                if time_range and period.misses(time_range, only_dates=layout.has("time"))
            )
    if len(outside) == len(inputs):
        raise TryLaterError(
            f"{display_path(min(by_table))}: no file of the table lies in the period. "
            "Check --period."
        )
    return [file for file in inputs if file not in outside]


def read_samples(
    files: Files, inputs: Sequence[File], settings: Settings, among: Sequence[File] = ()
) -> Iterator[tuple[File, list[Sample]]]:
    """Sample files on a pool of threads, a batch at a time.

    Args:
        settings: The run's settings, which may give the encoding.
        among: All the files of the log, if `inputs` is only some of them. The values of partition
            columns are collected from these.

    Yields:
        Each file, in order, with its samples: one, one for each sheet, or none if it is empty.
    """
    values = partition_values(among or inputs)

    def samples_in(file: File) -> list[Sample]:
        """Sample one file, and attach the log's values for each of its partition columns."""
        own_partitions = {name: values[name] for name in file.partition}
        found = samples_of(files, file, settings.input.encoding)
        return [replace(sample, partition_values=own_partitions) for sample in found]

    with ThreadPoolExecutor(MAX_CONCURRENT_FILES) as pool:
        for start in range(0, len(inputs), MAX_CONCURRENT_FILES):
            batch = inputs[start : start + MAX_CONCURRENT_FILES]
            yield from zip(batch, pool.map(samples_in, batch), strict=True)


def _group_by_layout(sources: list[Source]) -> list[Source]:
    """Merge single-file sources that have equal layouts, so that each layout is scanned once.

    A source is a layout with its files. A merged layout skips the title and header lines of all its
    files.
    """
    groups: dict[tuple[Layout, bool], list[Source]] = {}
    for source in sources:
        groups.setdefault((source.layout, bool(source.converted)), []).append(source)
    merged = []
    for (layout, _), members in groups.items():
        preamble = frozenset().union(*(member.layout.shape.preamble for member in members))
        shared = replace(layout, shape=replace(layout.shape, preamble=preamble))
        files = tuple(dict.fromkeys(member.files[0] for member in members))
        merged.append(Source(shared, files, tuple(s for m in members for s in m.converted)))
    return merged
