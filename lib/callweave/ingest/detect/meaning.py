"""From a sample to its layout: which column is which, and how its values are spelled."""

import re
from dataclasses import replace

from callweave.decoding import LEGACY
from callweave.errors import InputError
from callweave.ingest.detect import delimited, formats, headerless, headers, spelling
from callweave.ingest.detect.call_columns import headed_roles, with_directions_and_results
from callweave.ingest.detect.layout import WHITESPACE, FirstParty, Kind, Layout
from callweave.ingest.detect.lines import is_comment
from callweave.ingest.detect.party_headings import party_style
from callweave.ingest.detect.rules import is_cut_length
from callweave.ingest.detect.sample import Sample
from callweave.ingest.detect.words import lowered
from callweave.ingest.detect.zones import zones_for
from callweave.settings.inputs import Format
from callweave.settings.tree import Settings

Found = tuple[Sample, Layout]
SECONDS_PER_ARROW_UNIT = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
MARKS = {"point": ".", "comma": ","}


def detect(sample: Sample, settings: Settings) -> Found:
    """The sample with its columns named, and its layout."""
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
    layout = _with_amounts(sample, _with_times(sample, layout, settings), settings)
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
    named = headers.named_roles(sample.place, sample.shape.columns, settings)
    chosen, width = settings.input.format, len(sample.shape.columns)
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


def _stored_type(layout: Layout, role: str) -> str:
    return layout.shape.types[dict(layout.roles)[role]] if layout.shape.types else "string"


def _values(sample: Sample, layout: Layout, roles: list[str]) -> list[str]:
    return [value for role in roles for value in sample.values(dict(layout.roles)[role])]


def _with_times(sample: Sample, layout: Layout, settings: Settings) -> Layout:
    if not layout.has("start"):
        return layout
    stored = _stored_type(layout, "start")
    if stored.startswith(("timestamp", "date")):
        is_local = stored == "timestamp[ns]"  # Spark sees a bare integer
        layout = replace(layout, clock="local_nanoseconds" if is_local else "epoch")
        return _with_precision(sample, layout, settings)
    starts = _values(sample, layout, ["start"])
    if starts and all(re.fullmatch(spelling.TIME_OF_DAY, start) for start in starts):
        return _with_times(sample, _with_date_beside(layout), settings)
    chosen, clock = settings.input.date_order, spelling.clock_of(starts)
    if clock == "epoch" and (odd := spelling.packed_date(starts)):
        raise InputError(
            f"{sample.place}: times such as {odd} are neither a count since 1970 nor digits with a "
            "full year first. Rewrite them as 20260125210405, or do without: --set columns.start="
        )
    order = spelling.date_order_of(starts) if chosen == "auto" else chosen
    return _with_precision(sample, replace(layout, clock=clock, date_order=order), settings)


def _with_precision(sample: Sample, layout: Layout, settings: Settings) -> Layout:
    """Add how exact the starts are, and the zones that they may name."""
    roles = dict(layout.roles)
    columns = [sample.column(roles[role]) for role in ("start", "time") if role in roles]
    starts = [" ".join(cells).strip() for cells in zip(*columns, strict=True) if cells[0]]
    zones, notes = zones_for(sample.place, starts, settings)
    clock = "digits" if layout.has("time") else layout.clock
    are_dates = bool(starts) and all(
        len(start) <= len("2026-01-25") and not start.isdigit() for start in starts
    )
    has_seconds = spelling.have_seconds(starts, clock) or (False if are_dates else None)
    return replace(layout, has_seconds=has_seconds, zones=zones, notes=(*layout.notes, *notes))


def _with_date_beside(layout: Layout) -> Layout:
    """The start is only a time of day. It completes a date in another column, or is of no use."""
    roles = dict(layout.roles)
    time = roles.pop("start")
    roles.pop("time", None)
    names = enumerate(map(headers.plain, layout.shape.columns))
    dates = [at for at, name in names if name in headers.DATE_NAMES and at != time]
    if dates and not layout.has("time"):
        roles |= {"start": dates[0], "time": time}
    return replace(layout, roles=tuple(sorted(roles.items())))


def _with_amounts(sample: Sample, layout: Layout, settings: Settings) -> Layout:
    roles = [role for role in ("duration", "cost", "weight") if layout.has(role)]
    texts = [role for role in roles if "string" in _stored_type(layout, role)]
    mark, ambiguous = spelling.decimal_mark_of(_values(sample, layout, texts))
    mark = MARKS.get(settings.input.decimal_mark, mark)
    if mark is None and ambiguous and ("," in ambiguous or layout.shape.separator == ";"):
        raise InputError(
            f"{sample.place}: the amount {ambiguous} could be a fraction or thousands, and no "
            "other shows which. Say so with --set input.decimal_mark=point or =comma"
        )
    layout = replace(layout, decimal_mark=mark, seconds_per_unit=_unit(sample, layout, settings))
    return replace(layout, cuts_long_calls=layout.has("duration") and _is_cut(sample, layout))


def _is_cut(sample: Sample, layout: Layout) -> bool:
    """Whether the longest record has a round length, in a log that counts single seconds."""
    lengths = {
        spelling.parse_duration(text, layout.mark, layout.seconds_per_unit) or 0
        for text in set(_values(sample, layout, ["duration"]))
    }
    return any(length % 60 for length in lengths) and is_cut_length(max(lengths))


def _unit(sample: Sample, layout: Layout, settings: Settings) -> float:
    if not layout.has("duration"):
        return 1.0
    if stored := re.fullmatch(r"duration\[(\w+)\]", _stored_type(layout, "duration")):
        return SECONDS_PER_ARROW_UNIT[stored[1]]  # Spark sees a bare integer
    column = layout.shape.columns[dict(layout.roles)["duration"]]
    if re.search(r"(?i)h:mm(?!:)", column):
        raise InputError(
            f"{sample.place}: {column} holds hours and minutes, and 01:30 would be read as 90 "
            "seconds. Add the seconds, or do without durations: --set columns.duration="
        )
    if settings.input.duration_unit:
        return headers.SECONDS_PER_UNIT[settings.input.duration_unit]
    usual = layout.rules.duration_unit or "s"
    return headers.seconds_per_unit(sample.place, column, usual)
