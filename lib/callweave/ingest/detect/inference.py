"""Infer a file's layout from its sample: the role of each column, and how values are spelled."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from callweave.decoding import DEFAULT_CODE_PAGE
from callweave.errors import InputError
from callweave.ingest.detect import delimited, formats, headerless, headers
from callweave.ingest.detect.call_columns import roles_from_header, with_directions_and_results
from callweave.ingest.detect.layout import WHITESPACE, FirstParty, Kind, Layout
from callweave.ingest.detect.lines import is_comment
from callweave.ingest.detect.party_vocabulary import party_style
from callweave.ingest.detect.sample import Sample
from callweave.ingest.detect.units import with_units
from callweave.ingest.detect.words import in_lower_case
from callweave.settings.inputs import Format
from callweave.settings.tree import Settings

# A sample with its columns named, and its layout.
Detected = tuple[Sample, Layout]
# The roles that a partition column may take in a file that can be read without it.
PARTITION_ROLES = {"start", "time", "direction", "type", "status"}


def detect(sample: Sample, settings: Settings) -> Detected:
    """Detect the layout of one file, sheet or table from its sample.

    The layout says what each column means (its role) and how its values are written. A partition
    column (a `name=value` folder) gets a role only if no column of the file has it. So calls under
    `date=2026-02-01/` keep their own times, and a folder `source=msc1/` is not the caller.

    Returns:
        The sample with its columns named, and its layout.

    Raises:
        InputError: The sample cannot be read as a call log or an edge list, or is ambiguous.
    """

    def with_only(names: Iterable[str]) -> Detected:
        """Detect the layout as if these were the only partition columns."""
        values = {name: sample.partition_values[name] for name in names}
        return _detect(replace(sample, partition_values=values), settings)

    if not sample.partition_values:
        return _detect(sample, settings)
    try:
        best = with_only([])
    except InputError:  # the file's own columns are not enough, so offer every partition column
        return _detect(sample, settings)
    if best[1].kind != "calls":
        return best
    # Add the partition columns one at a time, keeping each that improves the layout.
    useful: list[str] = []
    for name in sample.partition_values:
        with suppress(InputError):
            if _gains_a_role(best[1], (trial := with_only([*useful, name]))[1]):
                best, useful = trial, [*useful, name]
    return best


def _gains_a_role(layout: Layout, wider: Layout) -> bool:
    """Tell whether a partition column is worth adding, given the layouts without and with it.

    It is worth adding if the file then matches a named format, such as a vendor's. It also is if it
    supplies a missing start, time, direction, type or status, and changes no other column's role.
    """
    if wider.format != layout.format:
        return layout.format == "calls"
    gained = {role for role, _ in set(wider.roles) - set(layout.roles)}
    return set(layout.roles) < set(wider.roles) and gained <= PARTITION_ROLES


def _detect(sample: Sample, settings: Settings) -> Detected:
    """Detect the layout, using all the partition columns that the sample offers."""
    with delimited.explaining_fixed_widths(sample):
        return _infer_layout(sample, settings)


def _infer_layout(sample: Sample, settings: Settings) -> Detected:
    """Assign roles in the way that suits the kind of file, then detect its times and units."""
    if sample.shape.container == "gml":
        sample, layout = _generic_layout(sample, "edges", {"caller": 0, "callee": 1, "weight": 2})
    elif sample.shape.columns:
        sample, layout = _layout_from_names(sample, settings)
    elif sample.lines[0].lower().startswith("%%matrixmarket"):
        sample, layout = _matrix_market_layout(sample)
    elif headed := with_known_header(sample, settings):
        sample, layout = _layout_from_names(headed, settings)
    else:
        sample, layout = _layout_without_known_header(delimited.without_header(sample), settings)
    if layout.format == "calls":  # a named format has its own rules for these columns
        layout = with_directions_and_results(sample, layout, settings)
    layout = with_units(sample, layout, settings)
    return sample, replace(layout, notes=layout.notes + code_page_notes(sample, settings))


def with_known_header(sample: Sample, settings: Settings) -> Sample | None:
    """Return the sample with its header applied, or None if no line has recognised column names.

    A header is recognised if it names both parties or both ends of an edge, or fits a named format.
    """

    def is_header(cells: list[str]) -> bool:
        return (
            headers.is_header(cells, settings)
            or formats.match_by_names(cells, settings) is not None
        )

    return delimited.with_header(sample, is_header)


def code_page_notes(sample: Sample, settings: Settings) -> tuple[str, ...]:
    """Return a warning if the file is not Unicode and its code page had to be assumed."""
    if sample.shape.encoding != DEFAULT_CODE_PAGE or settings.input.encoding:
        return ()
    return (
        f"Text that is not Unicode was read in the Western code page, {DEFAULT_CODE_PAGE}. "
        "For another: --set input.encoding=cp1250, for example",
    )


def _generic_layout(sample: Sample, kind: Kind, roles: dict[str, int], *notes: str) -> Detected:
    """Pair the sample with a layout for a file that matches no vendor's or user's format.

    `roles` maps each meaning, such as `caller`, to its column index. `notes` are for the user.
    """
    return sample, Layout(
        sample.shape, kind=kind, format=kind, roles=tuple(sorted(roles.items())), notes=notes
    )


def _layout_from_format(name: str, rules: Format, sample: Sample, settings: Settings) -> Detected:
    """Build the layout of a file that matches the format `name`. Settings override the format."""
    columns = sample.shape.columns
    format_roles = formats.roles_in(columns, rules)
    roles = format_roles | headers.roles_from_settings(sample.place, columns, settings)
    # The format's status values do not apply if the settings choose a different status column.
    if "status" in format_roles and roles["status"] != format_roles["status"]:
        rules = rules.model_copy(update={"answered": (), "unanswered": (), "failures": ()})
    # An empty setting, as in `columns.duration=`, switches a column off.
    unused = {role for role, name in settings.columns if name == ""}
    unused |= {"leg"} if settings.columns.direction is not None else set()
    roles = {role: at for role, at in roles.items() if role not in unused}
    default_first_party: FirstParty = "owner"
    # `leg` is a direction that does not swap the parties, because the first party always dialled.
    if "leg" in roles and "direction" not in roles:
        default_first_party, roles["direction"] = "caller", roles.pop("leg")
    first_party = (
        default_first_party if settings.input.first_party == "auto" else settings.input.first_party
    )
    layout = replace(_generic_layout(sample, "calls", roles)[1], format=name, rules=rules)
    incoming = in_lower_case(settings.input.incoming or rules.incoming)
    unanswered = in_lower_case((*settings.input.unanswered, *rules.failures))
    return sample, replace(
        layout, first_party=first_party, incoming=incoming, unanswered=unanswered
    )


def _layout_from_names(sample: Sample, settings: Settings) -> Detected:
    """Assign roles by column names: as a named format, else as an edge list or a call log."""
    sample = sample.with_partition_columns()
    columns = sample.shape.columns
    if match := formats.match_by_names(columns, settings):
        return _layout_from_format(*match, sample, settings)
    _check_no_format_is_asked(sample, settings)
    if headers.kind_of(columns, settings) == "edges":
        return _generic_layout(sample, "edges", headers.edge_roles(sample.place, columns, settings))
    roles, notes = roles_from_header(sample, settings)
    return _generic_layout(sample, "calls", roles, *notes)


def _layout_without_known_header(sample: Sample, settings: Settings) -> Detected:
    """Assign roles to text in which no header was recognised.

    Try a named format by the position of its fields, then the first row as a header of unfamiliar
    names, and last the values alone. Two or three columns are by default an edge list.
    """
    if match := formats.match_by_position(sample, settings):
        return _layout_from_format(*match, settings)
    if headed := delimited.first_row_as_header(sample) or _with_role_names_as_header(sample):
        return _layout_from_names(headed, settings)
    _check_no_format_is_asked(sample, settings)
    sample = sample.with_partition_columns()
    from_settings = headers.roles_from_settings(sample.place, sample.shape.columns, settings)
    asked_format, width = settings.input.format, sample.shape.width
    if width > 1 and (
        asked_format == "edges" or (asked_format == "auto" and width <= 3 and not from_settings)
    ):
        roles, notes = headerless.edge_list_roles(sample, settings)
        roles = {role: at for role, at in roles.items() if at not in from_settings.values()}
        return _generic_layout(sample, "edges", roles | from_settings, *notes)
    roles, notes = headerless.call_log_roles(sample, from_settings)
    return _generic_layout(sample, "calls", roles, *notes)


def _with_role_names_as_header(sample: Sample) -> Sample | None:
    """Return the sample with its first row as the header, if that row has names of roles, or None.

    This finds a header above rows that hold no numbers, which `first_row_as_header` does not.
    """

    def is_header(cells: list[str]) -> bool:
        is_wordy = not any(re.search(r"\d{3}", cell) for cell in cells)
        has_parties = all(any(party_style(c, role) for c in cells) for role in headers.PARTIES)
        has_role = any(headers.canonical_name(cell) in headers.KNOWN_NAMES for cell in cells)
        return (is_wordy and has_role) or (has_parties and all(c[:1].isalpha() for c in cells))

    first_line = sample.first_line
    # `with_header` searches many lines, so first check that the very first one qualifies.
    first_line_as_header = delimited.with_header(replace(sample, lines=[first_line]), is_header)
    return first_line_as_header and delimited.with_header(sample, is_header)


def _check_no_format_is_asked(sample: Sample, settings: Settings) -> None:
    """Raise an `InputError` if the user asked for a named format. Called when none has matched."""
    if settings.input.format not in formats.GENERIC_FORMATS:
        rules = next(iter(formats.candidates(settings).values()))
        parties = " and ".join(rules.columns[role][0] for role in ("caller", "callee"))
        rows = f", or rows of {len(rules.fields)} fields without one" if rules.fields else ""
        raise InputError(
            f"{sample.place}: this is not the format {settings.input.format}, which has a header "
            f"with {parties}{rows} (found: {headers.names_for_message(sample.shape.columns)}). "
            "Leave out --format, or describe the layout under `formats`."
        )


def _matrix_market_layout(sample: Sample) -> Detected:
    """Build the layout of a Matrix Market file. Refuse one that is dense or complex."""
    words = sample.lines[0].lower().split()
    if "coordinate" not in words or "complex" in words:
        raise InputError(
            f"{sample.place}: only real Matrix Market files in coordinate form list edges. "
            "Save the matrix as a sparse one."
        )
    roles = ("caller", "callee") if "pattern" in words else ("caller", "callee", "weight")
    # The first line after the comments gives the matrix's dimensions, and is not an edge.
    size_line = next(line for line in sample.lines if not is_comment(line))
    columns = ("row", "column", "value")[: len(roles)]
    shape = replace(
        sample.shape, columns=columns, separator=WHITESPACE, preamble=frozenset([size_line])
    )
    return _generic_layout(
        replace(sample, shape=shape), "edges", {r: at for at, r in enumerate(roles)}
    )
