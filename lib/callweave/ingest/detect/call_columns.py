"""Assign roles to the columns of a call log that matches no named format."""

import re
from dataclasses import replace

from callweave.errors import InputError
from callweave.ingest.detect import headerless, headers, orientation, spelling
from callweave.ingest.detect.headers import PARTIES, canonical_name, words_of
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.party_columns import party_columns
from callweave.ingest.detect.party_vocabulary import party_style
from callweave.ingest.detect.sample import Sample
from callweave.ingest.detect.word_columns import with_word_columns
from callweave.settings.tree import Settings

# Words in a column name that suggest a role or rule it out, for columns without a usual name.
START_WORDS = {"start", "begin", "setup", "origination", "seizure", "inicio", "debut", "beginn"}
NOT_START_WORDS = {"end", "stop", "release", "disconnect", "load", "created", "updated", "birth"}
NOT_START_WORDS |= {"insert", "inserted", "processed", "billing", "invoice", "export", "activation"}
DURATION_WORDS = {"duration", "dur", "billsec", "talk", "duracion", "duree", "dauer", "durata"}
NOT_DURATION_WORDS = {"ring", "ringing", "hold", "park", "queue", "wait", "setup", "free", "max"}
PART_WORDS = {"partial", "sequence", "seq", "part", "segment"}
CALL_ID_NAMES = ("callid", "callreference", "callreferencenumber", "callref", "callidentifier")


def roles_from_header(sample: Sample, settings: Settings) -> tuple[dict[str, int], list[str]]:
    """Decide what each column means (its role) in a call log that has a header.

    The settings come first. The two parties are then chosen by column names and values together,
    and the other roles by their usual names. A start or a duration that is still missing is looked
    for under less usual names.

    Returns:
        The column index of each role, and notes for the user. `caller` is absent if no column holds
        it, as in a phone's own log.

    Raises:
        InputError: A setting names a missing column, or the columns are ambiguous or unusable.
    """
    columns = sample.shape.columns
    from_settings = headers.roles_from_settings(sample.place, columns, settings)
    parties, notes = party_columns(sample, from_settings)
    roles = headers.complete_roles(
        columns, settings, parties or _only_other_party(columns, from_settings)
    )
    # Look for a better start if the one found by name does not count from 1970.
    if "start" in roles.keys() - from_settings and _is_far_future(
        sample.values(roles["start"])[:50]
    ):
        roles |= _find_start(sample, _unassigned_columns(sample, roles))
    for role, find in (("start", _find_start), ("duration", _find_duration)):
        if role not in roles and getattr(settings.columns, role) is None:
            roles |= find(sample, _unassigned_columns(sample, roles))
    headers.check_distinct(sample.place, columns, roles)
    _check_usable(sample, roles, settings)
    return roles | _find_partial_record_columns(sample, roles), notes


def with_directions_and_results(sample: Sample, layout: Layout, settings: Settings) -> Layout:
    """Add the direction, type and status columns to a call log's layout.

    If there is a direction, also set `first_party` from the settings or the sampled rows. Notes
    warn of a duration or a direction that seems to be missing.

    Raises:
        InputError: There is no callee, there is neither a caller nor a direction, or two columns
            give conflicting directions.
    """
    layout = _with_sip_calls(sample, with_word_columns(sample, layout, settings))
    if not (layout.has("callee") and (layout.has("caller") or layout.has("direction"))):
        headers.refuse_missing_party(sample.place, sample.shape.columns, settings)
    if settings.columns.duration is None:
        layout = replace(layout, notes=layout.notes + _notes_on_unanswered(sample, layout))
    if layout.has("direction"):
        chosen = settings.input.first_party
        first_party = (
            orientation.first_party_from_sample(sample, layout) if chosen == "auto" else chosen
        )
        return replace(layout, first_party=first_party)
    # Names such as `subscriber` and `contact` do not say who dialled, so a direction is missing.
    names_an_owner = (
        orientation.first_party_from_names(layout) == "owner" and settings.columns.direction is None
    )
    if names_an_owner and party_style(sample.shape.columns[dict(layout.roles)["callee"]], "callee"):
        note = (
            "The columns are a line and its other party, but none gives the direction, so the line "
            "is taken to have dialled. To name one: --set columns.direction=NAME "
            "--set input.incoming=A,B"
        )
        return replace(layout, notes=(*layout.notes, note))
    return layout


def _unassigned_columns(sample: Sample, roles: dict[str, int]) -> dict[int, set[str]]:
    """Map the index of each column whose meaning is still unknown to the words of its name.

    `roles` maps each meaning found so far, such as `caller`, to its column index.
    """
    column_names = enumerate(sample.shape.columns)
    return {
        at: set(words_of(column_name))
        for at, column_name in column_names
        if at not in roles.values()
    }


def _only_other_party(columns: tuple[str, ...], named: dict[str, int]) -> dict[str, int]:
    """Return the `callee` role if exactly one column has a name such as `contact`, else nothing.

    A phone's own log lists only the other party. The owner's id is then in the file's name.
    `named` holds the column indexes that the settings give, which are never overridden.
    """
    others = [at for at, name in enumerate(columns) if party_style(name, "callee") == "owning"]
    return {"callee": others[0]} if len(others) == 1 and "callee" not in named else {}


