"""Score the columns for each purpose besides the parties. None is scored anywhere else.

A function for one column returns its evidence, or 0 if it cannot have the purpose. `choice` puts
the claims together into readings of the whole file.
"""

import re
from collections.abc import Callable, Iterator
from statistics import mean, median

from callweave.ingest.detect import spelling, words
from callweave.ingest.detect import vocabulary as say
from callweave.ingest.detect.claim import Claim, Offer
from callweave.ingest.detect.headers import unit_in_name
from callweave.ingest.detect.profile import DAY, HOUR, MAX_WORDS, MIN_ROWS, Column, mostly

USUAL, HINT, BY_NAME_ONLY = 3.0, 2.0, 0.1
HAS_TIME_OF_DAY = 2.0
MIN_SHARE = 0.8  # of a column's values, to support a conclusion about it
LONGEST_CALL = 6 * HOUR
# The median call of every real log that was tried lies well within these seconds.
USUAL_LENGTHS = (10, 900)


def usual_score(column: Column, purpose: str) -> float:
    """Return `USUAL`, less a little for its rank, if a column has a usual name of a purpose."""
    names = say.USUAL_NAMES[purpose].split()
    return USUAL - names.index(column.canonical) / 1000 if column.canonical in names else 0


def claims_to(offer: Offer, purpose: str, score: Callable[[Column], float]) -> list[Claim]:
    """Return the claims to a purpose that takes one column: the settings', or each that scores."""
    if not offer.is_open(purpose):
        return [Claim(offer.given(purpose), is_usual=True)]
    found = (
        Claim({purpose: c}, score(c), bool(usual_score(c, purpose)))
        for c in _columns_for(offer, purpose)
    )
    return [Claim(), *(claim for claim in found if claim.score > 0)]


def _columns_for(offer: Offer, purpose: str) -> list[Column]:
    if purpose not in ("direction", "type", "status"):
        return [column for column in offer.free if not column.is_partition]
    shareable = offer.given("direction", "type", "status", "callee").values()
    return list(dict.fromkeys([*offer.free, *shareable]))


# The start


def start_claims(offer: Offer) -> list[Claim]:
    """Return the claims to the start: one column, or a date and a time of day."""
    if offer.is_off("start"):
        return [Claim()]
    starts = offer.given("start").values() or offer.free
    clocks = offer.given("time").values() or ([] if offer.is_off("time") else offer.free)
    claims = [] if offer.is_given("start") else [Claim()]
    for start in starts:
        if score := USUAL if offer.is_given("start") else _start_score(start, offer):
            claims += [] if offer.is_given("time") else [Claim({"start": start}, score)]
            for clock in clocks if start.time_form == "date" or offer.is_given("time") else ():
                fit = USUAL if offer.is_given("time") else _clock_score(clock, start)
                if fit and clock is not start:
                    purposes = {"start": start, "time": clock}
                    claims.append(Claim(purposes, score + HAS_TIME_OF_DAY + fit / 10))
    return claims


def _start_score(column: Column, offer: Offer) -> float:
    form = column.time_form
    is_month = column.mostly(lambda v: re.fullmatch(r"\d{4}-\d\d", v))
    by_name = usual_score(column, "start") or 0.8 * usual_score(column, "time")
    if form == "clock" or (is_month and column.is_partition):
        return 0
    if column.mostly(lambda v: re.fullmatch(r"6\d{10}", v)):  # Erlang counts from the year 0.
        return BY_NAME_ONLY if by_name else 0
    if by_name and _digits_of_clock(column) and any(c.time_form == "date" for c in offer.columns):
        return 0
    if not by_name:
        is_bare = column.mostly(lambda v: re.match(spelling.BARE_NUMBER, v))
        is_serial = is_bare and spelling.clock_of(column.tried) == "serial"
        is_hinted = column.says(say.START, say.TIME)
        is_party = is_bare and not is_hinted and column.says(say.NUMBER, *say.DIALLING.values())
        is_other_time = column.says(say.END, say.BOOKKEEPING) and not column.says(say.START)
        if not (form or (is_serial and is_hinted)) or is_party or is_other_time:
            return 0
        by_name = HINT if column.says(say.START) else 0.5 if column.says(say.ANSWER) else 1.2
        if any(follows(column, other) for other in offer.columns):
            by_name -= 0.2
    has_time = form == "moment" or (not form and (bool(column.positive) or not column.values))
    score = by_name + HAS_TIME_OF_DAY if has_time else by_name
    return score / (10 if column.is_partition else 1)


def _clock_score(column: Column, date: Column) -> float:
    if column.says(say.END, say.DURATION, say.NOT_TALK) and not column.says(say.START):
        return 0
    by_name = usual_score(column, "time")
    if not by_name:
        by_name = HINT if column.says(say.START) else 1 if column.says(say.TIME) else 0
    if column.time_form == "clock":
        is_possible = bool(by_name or tells_the_time(column))
    else:
        is_possible = _digits_of_clock(column) and bool(by_name or column.at == date.at + 1)
    if not is_possible:
        return 0
    if tells_the_time(column):  # `Seizure time` may be the length of the ringing.
        by_name += USUAL
    by_place = 0.2 if column.at == date.at + 1 else 0
    return 0.5 + by_name + by_place - column.at / 1e4


