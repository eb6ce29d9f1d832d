"""Work out from the rows what the codes in a column mean, or else ask.

A number or an unknown word means nothing by itself: 1 is incoming on Android and outgoing on many
switches. So a code is decoded only by evidence, such as which of a call's two rows was charged.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from statistics import median

from callweave.ingest.detect import claims, words
from callweave.ingest.detect import vocabulary as say
from callweave.ingest.detect.claim import Offer
from callweave.ingest.detect.completion import LONGEST_RINGING, unused
from callweave.ingest.detect.doubt import Answer, Doubt
from callweave.ingest.detect.headers import names_for_message
from callweave.ingest.detect.orientation import first_party_from_names
from callweave.ingest.detect.profile import MIN_ROWS, Column, mostly
from callweave.ingest.detect.reading import Reading, meaning_of

MAX_CODES = 12
MAX_DIRECTIONS = 4  # in and out, for calls and for messages
# The teleservices of 3GPP TS 29.002: telephony and emergency calls, and short messages.
TELESERVICES = {"11": "voice", "12": "voice", "21": "messages", "22": "messages"}
ANDROID_OUTGOING, ANDROID_MISSED = "2", "3"  # in its CallLog.Calls.TYPE, which runs from 1 to 7


def decoded(offer: Offer, reading: Reading) -> Reading:
    """Return the reading with the codes of a direction, a type and a status decoded or doubted."""
    if offer.settings.input.pinned:
        return reading
    for step in (_direction, _messages, _results):
        reading = step(offer, reading)
    return reading


def _coded(offer: Offer, reading: Reading, purpose: str) -> Iterator[tuple[Column, list[str]]]:
    """Yield the purpose's column, and then each that might take it, with its unknown values."""
    own = [reading.purposes[purpose]] if purpose in reading.purposes else []
    is_known = any(filter(None, reading.meanings(purpose)))
    by_name = [
        reading.purposes[p] for p in ("type", "status") if p in reading.purposes and p != purpose
    ]
    others = [c for c in by_name if c.share(words.KNOWN) < claims.MIN_SHARE] + unused(
        offer, reading
    )
    # A type that says `voice` throughout tells nothing, so a better one may be beside it.
    is_settled = is_known and (purpose == "direction" or len(own[0].counts) > 1)
    for column in dict.fromkeys(own + ([] if is_settled or not offer.is_open(purpose) else others)):
        unknown = [v for v in sorted(column.counts) if not meaning_of(v, purpose, reading.words)]
        is_of_a_party = column not in own and any(
            column.follows_from(reading.purposes[r])
            for r in ("caller", "callee")
            if r in reading.purposes
        )
        is_few = 1 < len(column.counts) <= MAX_CODES or (column in own and len(unknown) == 1)
        is_explained = column not in own and column.says(
            say.DESCRIPTIVE, say.MONEY, say.COUNT, say.NOT_TALK
        )
        if unknown and is_few and not (is_of_a_party or is_explained or column.time_form):
            yield column, unknown


def _rows_of(column: Column, value: str) -> list[int]:
    return [row for row, cell in enumerate(column.lower) if cell == value]


def _values_where(column: Column, test: Callable[[int], object], least: int = 1) -> set[str]:
    """Return the values in nearly all of whose rows a test holds."""
    rows = {value: _rows_of(column, value) for value in column.counts}
    return {value for value in rows if len(rows[value]) >= least and mostly(rows[value], test)}


def _is_charged(offer: Offer) -> Callable[[int], bool]:
    money = [column for column in offer.columns if column.says(say.MONEY) and column.positive]
    return lambda row: any(column.amounts[row] for column in money)


