"""Find the direction, type and status columns of a call log by their values.

Each holds a few known words, such as `incoming`, `sms` or `busy`, whatever the column is called.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from callweave.errors import InputError
from callweave.ingest.detect import headers, orientation, spelling, words
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.sample import Sample
from callweave.ingest.detect.words import DIRECTIONS, RESULTS, TYPES, value_matches
from callweave.settings.tree import Settings

# A column with more distinct values than this is not taken for a direction, a type or a status.
MAX_DISTINCT_VALUES = 40
# The share of a column's values that must support a conclusion about it.
MIN_SHARE = 0.8
# Words in a column's name that make it safe to guess its role from its values.
DIRECTION_WORDS = {
    "direction",
    "dir",
    "type",
    "ind",
    "indicator",
    "io",
    "inout",
    "way",
    "leg",
    "flag",
}
RESULT_WORDS = {"status", "result", "outcome", "disposition", "cause", "reason", "state"}
RESULT_WORDS |= {"sip", "response"}
ANSWER_WORDS = {"answer", "answered", "connect", "connected"}
# The dates that various databases and languages write for a missing time.
ZERO_TIMES = ("0000-00-00", "0001-01-01", "1899-12-30", "1900-01-01", "1969-12-31", "1970-01-01")
# Words that add no meaning to the name of a boolean column, as in `is_outgoing_call`.
FLAG_FILLERS = {"is", "was", "call", "flag", "ind", "indicator"}


class _WordColumn:
    """A column that may hold a direction, a type or a status.

    Attributes:
        at: The column's index.
        name_words: The words of the column's name.
        counts: How often each non-empty value, in lower case, occurs in the sample.
    """

    def __init__(self, sample: Sample, at: int) -> None:
        self.at, self.name_words = at, set(headers.words_of(sample.shape.columns[at]))
        self.counts = Counter(value.lower() for value in sample.values(at))

    def share(self, pattern: str) -> float:
        """Return the share of the non-empty values that match a pattern."""
        matching = sum(
            count for value, count in self.counts.items() if value_matches(value, pattern)
        )
        return matching / max(self.counts.total(), 1)

    def is_flag(self, *meanings: str) -> bool:
        """Tell whether the column is a boolean named after one of `meanings`, like `is_missed`."""
        is_boolean = self.counts and self.counts.keys() <= {*words.YES, *words.NO}
        return bool(is_boolean) and self.name_words - FLAG_FILLERS in [{word} for word in meanings]


def with_word_columns(sample: Sample, layout: Layout, settings: Settings) -> Layout:
    """Find the direction, type and status columns by their values, and add them to the layout.

    One column may be both the direction and the type, as with `SMS-MO`. A column of answer times,
    which is empty for unanswered calls, can serve as the status. Columns that the settings
    name are kept.

    Returns:
        The layout with those columns, the values that mean incoming and unanswered, and notes.

    Raises:
        InputError: Two columns look like the direction, and they disagree.
    """
    roles = dict(layout.roles)
    taken = {at for role, at in roles.items() if role not in ("direction", "type", "status")}
    available = [
        _WordColumn(sample, at) for at in range(len(sample.shape.columns)) if at not in taken
    ]
    columns = {
        c.at: c for c in available if len(c.counts) <= MAX_DISTINCT_VALUES or c.at in roles.values()
    }
    scorers = {"direction": _direction_score, "type": _type_score, "status": _status_score}
    for role, score in scorers.items():
        if getattr(settings.columns, role) is None:
            roles |= _best_column(role, score, columns, roles)
    if "direction" in roles and settings.columns.direction is None:
        _check_directions_agree(sample, columns[roles["direction"]], list(columns.values()))
    incoming, unanswered = settings.input.incoming, settings.input.unanswered
    if roles.get("direction") in columns:
        incoming = incoming or _incoming_values(columns[roles["direction"]])
    notes = []
    status = columns.get(roles.get("status", -1))
    # A column such as `missed_reason` is filled for some of the unanswered calls only.
    is_complete = status and status.counts.total() >= MIN_SHARE * len(sample.column(status.at))
    # A state such as `disconnected` is the same whether or not anyone answered.
    marks_unanswered = status and (status.share(words.UNANSWERED) or _unanswered_values(status))
    # So a column of answer times is preferred, unless the status is complete and either marks
    # some calls as unanswered or the answer times mark none.
    if settings.columns.status is None:
        answer_times = _find_answer_times(available)
        status_is_better = is_complete and (
            marks_unanswered or not (answer_times and _has_gaps(sample, answer_times))
        )
        answer_times = None if status_is_better else answer_times
    else:
        answer_times = _find_answer_times([status] if status else [])
    if answer_times:
        roles["status"] = answer_times.at
        unanswered += (*spelling.EMPTY, "0", *filter(_is_no_time, answer_times.counts))
        if (
            settings.input.repeats == "all"
            and settings.columns.linked_id is None
            and _is_exact(answer_times)
        ):
            # The rows of one call start at different times, but are answered in the same second.
            roles.setdefault("linked_id", answer_times.at)
    elif status:
        unanswered += _unanswered_values(status)
        notes = [] if unanswered else _notes_on_results(sample, status)
    if "direction" not in roles and settings.columns.direction is None:
        notes += _notes_on_half_known_directions(sample, layout, list(columns.values()))
    layout = replace(
        layout, incoming=words.in_lower_case(incoming), unanswered=words.in_lower_case(unanswered)
    )
    return replace(layout, roles=tuple(sorted(roles.items())), notes=(*layout.notes, *notes))


def _best_column(
    role: str,
    score: Callable[[_WordColumn], float],
    columns: dict[int, _WordColumn],
    roles: dict[str, int],
) -> dict[str, int]:
    """Choose the column that best suits `role`: the direction, the type or the status.

    Among equal scores, the column that `roles` already chose by its name wins, and then the first.

    Returns:
        `{role: index}` for the column with the highest positive score, or {} if none has one.
    """
    ranks = {at: (score(column), at == roles.get(role), -at) for at, column in columns.items()}
    best = max(ranks, key=ranks.__getitem__, default=None)
    return {role: best} if best is not None and ranks[best][0] > 0 else {}


def _direction_score(column: _WordColumn) -> float:
    """Score a column as the direction: 2 if it shows both directions, 1 if only one, else 0."""
    if column.is_flag("outgoing", "outbound", "incoming", "inbound"):
        return 2
    # `true`, `local` and `missed` occur in other kinds of column too, so they are no evidence.
    evidence = [v for v in column.counts if v not in ("true", "false", "local", "internal")]
    evidence = [value for value in evidence if not value_matches(value, words.MISSED)]
    directions_seen = sum(
        any(value_matches(v, way) for v in evidence) for way in (words.INCOMING, words.OUTGOING)
    )
    # One direction alone is weak evidence: IN and MT may be countries, and `received` a result.
    is_sure = (
        directions_seen == 2
        or column.name_words & DIRECTION_WORDS
        # Full words such as `incoming` and `outbound` are unambiguous.
        or any("ing" in v or "bound" in v for v in evidence)
    )
    is_known = column.share(f"{DIRECTIONS}|{TYPES}|{words.UNANSWERED}") >= MIN_SHARE
    return directions_seen * bool(is_sure and is_known and column.share(DIRECTIONS) >= 0.3)


def _type_score(column: _WordColumn) -> float:
    """Score a column as the type of a row (call, message or data session), or 0 if it is not one.

    A column that tells calls from other rows scores higher than one that says `voice` throughout.
    """
    if column.share(f"{TYPES}|{DIRECTIONS}") < MIN_SHARE or not column.share(TYPES):
        return 0
    has_calls = column.share(f"{words.VOICE}|{words.MESSAGE}|{DIRECTIONS}") > 0
    other_types_seen = sum(column.share(pattern) > 0 for pattern in (words.MESSAGE, words.NO_CALL))
    return (1 + other_types_seen) * has_calls


def _status_score(column: _WordColumn) -> float:
    """Score a column as the result of a call, or 0 if it is not one.

    A boolean such as `is_answered` scores highest. Columns of known words rank by their share of
    unanswered calls. Numbers count only as SIP codes, under a name that suggests a result.
    """
    if column.is_flag("answered", "connected", "missed", "unanswered"):
        return 3
    is_hinted = bool(column.name_words & RESULT_WORDS)
    are_numbers = all(value.isdigit() for value in column.counts)
    if are_numbers and not (is_hinted and "200" in column.counts):
        return 0
    if column.share(RESULTS) < (0.3 if is_hinted else MIN_SHARE):
        return 0
    unanswered_share = column.share(words.UNANSWERED)
    # A column that always says `voicemail`, say, is more likely a feature that every line has.
    if unanswered_share == 1 and not is_hinted:
        return 0
    return 1 + unanswered_share


def _incoming_values(direction: _WordColumn) -> tuple[str, ...]:
    """Return the values that mean incoming in a boolean column such as `is_outgoing`, else ()."""
    if direction.is_flag("incoming", "inbound"):
        return words.YES
    return words.NO if direction.is_flag("outgoing", "outbound") else ()


def _unanswered_values(status: _WordColumn) -> tuple[str, ...]:
    """Return the values that mean unanswered in a boolean column such as `is_answered`, else ()."""
    if status.is_flag("missed", "unanswered"):
        return words.YES
    return words.NO if status.is_flag("answered", "connected") else ()


def _find_answer_times(columns: list[_WordColumn]) -> _WordColumn | None:
    """Return the first column that holds the times at which calls were answered, or None.

    Such a column is empty for unanswered calls, so it can serve as the status.
    """
    for column in columns:
        times = [value for value in list(column.counts)[:20] if not _is_no_time(value)]
        are_times = times and all(len(time) >= 8 and spelling.is_timestamp(time) for time in times)
        if column.name_words & ANSWER_WORDS and are_times:
            return column
    return None


def _is_no_time(value: str) -> bool:
    """Tell whether a value means no time: it is empty, 0, or a zero date such as 1970-01-01."""
    return value in (*spelling.EMPTY, "0") or value.startswith(ZERO_TIMES)


def _has_gaps(sample: Sample, times: _WordColumn) -> bool:
    """Tell whether a column of times lacks a time in some sampled row."""
    return any(_is_no_time(value.lower()) for value in sample.column(times.at))


def _is_exact(times: _WordColumn) -> bool:
    """Tell whether a column's times are exact to the second."""
    filled = [time for time in times.counts if not _is_no_time(time)]
    return spelling.have_seconds(filled, spelling.clock_of(filled))