def tells_the_time(column: Column) -> bool:
    """Tell whether values such as 10:05:00 are times of day, and not lengths of calls."""
    times = [time % DAY for time in column.times if time] if column.time_form == "clock" else []
    if not times or column.says(say.DURATION):
        return False
    has_hours = all(v.count(":") == 2 or re.search(r"(?i)[ap]", v) for v in column.tried)
    is_rising = len(times) >= MIN_ROWS and times == sorted(times)
    return median(times) >= (2 if has_hours else 7) * HOUR or is_rising


def _digits_of_clock(column: Column) -> bool:
    """Tell whether values such as 081530, 81530 or 0815 are times of day."""
    width = max(map(len, column.values), default=0)
    pattern = r"([01]\d|2[0-3])[0-5]\d" + (r"[0-5]\d" if width > 4 else "")
    padded = (value.zfill(6 if width > 4 else 4) for value in column.values)
    is_no_length = width > 4 or all(len(value) == 4 for value in column.values)
    return 4 <= width <= 6 and is_no_length and all(re.fullmatch(pattern, v) for v in padded)


def follows(later: Column, earlier: Column) -> bool:
    """Tell whether one column's times come after another's by about the length of a call."""
    if later is earlier or not {later.time_form, earlier.time_form} <= {"moment", "clock"}:
        return False
    gaps = [gap for gap in later.seconds_after(earlier) if gap is not None]
    return any(gaps) and mostly(gaps, lambda gap: 0 <= gap <= LONGEST_CALL)


# The length


def duration_score(column: Column) -> float:
    """Score a column as the length of a call. Talk time beats a length that may include ringing."""
    if by_name := usual_score(column, "duration"):
        return by_name + 1 if column.canonical in say.TALK_NAMES.split() else by_name
    is_about_ringing = column.says(say.NOT_TALK) and unit_in_name(column.name) != "min"
    if is_about_ringing or tells_the_time(column) or not column.mostly(spelling.is_amount):
        return 0
    if column.says(say.DURATION) and not column.says(say.MONEY.replace("charged", ""), "id"):
        is_rounded = len(column.positive) >= MIN_ROWS and not any(n % 6 for n in column.positive)
        is_last_resort = column.time_form in ("moment", "date") or column.counts_rows
        return 0 if is_last_resort else HINT + 1.5 * column.says(say.TALK) - 0.5 * is_rounded
    return 0.5 * (may_be_a_length(column) and looks_like_lengths(column))


def may_be_a_length(column: Column) -> bool:
    """Tell whether a column of varied numbers has no heading that says what else they are."""
    is_explained = column.says(
        say.DESCRIPTIVE, say.MONEY, say.NOT_TALK, say.COUNT, say.RESULT, "id"
    )
    is_party = column.says(say.NUMBER, "code", *say.DIALLING.values(), *say.OWNING.values())
    if is_explained or is_party or column.canonical in say.KNOWN_NAMES or tells_the_time(column):
        return False
    numbers = [amount for amount in column.amounts if amount is not None]
    is_code = len({len(v) for v in column.values}) == 1 and column.time_form != "clock"
    is_coordinate = column.mostly(lambda value: re.search(r"\.\d{4}", value))
    is_rising = len(numbers) >= 20 and numbers == sorted(numbers)
    is_varied = len(set(numbers)) >= max(5, min(len(numbers) / 10, 20)) and not (
        is_rising or column.counts_rows
    )
    is_time = column.time_form in ("moment", "date")
    is_id = (is_code and len(column.values[0]) > 4) or column.share_of("phone number") > 0.9
    return is_varied and min(numbers) >= -1 and not (is_time or is_coordinate or is_id)


