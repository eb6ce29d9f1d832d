"""Complete the best reading with the purposes that follow from it, or that go by name alone."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations
from statistics import median

from callweave.ingest.detect import claims
from callweave.ingest.detect import vocabulary as say
from callweave.ingest.detect.claim import Offer
from callweave.ingest.detect.headers import PARTIES, SECONDS_PER_UNIT, unit_in_name
from callweave.ingest.detect.orientation import first_party_from_names
from callweave.ingest.detect.party_claims import NUMBER_KINDS, party_score, party_style
from callweave.ingest.detect.profile import Column, mostly
from callweave.ingest.detect.reading import Reading

NAMED_PURPOSES = (
    *("cost", "record_id", "linked_id"),
    *("caller_cell", "callee_cell", "caller_imei", "callee_imei"),
)
LONGEST_RINGING = 120  # seconds
UNITS = (1, 0.001, 60, 0.1, 0.01, 1e-6, 1e-9)  # that two columns of times can tell apart


def completed(offer: Offer, reading: Reading) -> Reading:
    """Add the purposes that the settings name, and then those that are still open."""
    reading = replace(reading, purposes={**reading.purposes, **offer.given(*offer.named)})
    for purpose in filter(offer.is_open, NAMED_PURPOSES):
        named = (column for column in unused(offer, reading) if claims.usual_score(column, purpose))
        if column := max(named, key=lambda c: claims.usual_score(c, purpose), default=None):
            reading = reading.adding(**{purpose: column})
    for step in (_with_equipment, _with_fallbacks, _with_lengths, _with_ids_of_calls):
        reading = step(offer, reading)
    return reading.with_flag_words()


def unused(offer: Offer, reading: Reading) -> list[Column]:
    """Return the file's own columns that have no purpose."""
    taken = set(reading.purposes.values())
    return [column for column in offer.free if not (column in taken or column.is_partition)]


def stand_ins(offer: Offer, reading: Reading, purpose: str) -> list[Column]:
    """Return the unused columns of numbers that are filled where a party's own column is empty."""
    party = reading.purposes.get(purpose)
    gaps = [row for row in reading.rows if party and not party.ids[row]]
    if len(gaps) < max(0.05 * len(reading.rows), 1) or not offer.is_open(f"{purpose}_fallback"):
        return []
    return [
        column
        for column in offer.free
        if column not in [reading.purposes.get(p) for p in (*PARTIES, "duration", "start")]
        and not column.is_partition
        and (
            party_score(column.name, purpose) is not None
            or party_style(column.name, "caller") == "owning"
        )
        and column.share_of(*NUMBER_KINDS) > 0.8
        and (
            party_score(column.name, purpose)
            or column.share_of("phone number") > 0.8
            or column.filled < 0.95
        )
        and mostly(gaps, column.ids.__getitem__, share=0.3)
    ]


def _with_equipment(offer: Offer, reading: Reading) -> Reading:
    """Take a plain cell or IMEI for that of the line, in a log that names its owner first."""
    if first_party_from_names(reading.purposes) != "owner":
        return reading
    for purpose, names in say.OF_THE_LINE.items():
        named = [column for column in unused(offer, reading) if column.canonical in names.split()]
        if named and offer.is_open(purpose) and purpose not in reading.purposes:
            reading = reading.adding(**{purpose: named[0]})
    return reading


def _with_fallbacks(offer: Offer, reading: Reading) -> Reading:
    """Take a party from a second column if just one of the two is filled in each row.

    A switch's records also leave out the party whose line they are about, and name it apart.
    """
    is_one_sided = not any(a and b for a, b in reading.ends)
    for purpose in PARTIES:
        for column in stand_ins(offer, reading, purpose):
            both = sum(
                bool(a and b)
                for a, b in zip(reading.purposes[purpose].ids, column.ids, strict=True)
            )
            is_the_line = is_one_sided and party_style(column.name, "caller") == "owning"
            is_other_half = both <= 0.1 * len(reading.rows) and party_score(column.name, purpose)
            if is_the_line or is_other_half:
                reading = reading.adding(**{f"{purpose}_fallback": column})
                break
    return reading


def _with_lengths(offer: Offer, reading: Reading) -> Reading:
    """Measure a duration's unit against two columns of times, or take those for the length."""
    times = [c for c in offer.columns if c.time_form == "moment" or claims.tells_the_time(c)][:6]
    start = reading.purposes.get("time") or reading.purposes.get("start")
    length = reading.purposes.get("duration")
    is_open = all(map(offer.is_open, ("duration", "answer", "end")))
    if is_open and start and length and (talk := _talk_within(length, start, times)):
        purposes = {
            purpose: column for purpose, column in reading.purposes.items() if purpose != "duration"
        }
        return replace(reading, purposes=purposes | talk)
    if length and not unit_in_name(length.name):
        reading = replace(reading, unit=unit_by_times(length, times))
    if length or not (start and offer.is_open("duration") and offer.is_open("end")):
        return reading
    for column in filter(claims.may_be_a_length, unused(offer, reading)):
        if unit := unit_by_times(column, times):
            return replace(reading.adding(duration=column), unit=unit)
        # A bill has one column for seconds, messages and bytes, and a type that says which.
        rows = zip(column.cells, reading.meanings("type"), strict=True)
        of_calls = replace(column, cells=[cell for cell, kind in rows if kind == "voice"])
        if column.says(say.USAGE) and claims.looks_like_lengths(of_calls):
            return reading.adding(duration=column)
    later = [c for c in times if claims.follows(c, start) and not c.says(say.BOOKKEEPING)]
    later.sort(key=lambda column: median(filter(None, column.seconds_after(start))))
    ends = [c for c in later if c.says(say.END)] or [c for c in later if not c.says(say.ANSWER)]
    if not ends or not (ends[-1].says(say.END) or not ends[-1].is_named or ends[-1].is_exact):
        return reading
    unnamed = (c for c in later[:-1] if not c.is_named)
    answers = [*filter(claims.is_answer, later), *unnamed] if offer.is_open("answer") else []
    return reading.adding(end=ends[-1], **({"answer": answers[0]} if answers else {}))