def _find_start(sample: Sample, unassigned: dict[int, set[str]]) -> dict[str, int]:
    """Find the column of start times among those without a role, by its values.

    Names with a word such as `start` are tried first, and those with one such as `end` never. Bare
    numbers count only under a name that suggests a time. If the column holds only dates and the
    next one holds times of day, that one gets the role `time`.
    """
    for at in sorted(unassigned, key=lambda at: not unassigned[at] & START_WORDS):
        values = sample.values(at)[:50]
        are_text = bool(values) and not re.match(spelling.BARE_NUMBER, values[0])
        is_hinted = bool(
            unassigned[at] & (START_WORDS | {"time", "date", "timestamp", "ts", "epoch"})
        )
        if (
            (are_text or is_hinted)
            and not unassigned[at] & NOT_START_WORDS
            and headerless.are_starts(values)
        ):
            time_of_day_columns = [
                other for other in unassigned if _are_times_of_day(sample, other, unassigned[other])
            ]
            is_date = ":" not in values[0] and at + 1 in time_of_day_columns
            return {"start": at} | ({"time": at + 1} if is_date else {})
    return {}


def _is_far_future(starts: list[str]) -> bool:
    """Tell whether all the starts are counts of seconds that, as Unix time, lie near the year 4000.

    Systems written in Erlang count seconds from the year 0. Another column of times is then better.
    """
    return bool(starts) and all(re.fullmatch(r"6\d{10}", start) for start in starts)


def _notes_on_unanswered(sample: Sample, layout: Layout) -> tuple[str, ...]:
    """Suggest a duration column if the log has neither a duration nor a status.

    Without either, every row counts as an answered call. A column of varied numbers with some zeros
    may be the duration. Files without a header get their own note, in `headerless`.
    """
    # A first column called "1" means that the file has no header.
    if layout.has("duration") or layout.has("status") or sample.shape.columns[0] == "1":
        return ()
    for at in _unassigned_columns(sample, dict(layout.roles)):
        values = sample.values(at)
        is_varied = len(set(values)) > len(values) / 10 + 2 and values.count("0") > len(values) / 50
        if is_varied and headerless.mostly(values, spelling.is_amount):
            return (
                "No column was taken for the duration or the result, so unanswered calls count. If "
                f"one is the duration: {headers.flag_for('duration', sample.shape.columns[at])}",
            )
    return ()


def _are_times_of_day(sample: Sample, at: int, name_words: set[str]) -> bool:
    """Tell whether a column holds times of day such as 10:05, and is not named like a duration."""
    values = sample.values(at)[:50]
    is_clock = all(re.fullmatch(spelling.TIME_OF_DAY, value) for value in values)
    return bool(values) and is_clock and not name_words & (DURATION_WORDS | NOT_DURATION_WORDS)


def _find_duration(sample: Sample, unassigned: dict[int, set[str]]) -> dict[str, int]:
    """Find a column without a role that is named like a duration and holds amounts.

    Talk time is preferred, because a plain duration may include the ringing.
    """
    for at in sorted(unassigned, key=lambda at: not unassigned[at] & {"talk", "billsec"}):
        is_named = unassigned[at] & DURATION_WORDS and not unassigned[at] & NOT_DURATION_WORDS
        if is_named and headerless.mostly(sample.values(at)[:50], spelling.is_amount):
            return {"duration": at}
    return {}


def _find_partial_record_columns(sample: Sample, roles: dict[str, int]) -> dict[str, int]:
    """Find the columns that join the partial records into which a switch cuts a long call.

    Returns:
        The column index of `call_id`, which the records share, and of `part`, their running number,
        for whichever of the two exist.
    """
    names = [canonical_name(column) for column in sample.shape.columns]
    ids = [names.index(name) for name in CALL_ID_NAMES if name in names]
    found = {"call_id": ids[0]} if ids else {}
    for at, name_words in _unassigned_columns(sample, roles).items():
        # A part number is often 0, 1 or empty, unlike a sequence number that counts all records.
        first_parts = [value for value in sample.column(at) if value in ("", "0", "1")]
        are_numbers = all(map(str.isdigit, sample.values(at)))
        if (
            name_words & PART_WORDS
            and are_numbers
            and 3 * len(first_parts) > len(sample.column(at))
        ):
            return found | {"part": at}
    return found


def _with_sip_calls(sample: Sample, layout: Layout) -> Layout:
    """Use `call_id` as `linked_id` too in a log of SIP messages, so that each call counts once.

    A SIP call has one Call-ID, but a further INVITE each time that it is put on hold.
    """
    roles = dict(layout.roles)
    if {"type", "call_id"} <= roles.keys() and "INVITE" in sample.values(roles["type"]):
        roles.setdefault("linked_id", roles["call_id"])
    return replace(layout, roles=tuple(sorted(roles.items())))


def _check_usable(sample: Sample, roles: dict[str, int], settings: Settings) -> None:
    """Refuse a duration split into minutes and seconds, or a caller or callee in nested JSON."""
    columns = sample.shape.columns
    if {"minutes", "seconds"} <= set(
        map(canonical_name, columns)
    ) and settings.columns.duration is None:
        raise InputError(
            f"{sample.place}: there are columns of minutes and of seconds. Name one that holds the "
            "whole duration with --set columns.duration=NAME, or leave NAME empty to do without."
        )
    for at in (roles[role] for role in PARTIES if role in roles):
        if sample.shape.container == "json" and any(v[0] in "{[" for v in sample.values(at)):
            raise InputError(f"{sample.place}: {columns[at]} holds nested values. Flatten it.")