def _direction(offer: Offer, reading: Reading) -> Reading:
    """Tell outgoing from incoming codes, where the headings leave open who dialled."""
    by_names = first_party_from_names(reading.purposes)
    if "caller" in (by_names, offer.settings.input.first_party) or reading.words.incoming:
        return reading
    candidates, doubts = _coded(offer, reading, "direction"), []
    for column, unknown in sorted(candidates, key=lambda c: not _is_about_direction(c[0], reading)):
        is_own = column is reading.purposes.get("direction")
        if is_own and column.share(words.DIRECTIONS) >= claims.MIN_SHARE:
            return _with_other_words(offer, reading, column, unknown)
        twins = [(column.lower[a], column.lower[b]) for a, b in reading.mirrored]
        is_mirrored = len(twins) >= 2 and mostly(twins, lambda pair: pair[0] != pair[1])
        is_hinted = column.says(say.DIRECTION) and not column.share(words.TYPES) > 0.5
        # In a log of some lines' calls, any column of unknown codes may be the direction. Headings
        # that are not understood may say that it is such a log.
        has_choice = len(set(unknown) - _silent_values(reading, column)) > 1
        is_foreign = column.is_named and not reading.has_named_parties and has_choice
        is_of_lines = by_names == "owner" or _has_few_lines(reading) or is_foreign
        is_lead = is_of_lines and not column.share(words.KNOWN) and not column.says(say.RESULT)
        if not (is_mirrored or is_own or is_hinted or is_lead) or _is_teleservice(column):
            continue
        outgoing = _outgoing_codes(offer, reading, column, twins if is_mirrored else [])
        if outgoing and (is_mirrored or by_names == "owner" or _is_android(reading, column)):
            incoming = tuple(sorted(column.counts.keys() - outgoing))
            listed = reading.words._replace(incoming=incoming, outgoing=tuple(sorted(outgoing)))
            return replace(reading.adding(direction=column), words=listed)
        is_grave = is_mirrored or is_own or column.share(words.DIRECTIONS) > 0
        is_grave |= is_of_lines and (is_hinted or len(column.counts) <= MAX_DIRECTIONS)
        doubts.append(_which_are_incoming(reading, column, unknown, is_grave=is_grave))
        if is_grave:
            return reading.doubting(doubts[-1])
    return reading.doubting(*doubts[:1])


def _silent_values(reading: Reading, column: Column) -> set[str]:
    length = reading.purposes.get("duration")
    return _values_where(column, length.is_zero) if length else set()


def _which_are_incoming(
    reading: Reading, column: Column, unknown: list[str], *, is_grave: bool
) -> Doubt:
    """Return the doubt about a direction's codes. Each guess takes missed calls for incoming."""
    known = [value for value in column.counts if words.value_matches(value, words.INCOMING)]
    missed = sorted(_silent_values(reading, column) & set(unknown))
    guesses = [unknown]
    if len(column.counts) == len(unknown) > 1:
        missed = missed if len(unknown) - len(missed) > 1 else []
        first, *others = (value for value in unknown if value not in missed)
        guesses = [others + missed, [first, *missed]]
    answers: list[Answer] = [
        {"columns.direction": column.name, "input.incoming": (*known, *guess)} for guess in guesses
    ]
    answers.insert(len(answers) if is_grave else 0, {"columns.direction": ""})
    question = (
        f"{column} may say who dialled, but nothing shows which of its values mean incoming: "
        f"{names_for_message(sorted(column.counts))}."
    )
    return Doubt(question, tuple(answers), is_grave)


def _is_about_direction(column: Column, reading: Reading) -> bool:
    is_of_a_type = column.says(say.SERVICE) and len(column.counts) != 2
    return column is reading.purposes.get("direction") or (
        column.says(say.DIRECTION) and not is_of_a_type
    )


def _with_other_words(offer: Offer, reading: Reading, way: Column, unknown: list[str]) -> Reading:
    """Ask about a direction's unknown words, unless they are few enough to reject their rows."""
    other = tuple(v for v in unknown if meaning_of(v, "type", reading.words) != "not_calls")
    rows = sum(way.counts[value] for value in other)
    if rows <= max(offer.settings.input.max_rejected * len(reading.rows), 1):
        return reading
    question = f"These values of {way} are no known direction: {names_for_message(other)}."
    known = tuple(v for v in way.counts if words.value_matches(v, words.INCOMING))
    answers = (
        {"columns.type": way.name, "input.not_calls": other},
        {"input.outgoing": other},
        {"input.incoming": known + other},
    )
    return reading.doubting(Doubt(question, answers, reading.first_party != "caller"))


def _has_few_lines(reading: Reading) -> bool:
    """Tell whether the first parties are a few lines that hardly occur as the second."""
    first, second = (set(ids) for ids in zip(*reading.ends, strict=True))
    return len(reading.rows) >= MIN_ROWS and len(first & second) < 0.2 * len(first) < 0.2 * len(
        second
    )


def _outgoing_codes(
    offer: Offer, reading: Reading, column: Column, twins: list[tuple[str, str]]
) -> set[str]:
    """Return the codes that mean outgoing, or none if the evidence leaves any in doubt."""
    is_charged, length = _is_charged(offer), reading.purposes.get("duration")
    talked = [row for row in reading.rows if not (length and length.is_zero(row))]
    charged = {
        value
        for value in column.counts
        if (rows := [row for row in talked if column.lower[row] == value])
        and mostly(rows, is_charged, 0.7)
    }
    is_rest_free = not any(
        is_charged(row) for row in reading.rows if column.lower[row] not in charged
    )
    # Only the caller pays, but a free code may as well be a free call unless rows are mirrored.
    if (
        charged
        and charged != column.counts.keys()
        and is_rest_free
        and (twins or len(column.counts) == 2)
    ):
        return charged if all((a in charged) != (b in charged) for a, b in twins) else set()
    known = {v for v in column.counts if meaning_of(v, "direction", reading.words) == "outgoing"}
    if known and twins and all((a in known) != (b in known) for a, b in twins):
        return known if {v for pair in twins for v in pair} == column.counts.keys() else set()
    return {ANDROID_OUTGOING} if _is_android(reading, column) else set()


