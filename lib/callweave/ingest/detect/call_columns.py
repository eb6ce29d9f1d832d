"""Give the columns of a call log their roles, where no format describes it."""

import re
from dataclasses import replace

from callweave.errors import InputError
from callweave.ingest.detect import headerless, headers, orientation, spelling
from callweave.ingest.detect.headers import PARTIES, plain, words_of
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.party_columns import party_columns
from callweave.ingest.detect.party_headings import party_style
from callweave.ingest.detect.sample import Sample
from callweave.ingest.detect.word_columns import with_word_columns
from callweave.settings.tree import Settings

# Words of headings, for the columns that no usual name gives.
OF_START = {"start", "begin", "setup", "origination", "seizure", "inicio", "debut", "beginn"}
NOT_OF_START = {"end", "stop", "release", "disconnect", "load", "created", "updated", "birth"}
NOT_OF_START |= {"insert", "inserted", "processed", "billing", "invoice", "export", "activation"}
OF_DURATION = {"duration", "dur", "billsec", "talk", "duracion", "duree", "dauer", "durata"}
NOT_OF_DURATION = {"ring", "ringing", "hold", "park", "queue", "wait", "setup", "free", "max"}
OF_PART = {"partial", "sequence", "seq", "part", "segment"}
CALL_IDS = ("callid", "callreference", "callreferencenumber", "callref", "callidentifier")


def headed_roles(sample: Sample, settings: Settings) -> tuple[dict[str, int], list[str]]:
    """The roles of a log with a header, and notes. `caller` is absent if no column holds it."""
    columns = sample.shape.columns
    named = headers.named_roles(sample.place, columns, settings)
    parties, notes = party_columns(sample, named)
    roles = headers.other_roles(columns, settings, parties or _only_other_party(columns, named))
    if "start" in roles.keys() - named and _is_far_future(sample.values(roles["start"])[:50]):
        roles |= _start(sample, _free(sample, roles))
    for role, find in (("start", _start), ("duration", _duration)):
        if role not in roles and getattr(settings.columns, role) is None:
            roles |= find(sample, _free(sample, roles))
    headers.check_distinct(sample.place, columns, roles)
    _check_values(sample, roles, settings)
    return roles | _parts_of_calls(sample, roles), notes


def with_directions_and_results(sample: Sample, layout: Layout, settings: Settings) -> Layout:
    layout = _with_sip_calls(sample, with_word_columns(sample, layout, settings))
    if not (layout.has("callee") and (layout.has("caller") or layout.has("direction"))):
        headers.refuse_missing_party(sample.place, sample.shape.columns, settings)
    if settings.columns.duration is None:
        layout = replace(layout, notes=layout.notes + _notes_on_unanswered(sample, layout))
    if layout.has("direction"):
        chosen = settings.input.first_party
        first = orientation.by_sample(sample, layout) if chosen == "auto" else chosen
        return replace(layout, first_party=first)
    is_owned = orientation.by_headings(layout) == "owner" and settings.columns.direction is None
    if is_owned and party_style(sample.shape.columns[dict(layout.roles)["callee"]], "callee"):
        note = (
            "The columns are a line and its other party, but none gives the direction, so the line "
            "is taken to have dialled. To name one: --set columns.direction=NAME "
            "--set input.incoming=A,B"
        )
        return replace(layout, notes=(*layout.notes, note))
    return layout


def _free(sample: Sample, roles: dict[str, int]) -> dict[int, set[str]]:
    """The words of each heading that has no role yet."""
    headings = enumerate(sample.shape.columns)
    return {at: set(words_of(heading)) for at, heading in headings if at not in roles.values()}


def _only_other_party(columns: tuple[str, ...], named: dict[str, int]) -> dict[str, int]:
    """A phone's own log names only the other party. Its owner is then in the file's name."""
    others = [at for at, name in enumerate(columns) if party_style(name, "callee") == "owning"]
    return {"callee": others[0]} if len(others) == 1 and "callee" not in named else {}


