"""From a sample to its layout: which column is which, and how its values are spelled."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from callweave.decoding import LEGACY
from callweave.errors import InputError
from callweave.ingest.detect import delimited, formats, headerless, headers
from callweave.ingest.detect.call_columns import headed_roles, with_directions_and_results
from callweave.ingest.detect.layout import WHITESPACE, FirstParty, Kind, Layout
from callweave.ingest.detect.lines import is_comment
from callweave.ingest.detect.party_headings import party_style
from callweave.ingest.detect.sample import Sample
from callweave.ingest.detect.units import with_units
from callweave.ingest.detect.words import lowered
from callweave.settings.inputs import Format
from callweave.settings.tree import Settings

Found = tuple[Sample, Layout]
PARTITION_ROLES = {"start", "time", "direction", "type", "status"}


def detect(sample: Sample, settings: Settings) -> Found:
    """The sample with its columns named, and its layout.

    A partition column gets a role only if no column of the file has that role. So calls under
    `date=2026-02-01/` keep their own times, and a folder `source=msc1/` is not the caller.
    """

    def with_only(names: Iterable[str]) -> Found:
        values = {name: sample.partition_values[name] for name in names}
        return _detect(replace(sample, partition_values=values), settings)

    if not sample.partition_values:
        return _detect(sample, settings)
    try:
        found = with_only([])
    except InputError:
        return _detect(sample, settings)
    useful: list[str] = []
    for name in sample.partition_values if found[1].kind == "calls" else ():
        with suppress(InputError):
            if _gains_a_role(found[1], (trial := with_only([*useful, name]))[1]):
                found, useful = trial, [*useful, name]
    return found


def _gains_a_role(layout: Layout, wider: Layout) -> bool:
    """Whether one more column completes a vendor's format, or takes a role that was free."""
    if wider.format != layout.format:
        return layout.format == "calls"
    gained = {role for role, _ in set(wider.roles) - set(layout.roles)}
    return set(layout.roles) < set(wider.roles) and gained <= PARTITION_ROLES


def _detect(sample: Sample, settings: Settings) -> Found:
    with delimited.explaining_fixed_widths(sample):
        return _by_container(sample, settings)


def _by_container(sample: Sample, settings: Settings) -> Found:
    if sample.shape.container == "gml":
        sample, layout = _found(sample, "edges", {"caller": 0, "callee": 1, "weight": 2})
    elif sample.shape.columns:
        sample, layout = _by_names(sample, settings)
    elif sample.lines[0].lower().startswith("%%matrixmarket"):
        sample, layout = _matrix_market(sample)
    elif headed := with_known_header(sample, settings):
        sample, layout = _by_names(headed, settings)
    else:
        sample, layout = _without_known_header(delimited.without_header(sample), settings)
    if layout.format == "calls":
        layout = with_directions_and_results(sample, layout, settings)
    layout = with_units(sample, layout, settings)
    return sample, replace(layout, notes=layout.notes + code_page_notes(sample, settings))


def with_known_header(sample: Sample, settings: Settings) -> Sample | None:
    def is_header(cells: list[str]) -> bool:
        return headers.is_header(cells, settings) or formats.by_names(cells, settings) is not None

    return delimited.with_header(sample, is_header)


def code_page_notes(sample: Sample, settings: Settings) -> tuple[str, ...]:
    if sample.shape.encoding != LEGACY or settings.input.encoding:
        return ()
    return (
        f"Text that is not Unicode was read in the Western code page, {LEGACY}. "
        "For another: --set input.encoding=cp1250, for example",
    )


def _found(sample: Sample, kind: Kind, roles: dict[str, int], *notes: str) -> Found:
    return sample, Layout(sample.shape, kind, kind, tuple(sorted(roles.items())), notes=notes)