def _is_android(reading: Reading, column: Column) -> bool:
    """Recognise Android's table of calls: times in milliseconds, and 3 for calls of no length."""
    length, start = reading.purposes.get("duration"), reading.purposes.get("start")
    if not (length and start and column.says("type*") and column.counts.keys() <= set("1234567")):
        return False
    is_in_millis = start.mostly(lambda value: len(value) == 13 and value.isdigit())
    silent = _values_where(column, length.is_zero)
    return is_in_millis and ANDROID_MISSED in silent and not silent & {"1", ANDROID_OUTGOING}


def _is_teleservice(column: Column) -> bool:
    codes = {value.removeprefix("ts") for value in column.counts}
    return codes <= TELESERVICES.keys() and column.says("service* ts")


def _messages(offer: Offer, reading: Reading) -> Reading:
    """Tell messages from unanswered calls, where a code marks rows that have no length."""
    length, is_charged = reading.purposes.get("duration"), _is_charged(offer)
    if not length or reading.words.messages:
        return reading
    doubts = []
    for column, unknown in _coded(offer, reading, "type"):
        silent = _values_where(column, length.is_zero, least=2) & set(unknown)
        is_explained = all(reading.has_no_talk[row] for v in silent for row in _rows_of(column, v))
        if is_explained or column.says(say.RESULT) or column is reading.purposes.get("direction"):
            continue
        charged = silent & _values_where(column, is_charged)
        if _is_teleservice(column):
            charged = {v for v in column.counts if TELESERVICES[v.removeprefix("ts")] == "messages"}
        if charged:
            listed = reading.words._replace(messages=tuple(sorted(charged)))
            return replace(reading.adding(type=column), words=listed)
        values = tuple(sorted(silent))
        question = (
            f"The rows in which {column} is {names_for_message(values)} have no length. They may "
            "be messages, which count, or unanswered calls, which do not."
        )
        as_messages, as_calls = (
            {"columns.type": column.name, f"input.{m}": values} for m in ("messages", "voice")
        )
        is_grave = column.says(say.SERVICE) or column is reading.purposes.get("type")
        is_grave = is_grave or not column.is_named
        doubts.append(Doubt(question, (as_messages, as_calls)[:: 1 if is_grave else -1], is_grave))
    return reading.doubting(*sorted(doubts, key=lambda doubt: not doubt.is_grave)[:1])


def _results(offer: Offer, reading: Reading) -> Reading:
    """Doubt the unknown values of a result, unless the durations already tell them apart."""
    length = reading.purposes.get("duration")
    for column, unknown in _coded(offer, reading, "status"):
        is_own = column is reading.purposes.get("status")
        if (column in reading.purposes.values() and not is_own) or claims.is_answer(column):
            continue
        lengths = {
            value: [n for row in _rows_of(column, value) if length and (n := length.amounts[row])]
            for value in column.counts
        }
        open_values = [v for v in unknown if not words.value_matches(v, words.DIRECTIONS)]
        open_values = [v for v in open_values if not length or lengths[v]]
        talk = max((median(found) for found in lengths.values() if found), default=0)
        # A value whose calls are all as short as ringing, where others are long, may be just that.
        is_hinted = is_own or column.says(say.RESULT, "success* answer*")
        ringing = [
            v
            for v in open_values
            if len(lengths[v]) >= (2 if is_hinted else MIN_ROWS / 2)
            and max(lengths[v]) <= min(LONGEST_RINGING / 2, talk / 2)
        ]
        is_decided = length and any(map(length.is_zero, reading.rows))
        if len(column.counts) < 2 or not (ringing or (is_hinted and open_values)):
            continue
        if reading.words.unanswered or (is_decided and not ringing and not is_own):
            continue
        commonest = column.counts.most_common(1)[0][0]
        guess = ringing or [v for v in open_values if v != commonest] or open_values
        question = (
            f"These values of {column} are not known to mean answered or unanswered: "
            f"{names_for_message(open_values)}."
        )
        named = {"columns.status": column.name}
        some = named | {"input.unanswered": tuple(guess)}
        none = named | {"input.answered": tuple(open_values)}
        is_grave = bool(ringing) or not (length or reading.purposes.get("end"))
        return reading.doubting(
            Doubt(question, (some, none) if is_grave else (none, some), is_grave)
        )
    return reading