def _start(sample: Sample, free: dict[int, set[str]]) -> dict[str, int]:
    """The first column of dates, or the one whose heading speaks of a start."""
    for at in sorted(free, key=lambda at: not free[at] & OF_START):
        values = sample.values(at)[:50]
        are_spelled = bool(values) and not re.match(spelling.COUNT, values[0])
        is_hinted = bool(free[at] & (OF_START | {"time", "date", "timestamp", "ts", "epoch"}))
        if (
            (are_spelled or is_hinted)
            and not free[at] & NOT_OF_START
            and headerless.are_starts(values)
        ):
            times = [other for other in free if _are_times_of_day(sample, other, free[other])]
            is_date = ":" not in values[0] and at + 1 in times
            return {"start": at} | ({"time": at + 1} if is_date else {})
    return {}


def _is_far_future(starts: list[str]) -> bool:
    """Erlang's systems count seconds from the year 0, which as Unix time lies near 4000."""
    return bool(starts) and all(re.fullmatch(r"6\d{10}", start) for start in starts)


def _notes_on_unanswered(sample: Sample, layout: Layout) -> tuple[str, ...]:
    """Without a duration or a result, every row counts. A column of numbers with zeros may tell."""
    if layout.has("duration") or layout.has("status") or sample.shape.columns[0] == "1":
        return ()
    for at in _free(sample, dict(layout.roles)):
        values = sample.values(at)
        is_varied = len(set(values)) > len(values) / 10 + 2 and values.count("0") > len(values) / 50
        if is_varied and headerless.mostly(values, spelling.is_amount):
            return (
                "No column was taken for the duration or the result, so unanswered calls count. If "
                f"one is the duration: {headers.flag_for('duration', sample.shape.columns[at])}",
            )
    return ()


def _are_times_of_day(sample: Sample, at: int, heading: set[str]) -> bool:
    values = sample.values(at)[:50]
    is_clock = all(re.fullmatch(spelling.TIME_OF_DAY, value) for value in values)
    return bool(values) and is_clock and not heading & (OF_DURATION | NOT_OF_DURATION)


def _duration(sample: Sample, free: dict[int, set[str]]) -> dict[str, int]:
    """The time spent talking outranks a duration, which may include the ringing."""
    for at in sorted(free, key=lambda at: not free[at] & {"talk", "billsec"}):
        is_named = free[at] & OF_DURATION and not free[at] & NOT_OF_DURATION
        if is_named and headerless.mostly(sample.values(at)[:50], spelling.is_amount):
            return {"duration": at}
    return {}


def _parts_of_calls(sample: Sample, roles: dict[str, int]) -> dict[str, int]:
    """The columns by which the partial records of a long call belong together."""
    names = [plain(heading) for heading in sample.shape.columns]
    ids = [names.index(name) for name in CALL_IDS if name in names]
    found = {"call_id": ids[0]} if ids else {}
    for at, heading in _free(sample, roles).items():
        # A number for each part is mostly 0 or 1. One that counts the records is not.
        firsts = [value for value in sample.column(at) if value in ("", "0", "1")]
        are_numbers = all(map(str.isdigit, sample.values(at)))
        if heading & OF_PART and are_numbers and 3 * len(firsts) > len(sample.column(at)):
            return found | {"part": at}
    return found


def _with_sip_calls(sample: Sample, layout: Layout) -> Layout:
    """A SIP call has one Call-ID, and an INVITE for each time that it is put on hold."""
    roles = dict(layout.roles)
    if {"type", "call_id"} <= roles.keys() and "INVITE" in sample.values(roles["type"]):
        roles.setdefault("linked_id", roles["call_id"])
    return replace(layout, roles=tuple(sorted(roles.items())))


def _check_values(sample: Sample, roles: dict[str, int], settings: Settings) -> None:
    columns = sample.shape.columns
    if {"minutes", "seconds"} <= set(map(plain, columns)) and settings.columns.duration is None:
        raise InputError(
            f"{sample.place}: there are columns of minutes and of seconds. Name one that holds the "
            "whole duration with --set columns.duration=NAME, or leave NAME empty to do without."
        )
    for at in (roles[role] for role in PARTIES if role in roles):
        if sample.shape.container == "json" and any(v[0] in "{[" for v in sample.values(at)):
            raise InputError(f"{sample.place}: {columns[at]} holds nested values. Flatten it.")