def _described(name: str, rules: Format, sample: Sample, settings: Settings) -> Found:
    columns = sample.shape.columns
    own = formats.roles_in(columns, rules)
    roles = own | headers.named_roles(sample.place, columns, settings)
    if "status" in own and roles["status"] != own["status"]:  # its words are for its own column
        rules = rules.model_copy(update={"answered": (), "unanswered": (), "failures": ()})
    unused = {role for role, name in settings.columns if name == ""}
    unused |= {"leg"} if settings.columns.direction is not None else set()
    roles = {role: at for role, at in roles.items() if role not in unused}
    usual: FirstParty = "owner"
    if "leg" in roles and "direction" not in roles:  # a direction that turns no row round
        usual, roles["direction"] = "caller", roles.pop("leg")
    first_party = usual if settings.input.first_party == "auto" else settings.input.first_party
    layout = replace(_found(sample, "calls", roles)[1], format=name, rules=rules)
    incoming = lowered(settings.input.incoming or rules.incoming)
    unanswered = lowered((*settings.input.unanswered, *rules.failures))
    return sample, replace(
        layout, first_party=first_party, incoming=incoming, unanswered=unanswered
    )


def _by_names(sample: Sample, settings: Settings) -> Found:
    sample = sample.with_partition_columns()
    columns = sample.shape.columns
    if described := formats.by_names(columns, settings):
        return _described(*described, sample, settings)
    _check_no_format_is_asked(sample, settings)
    if headers.kind_of(columns, settings) == "edges":
        return _found(sample, "edges", headers.edge_roles(sample.place, columns, settings))
    roles, notes = headed_roles(sample, settings)
    return _found(sample, "calls", roles, *notes)


def _without_known_header(sample: Sample, settings: Settings) -> Found:
    if described := formats.by_position(sample, settings):
        return _described(*described, settings)
    if headed := delimited.first_row_as_header(sample) or _names_a_role(sample):
        return _by_names(headed, settings)
    _check_no_format_is_asked(sample, settings)
    sample = sample.with_partition_columns()
    named = headers.named_roles(sample.place, sample.shape.columns, settings)
    chosen, width = settings.input.format, sample.shape.width
    if width > 1 and (chosen == "edges" or (chosen == "auto" and width <= 3 and not named)):
        roles, notes = headerless.edge_list_roles(sample, settings)
        roles = {role: at for role, at in roles.items() if at not in named.values()}
        return _found(sample, "edges", roles | named, *notes)
    roles, notes = headerless.call_log_roles(sample, named)
    return _found(sample, "calls", roles, *notes)


def _names_a_role(sample: Sample) -> Sample | None:
    def is_header(cells: list[str]) -> bool:
        is_wordy = not any(re.search(r"\d{3}", cell) for cell in cells)
        has_parties = all(any(party_style(c, role) for c in cells) for role in headers.PARTIES)
        has_role = any(headers.plain(cell) in headers.KNOWN_NAMES for cell in cells)
        return (is_wordy and has_role) or (has_parties and all(c[:1].isalpha() for c in cells))

    first = sample.first_line
    top = delimited.with_header(replace(sample, lines=[first]), is_header)
    return top and delimited.with_header(sample, is_header)


def _check_no_format_is_asked(sample: Sample, settings: Settings) -> None:
    if settings.input.format not in formats.GENERAL:
        rules = next(iter(formats.candidates(settings).values()))
        parties = " and ".join(rules.columns[role][0] for role in ("caller", "callee"))
        rows = f", or rows of {len(rules.fields)} fields without one" if rules.fields else ""
        raise InputError(
            f"{sample.place}: this is not the format {settings.input.format}, which has a header "
            f"with {parties}{rows} (found: {headers.listed(sample.shape.columns)}). "
            "Leave out --format, or describe the layout under `formats`."
        )


def _matrix_market(sample: Sample) -> Found:
    words = sample.lines[0].lower().split()
    if "coordinate" not in words or "complex" in words:
        raise InputError(
            f"{sample.place}: only real Matrix Market files in coordinate form list edges. "
            "Save the matrix as a sparse one."
        )
    roles = ("caller", "callee") if "pattern" in words else ("caller", "callee", "weight")
    size_line = next(line for line in sample.lines if not is_comment(line))
    columns = ("row", "column", "value")[: len(roles)]
    shape = replace(
        sample.shape, columns=columns, separator=WHITESPACE, preamble=frozenset([size_line])
    )
    return _found(replace(sample, shape=shape), "edges", {r: at for at, r in enumerate(roles)})