def _talk_within(length: Column, start: Column, times: Sequence[Column]) -> dict[str, Column]:
    """Return the times of answer and of the end, if a duration includes the ringing before them."""

    def is_gap(later: Column, earlier: Column) -> bool:
        rows = zip(later.seconds_after(earlier), length.amounts, strict=False)
        return mostly([gap - n for gap, n in rows if gap and n], lambda rest: abs(rest) <= 1)

    answer = next((c for c in times if c is not start and claims.is_answer(c)), None)
    end = next((c for c in times if c.says(say.END) and is_gap(c, start)), None)
    if answer and end and claims.follows(answer, start) and not is_gap(end, answer):
        return {"answer": answer, "end": end}
    return {}


def unit_by_times(length: Column, times: Sequence[Column]) -> float | None:
    """Return the seconds in a unit of a column, if it matches the gap between two times."""
    for later, earlier in permutations(times, 2):
        gaps = zip(later.seconds_after(earlier), length.amounts, strict=False)
        rows = [(gap, amount) for gap, amount in gaps if gap and amount and amount > 0]
        for unit in UNITS if len({amount for _, amount in rows}) >= 3 else ():
            slack = max(unit, 2)  # for rounding
            rest = [gap - amount * unit for gap, amount in rows]
            is_most = median(amount * unit / gap for gap, amount in rows) > 0.5
            if is_most and mostly(rest, lambda r, slack=slack: -slack <= r <= LONGEST_RINGING):
                return unit
    return None


def is_zero_where(length: Column, silent: Sequence[bool]) -> bool:
    """Tell whether a column is zero or empty in the rows that are marked, and in few others."""
    marked = [amount for amount, flag in zip(length.amounts, silent, strict=True) if flag]
    others = [amount for amount, flag in zip(length.amounts, silent, strict=True) if not flag]
    return mostly(marked, lambda amount: (amount or 0) <= 0) and mostly(others, bool, share=0.5)


def is_part_of(talk: Column, whole: Column) -> bool:
    """Tell whether one length is another without its ringing, and so sometimes nothing at all."""
    rows = [(t, w) for t, w in zip(talk.amounts, whole.amounts, strict=True) if t is not None and w]
    is_shorter = mostly(rows, lambda row: 0 <= row[1] - row[0] <= LONGEST_RINGING)
    return is_shorter and any(t for t, _ in rows) and not all(t for t, _ in rows)


def are_one_length(a: Column, b: Column) -> bool:
    """Tell whether two columns give the same lengths, perhaps in different units."""
    units = [SECONDS_PER_UNIT.get(unit_in_name(c.name) or "s", 1) for c in (a, b)]
    units = [
        1 if c.values and ":" in c.values[0] else u for c, u in zip((a, b), units, strict=True)
    ]
    rows = zip(a.amounts, b.amounts, strict=True)
    return mostly(
        [abs((x or 0) * units[0] - (y or 0) * units[1]) for x, y in rows], lambda d: d <= 1
    )


def _with_ids_of_calls(offer: Offer, reading: Reading) -> Reading:
    """Find the columns by which the parts, the legs and the SIP messages of one call are joined."""
    by_name = {column.canonical: column for column in reversed(offer.columns)}
    ids = [by_name[name] for name in say.CALL_ID_NAMES.split() if name in by_name]
    if ids and offer.is_open("call_id"):
        reading = reading.adding(call_id=ids[0])
    for column in unused(offer, reading) if offer.is_open("part") else ():
        # A part number is often 0, 1 or empty, unlike a sequence number that counts all records.
        is_often_first = mostly(column.cells, ("", "0", "1").__contains__, share=1 / 3)
        if column.says(say.PART) and is_often_first and all(map(str.isdigit, column.values)):
            reading = reading.adding(part=column)
            break
    status = reading.purposes.get("status")
    if "linked_id" in reading.purposes or not offer.is_open("linked_id"):
        return reading
    # The rows of one call start at different times, but are answered in the same second.
    is_exact_answer = status and claims.is_answer(status) and status.time_form == "moment"
    if status and is_exact_answer and status.is_exact and offer.settings.input.repeats == "all":
        return reading.adding(linked_id=status)
    # A SIP call has one Call-ID, but a further INVITE each time that it is put on hold.
    is_sip = "invite" in reading.cells("type") and "call_id" in reading.purposes
    return reading.adding(linked_id=reading.purposes["call_id"]) if is_sip else reading
