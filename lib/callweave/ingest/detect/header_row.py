"""Find the line of a text file that names its columns, and mend one that does not fit its rows."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice, pairwise

from callweave.ingest.containers import delimited
from callweave.ingest.containers.lines import split_line
from callweave.ingest.containers.sample import Sample
from callweave.ingest.detect import formats, headers
from callweave.ingest.detect import vocabulary as say
from callweave.ingest.detect.edge_lists import find_ends
from callweave.ingest.detect.headers import PARTIES, canonical_name
from callweave.ingest.detect.party_claims import party_style
from callweave.ingest.detect.profile import mostly
from callweave.settings.tree import Settings

MAX_MENDINGS = 200


def with_known_header(sample: Sample, settings: Settings) -> Sample | None:
    """Apply the first line that names both parties, both ends of an edge or a format's columns."""

    def is_header(cells: list[str]) -> bool:
        named = headers.named_purposes(cells, settings)
        names = set(map(canonical_name, cells))
        parties = [purpose for purpose in PARTIES if getattr(settings.columns, purpose) != ""]
        is_named = (
            purpose in named
            if getattr(settings.columns, purpose)
            else names & set(say.USUAL_NAMES[purpose].split())
            for purpose in parties
        )
        is_of_numbers = all(cells[at].isdigit() for at in named.values()) and named
        has_parties = all(is_named) and not is_of_numbers
        return bool(has_parties or find_ends(cells) or formats.match_by_names(cells, settings))

    return delimited.with_header(sample, is_header)


def with_unfamiliar_header(sample: Sample) -> Sample | None:
    """Apply the first row of a result of `without_header`, if it is a header of unknown names."""

    def has_purpose_names(cells: list[str]) -> bool:
        is_wordy = not any(re.search(r"\d{3}", cell) for cell in cells)
        has_parties = all(any(party_style(c, purpose) for c in cells) for purpose in PARTIES)
        has_purpose = any(canonical_name(cell) in say.KNOWN_NAMES for cell in cells)
        return (is_wordy and has_purpose) or (has_parties and all(c[:1].isalpha() for c in cells))

    def is_of_a_data_frame(cells: list[str]) -> bool:
        return len(cells) > 2 and cells == ["", *map(str, range(len(cells) - 1))]

    if not sample.column(0):
        return None
    only_first = replace(sample, lines=[sample.first_line])
    if delimited.with_header(only_first, is_of_a_data_frame):
        headed = delimited.with_header(sample, is_of_a_data_frame)
        numbered = ("", *sample.shape.columns[1:])  # The index has no name, and is no party.
        return headed and replace(headed, shape=replace(headed.shape, columns=numbered))
    if headed := delimited.first_row_as_header(sample):
        return headed
    # This finds a header above rows that hold no numbers.
    is_headed = delimited.with_header(only_first, has_purpose_names)
    return is_headed and delimited.with_header(sample, has_purpose_names)


def mendings(sample: Sample) -> Iterator[Sample]:
    """Yield the headers that would fit the rows, if nearly none is as wide as the sample's own.

    R leaves the row names without a heading. A header may also have been split within its names.
    """
    shape = sample.shape
    lines = [line for line in sample.lines[:200] if line not in shape.preamble]
    widths = [len(split_line(line, shape.separator)) for line in lines] if shape.separator else []
    if not widths or not shape.preamble or shape.other_widths:
        return
    width, names = sorted(widths)[len(widths) // 2], shape.columns
    if width == len(names) or not mostly(widths, width.__eq__):
        return
    firsts = [split_line(line, shape.separator)[0] for line in lines]
    if width == len(names) + 1 and firsts == [str(n + 1) for n in range(len(firsts))]:
        yield replace(sample, shape=replace(shape, columns=("", *names)))
    for cuts in islice(combinations(range(1, len(names)), width - 1), MAX_MENDINGS):
        groups = [names[a:b] for a, b in pairwise((0, *cuts, len(names)))]
        # Two names that each mean something are no halves of one: a field is missing instead.
        is_split = all(
            sum(canonical_name(name) in say.KNOWN_NAMES for name in group) < 2
            or canonical_name("".join(group)) in say.KNOWN_NAMES
            for group in groups
        )
        if is_split:
            yield replace(sample, shape=replace(shape, columns=tuple(map(" ".join, groups))))
