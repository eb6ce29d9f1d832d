"""Find the direction, the type and the result of a call: a few known words, under any heading."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from callweave.errors import InputError
from callweave.ingest.detect import headers, orientation, spelling, words
from callweave.ingest.detect.layout import Layout
from callweave.ingest.detect.sample import Sample
from callweave.ingest.detect.words import DIRECTIONS, RESULTS, TYPES, says
from callweave.settings.tree import Settings

MOST_WORDS = 40  # different values in a column of words
MOSTLY = 0.8
# Words of a heading that make a guess from its values safe.
OF_DIRECTION = {"direction", "dir", "type", "ind", "indicator", "io", "inout", "way", "leg", "flag"}
OF_RESULT = {"status", "result", "outcome", "disposition", "cause", "reason", "state"}
OF_RESULT |= {"sip", "response"}
OF_ANSWER = {"answer", "answered", "connect", "connected"}
ZERO_TIMES = ("0000-00-00", "0001-01-01", "1899-12-30", "1900-01-01", "1969-12-31", "1970-01-01")
FLAG_FILLERS = {"is", "was", "call", "flag", "ind", "indicator"}


class _Words:
    """The values of one column, in lower case."""

    def __init__(self, sample: Sample, at: int) -> None:
        self.at, self.heading = at, set(headers.words_of(sample.shape.columns[at]))
        self.counts = Counter(value.lower() for value in sample.values(at))

    def share(self, pattern: str) -> float:
        known = sum(count for value, count in self.counts.items() if says(value, pattern))
        return known / max(self.counts.total(), 1)

    def is_flag(self, *meanings: str) -> bool:
        """Whether it says yes or no to one of these, as `is_outgoing` does."""
        is_boolean = self.counts and self.counts.keys() <= {*words.YES, *words.NO}
        return bool(is_boolean) and self.heading - FLAG_FILLERS in [{word} for word in meanings]


def with_word_columns(sample: Sample, layout: Layout, settings: Settings) -> Layout:
    """Complete the roles that headings gave. One column may be the direction and the type too."""
    roles = dict(layout.roles)
    taken = {at for role, at in roles.items() if role not in ("direction", "type", "status")}
    every = [_Words(sample, at) for at in range(len(sample.shape.columns)) if at not in taken]
    columns = {c.at: c for c in every if len(c.counts) <= MOST_WORDS or c.at in roles.values()}
    finders = {"direction": _direction_score, "type": _type_score, "status": _status_score}
    for role, score in finders.items():
        if getattr(settings.columns, role) is None:
            roles |= _best(role, score, columns, roles)
    if "direction" in roles and settings.columns.direction is None:
        _check_directions_agree(sample, columns[roles["direction"]], list(columns.values()))
    incoming, unanswered = settings.input.incoming, settings.input.unanswered
    if roles.get("direction") in columns:
        incoming = incoming or _incoming_values(columns[roles["direction"]])
    notes = []
    status = columns.get(roles.get("status", -1))
    # A column such as `missed_reason` is filled for some of the unanswered calls only.
    is_complete = status and status.counts.total() >= MOSTLY * len(sample.column(status.at))
    # A state such as `disconnected` is the same whether or not anyone answered.
    is_telling = status and (status.share(words.UNANSWERED) or _unanswered_values(status))
    if settings.columns.status is None:
        answer = _answer_time(every)
        is_outranked = is_complete and (is_telling or not (answer and _has_gaps(sample, answer)))
        answer = None if is_outranked else answer
    else:
        answer = _answer_time([status] if status else [])
    if answer:
        roles["status"] = answer.at
        unanswered += (*spelling.EMPTY, "0", *filter(_is_no_time, answer.counts))
        if (
            settings.input.repeats == "all"
            and settings.columns.linked_id is None
            and _is_exact(answer)
        ):
            roles.setdefault("linked_id", answer.at)  # legs begin apart, but are answered together
    elif status:
        unanswered += _unanswered_values(status)
        notes = [] if unanswered else _notes_on_results(sample, status)
    if "direction" not in roles and settings.columns.direction is None:
        notes += _notes_on_half_known_directions(sample, layout, list(columns.values()))
    layout = replace(layout, incoming=words.lowered(incoming), unanswered=words.lowered(unanswered))
    return replace(layout, roles=tuple(sorted(roles.items())), notes=(*layout.notes, *notes))


def _best(
    role: str, score: Callable[[_Words], float], columns: dict[int, _Words], roles: dict[str, int]
) -> dict[str, int]:
    """Among equals, the column that its heading gave the role keeps it."""
    ranks = {at: (score(column), at == roles.get(role), -at) for at, column in columns.items()}
    best = max(ranks, key=ranks.__getitem__, default=None)
    return {role: best} if best is not None and ranks[best][0] > 0 else {}


def _direction_score(column: _Words) -> float:
    if column.is_flag("outgoing", "outbound", "incoming", "inbound"):
        return 2
    # `true`, `local` and `missed` are said of other things too.
    telling = [v for v in column.counts if v not in ("true", "false", "local", "internal")]
    telling = [value for value in telling if not says(value, words.MISSED)]
    ways = sum(any(says(v, way) for v in telling) for way in (words.INCOMING, words.OUTGOING))
    # Alone, IN and MT may be countries, and `received` a result.
    is_sure = (
        ways == 2
        or column.heading & OF_DIRECTION
        or any("ing" in v or "bound" in v for v in telling)
    )
    is_known = column.share(f"{DIRECTIONS}|{TYPES}|{words.UNANSWERED}") >= MOSTLY
    return ways * bool(is_sure and is_known and column.share(DIRECTIONS) >= 0.3)


def _type_score(column: _Words) -> float:
    """A column that tells calls from other rows is worth more than one that calls all `voice`."""
    if column.share(f"{TYPES}|{DIRECTIONS}") < MOSTLY or not column.share(TYPES):
        return 0
    has_calls = column.share(f"{words.VOICE}|{words.MESSAGE}|{DIRECTIONS}") > 0
    others = sum(column.share(pattern) > 0 for pattern in (words.MESSAGE, words.NO_CALL))
    return (1 + others) * has_calls


def _status_score(column: _Words) -> float:
    if column.is_flag("answered", "connected", "missed", "unanswered"):
        return 3
    is_hinted = bool(column.heading & OF_RESULT)
    are_numbers = all(value.isdigit() for value in column.counts)
    if are_numbers and not (is_hinted and "200" in column.counts):
        return 0
    if column.share(RESULTS) < (0.3 if is_hinted else MOSTLY):
        return 0
    failures = column.share(words.UNANSWERED)
    if failures == 1 and not is_hinted:  # such as a feature that every line has: voicemail
        return 0
    return 1 + failures


def _incoming_values(direction: _Words) -> tuple[str, ...]:
    if direction.is_flag("incoming", "inbound"):
        return words.YES
    return words.NO if direction.is_flag("outgoing", "outbound") else ()


def _unanswered_values(status: _Words) -> tuple[str, ...]:
    if status.is_flag("missed", "unanswered"):
        return words.YES
    return words.NO if status.is_flag("answered", "connected") else ()


def _answer_time(columns: list[_Words]) -> _Words | None:
    """A column of the times at which calls were answered is empty for the others."""
    for column in columns:
        times = [value for value in list(column.counts)[:20] if not _is_no_time(value)]
        are_times = times and all(len(time) >= 8 and spelling.is_moment(time) for time in times)
        if column.heading & OF_ANSWER and are_times:
            return column
    return None


def _is_no_time(value: str) -> bool:
    """Databases and languages each have a zero time, which stands for none."""
    return value in (*spelling.EMPTY, "0") or value.startswith(ZERO_TIMES)


def _has_gaps(sample: Sample, times: _Words) -> bool:
    return any(_is_no_time(value.lower()) for value in sample.column(times.at))


def _is_exact(times: _Words) -> bool:
    filled = [time for time in times.counts if not _is_no_time(time)]
    return spelling.have_seconds(filled, spelling.clock_of(filled))


def _check_directions_agree(sample: Sample, chosen: _Words, columns: list[_Words]) -> None:
    def incoming(column: _Words) -> list[bool]:
        return [says(value, words.INCOMING) for value in sample.column(column.at)]

    if "direction" in chosen.heading or _incoming_values(chosen):
        return
    for other in columns:
        if other is not chosen and _direction_score(other) == 2 and not _incoming_values(other):
            differing = sum(a != b for a, b in zip(incoming(chosen), incoming(other), strict=True))
            if differing > (1 - MOSTLY) * chosen.counts.total():
                flags = (
                    headers.flag_for("direction", sample.shape.columns[c.at])
                    for c in (chosen, other)
                )
                raise InputError(
                    f"{sample.place}: two columns look like the direction, and they disagree. "
                    f"Choose with {' or '.join(flags)}"
                )


def _notes_on_half_known_directions(
    sample: Sample, layout: Layout, columns: list[_Words]
) -> list[str]:
    """Such a column cannot be used unasked, though incoming calls may then run backwards."""
    if not layout.has("callee") or orientation.by_headings(layout) == "caller":
        return []
    return [
        f"{name} gives a direction in some rows and unknown words in others, so no row was turned "
        f"round. To use it: {headers.flag_for('direction', name)} --set input.incoming=A,B"
        for column in columns
        if column.heading & OF_DIRECTION and 0.2 <= column.share(DIRECTIONS) < MOSTLY
        for name in [sample.shape.columns[column.at]]
    ]


def _notes_on_results(sample: Sample, status: _Words) -> list[str]:
    unknown = sorted(v for v in status.counts if not says(v, f"{RESULTS}|{DIRECTIONS}"))
    if not unknown or len(status.counts) == 1:
        return []
    return [
        f"These values of {sample.shape.columns[status.at]} are not known to mean unanswered, so "
        f"the duration decides: {headers.listed(unknown[:8])}. "
        "If some do: --set input.unanswered=A,B"
    ]