def _check_directions_agree(
    sample: Sample, chosen: _WordColumn, columns: list[_WordColumn]
) -> None:
    """Raise an `InputError` if another column also looks like the direction and often disagrees.

    The chosen column is trusted without this check if its name has the word `direction`, or if it
    is a boolean such as `is_outgoing`.
    """

    def incoming(column: _WordColumn) -> list[bool]:
        return [value_matches(value, words.INCOMING) for value in sample.column(column.at)]

    if "direction" in chosen.name_words or _incoming_values(chosen):
        return
    for other in columns:
        if other is not chosen and _direction_score(other) == 2 and not _incoming_values(other):
            differing = sum(a != b for a, b in zip(incoming(chosen), incoming(other), strict=True))
            if differing > (1 - MIN_SHARE) * chosen.counts.total():
                flags = (
                    headers.flag_for("direction", sample.shape.columns[c.at])
                    for c in (chosen, other)
                )
                raise InputError(
                    f"{sample.place}: two columns look like the direction, and they disagree. "
                    f"Choose with {' or '.join(flags)}"
                )


def _notes_on_half_known_directions(
    sample: Sample, layout: Layout, columns: list[_WordColumn]
) -> list[str]:
    """Warn of each column that is named like a direction but has only some known direction words.

    Such a column is not used unless a setting names it, so incoming calls may have their caller and
    callee the wrong way round. There is no risk if the column names say who dialled.
    """
    if not layout.has("callee") or orientation.first_party_from_names(layout) == "caller":
        return []
    return [
        f"{name} gives a direction in some rows and unknown words in others, so no parties were "
        f"swapped. To use it: {headers.flag_for('direction', name)} --set input.incoming=A,B"
        for column in columns
        if column.name_words & DIRECTION_WORDS and 0.2 <= column.share(DIRECTIONS) < MIN_SHARE
        # This one-item loop only binds the column's name.
        for name in [sample.shape.columns[column.at]]
    ]


def _notes_on_results(sample: Sample, status: _WordColumn) -> list[str]:
    """Warn of values in the status column that are not known to mean answered or unanswered."""
    unknown = sorted(v for v in status.counts if not value_matches(v, f"{RESULTS}|{DIRECTIONS}"))
    if not unknown or len(status.counts) == 1:
        return []
    return [
        f"These values of {sample.shape.columns[status.at]} are not known to mean unanswered, so "
        f"the duration decides: {headers.names_for_message(unknown[:8])}. "
        "If some do: --set input.unanswered=A,B"
    ]