def looks_like_lengths(column: Column) -> bool:
    """Tell whether whole numbers are spread as the seconds of calls are."""
    lengths = column.positive
    if len(lengths) < MIN_ROWS or not column.is_whole:
        return False
    is_spread = lengths[len(lengths) * 9 // 10] >= 2 * lengths[len(lengths) // 10]
    is_usual = USUAL_LENGTHS[0] <= column.typical <= USUAL_LENGTHS[1]
    return is_usual and is_spread and lengths[-1] <= LONGEST_CALL


def has_the_marks_of_lengths(column: Column) -> bool:
    """Tell whether such numbers also have the zeros, the long tail or the colons of calls."""
    zeros = sum(map(column.is_zero, range(len(column.cells))))
    has_tail = mean(column.positive) > 1.25 * column.typical
    return zeros >= 2 or has_tail or ":" in column.values[0] or column.says(say.USAGE, say.TIME)


def count_claims(offer: Offer) -> list[Claim]:
    """Return the claims to the number of calls in a row of totals. Only a heading can show it."""
    if not offer.is_open("calls"):
        return [Claim(offer.given("calls"))]
    fillers = set(say.COUNT_FILLERS.split())
    return [Claim()] + [
        Claim({"calls": column}, HINT + column.says("calls call"))
        for column in offer.free
        if column.says(say.COUNT) and column.is_whole and column.positive[-1] > 1
        if all(Column(0, word, []).says(say.COUNT) for word in column.words - fillers)
    ]


# Columns of words


def is_flag(column: Column, *meanings: str) -> bool:
    """Tell whether a column is a boolean named after one of `meanings`, like `is_missed`."""
    is_boolean = column.counts and column.counts.keys() <= {*words.YES, *words.NO}
    named = column.words - set(say.FLAG_FILLERS.split())
    return bool(is_boolean) and len(named) == 1 and column.says(*meanings)


def word_claims(offer: Offer) -> Iterator[list[Claim]]:
    """Yield the claims to the direction, to the type and to the status."""
    for purpose, score in (("direction", _direction), ("type", _type), ("status", _status)):

        def with_name(column: Column, purpose: str = purpose, score: Callable = score) -> float:
            by_values = score(column) if _may_hold_words(column, purpose) else 0
            by_name = usual_score(column, purpose) * BY_NAME_ONLY / USUAL
            return (by_values + by_name - column.at / 1e6) / (10 if column.is_partition else 1)

        yield claims_to(offer, purpose, with_name)


def _may_hold_words(column: Column, purpose: str) -> bool:
    is_labelled = purpose == "direction" and column.share(words.LABELLED) > MIN_SHARE
    return (
        len(column.counts) <= MAX_WORDS
        or is_labelled
        or (purpose == "status" and is_answer(column))
    )


def _direction(column: Column) -> float:
    """Return 2 for a column that shows both directions, and 1 for only one."""
    if is_flag(column, *say.DIRECTION_FLAGS):
        return 2.5
    # `true`, `local` and `missed` occur in other kinds of column too, so they are no evidence.
    evidence = [v for v in column.counts if v not in ("true", "false", "local", "internal")]
    evidence = [value for value in evidence if not words.value_matches(value, words.MISSED)]
    ways = (words.INCOMING, words.OUTGOING)
    seen = sum(any(words.value_matches(value, way) for value in evidence) for way in ways)
    # One direction alone is weak evidence: IN and MT may be countries, and `received` a result.
    is_sure = (
        seen == 2 or column.says(say.DIRECTION) or any(re.search("ing|bound", v) for v in evidence)
    )
    is_known = column.share(f"{words.DIRECTIONS}|{words.TYPES}|{words.UNANSWERED}") >= MIN_SHARE
    if not (seen and is_sure and is_known and column.share(words.DIRECTIONS) >= 0.3):
        return 0
    score = seen + 0.4 if column.says("direction") else seen
    return score - 0.3 if column.share(words.LABELLED) > 0 else score


def _type(column: Column) -> float:
    """Score higher a column that tells calls from other rows than one that says `voice` only."""
    if column.share(f"{words.TYPES}|{words.DIRECTIONS}") < MIN_SHARE or not column.share(
        words.TYPES
    ):
        # The word for a message is often known where the word for a call is not.
        is_coded = "sms" in column.counts or (
            len(column.counts) == 2 and not column.says(say.DESCRIPTIVE)
        )
        return 0.9 * (is_coded and column.share(words.MESSAGE) > 0)
    has_calls = column.share(f"{words.VOICE}|{words.MESSAGE}|{words.DIRECTIONS}") > 0
    return has_calls * (1 + sum(column.share(p) > 0 for p in (words.MESSAGE, words.NO_CALL)))


def _status(column: Column) -> float:
    """Rank a flag first, then words by their share of unanswered calls, then times of answer."""
    if is_answer(column):
        return 0.8 + (0.15 if any(map(spelling.is_no_time, column.cells)) else 0)
    is_hinted = column.says(say.RESULT)
    unanswered = column.share(words.UNANSWERED)
    if is_flag(column, "answered", "connected", "missed", "unanswered"):
        score = USUAL
    elif all(map(str.isdigit, column.counts)) and not (is_hinted and "200" in column.counts):
        return 0  # Numbers count only as the codes of SIP.
    elif column.share(words.RESULTS) < (0.3 if is_hinted else MIN_SHARE):
        return 0
    elif unanswered == 1 and not is_hinted:
        return 0  # Always `voicemail`, say, is more likely a feature that every line has.
    else:  # A state such as `disconnected` is the same whether or not anyone answered.
        score = 1 + unanswered if unanswered else 0.8
    # A column such as `missed_reason` is filled for some of the unanswered calls only.
    return score if column.filled >= MIN_SHARE else 0.5


def is_answer(column: Column) -> bool:
    """Tell whether a column holds the times of answer, which unanswered calls lack."""
    times = [value for value in column.tried if not spelling.is_no_time(value)]
    are_times = all(len(time) >= 8 and spelling.is_timestamp(time) for time in times[:20])
    return column.says(say.ANSWER) and bool(times) and (are_times or tells_the_time(column))
