"""Doubt a reading for what it leaves over, takes on trust, or finds contradicted by the rows."""

from collections.abc import Iterator

from callweave.ingest.detect import claims, completion
from callweave.ingest.detect import vocabulary as say
from callweave.ingest.detect.claim import Offer
from callweave.ingest.detect.doubt import Doubt, either
from callweave.ingest.detect.headers import PARTIES, names_for_message
from callweave.ingest.detect.orientation import first_party_from_names
from callweave.ingest.detect.party_claims import (
    MIN_LIKENESS,
    USUAL,
    differ,
    holds_ids,
    likeness,
    overlap,
    party_score,
    party_style,
)
from callweave.ingest.detect.profile import MIN_ROWS, Column, mostly
from callweave.ingest.detect.reading import Reading

ONE_COUNT = "Only one column is counted: for both, add them up beforehand."


def doubts(offer: Offer, reading: Reading) -> Iterator[Doubt]:
    """Yield the doubts about a reading's parties, count of calls, duration, status and type."""
    spare = completion.unused(offer, reading)
    yield from _about_the_parties(offer, reading, spare)
    yield from _about_other_numbers(offer, reading, spare)
    counts = list(_about_totals(offer, reading, spare))
    yield from counts
    if offer.is_open("duration") and not (counts and offer.is_open("calls")):
        yield from _about_the_length(offer, reading, spare)
    yield from _about_the_ringing(offer, reading, spare)
    yield from _about_the_status(offer, reading)
    yield from _about_the_type(offer, reading)


def _about_the_parties(offer: Offer, reading: Reading, spare: list[Column]) -> Iterator[Doubt]:
    if "caller" not in reading.purposes or offer.is_given(*PARTIES):
        return
    a, b = (reading.purposes[purpose] for purpose in PARTIES)
    as_taken = {"columns.caller": a.name, "columns.callee": b.name}
    numbers = [column for column in spare if column.share_of("phone number") > 0.9]
    if min(a.share_of("word"), b.share_of("word")) > 0.9 and len(numbers) >= len(PARTIES):
        first, second = numbers[:2]
        question = f"{a} and {b} are named like the parties, but {first} and {second} hold numbers."
        by_numbers = {"columns.caller": first.name, "columns.callee": second.name}
        yield Doubt(question, (by_numbers, as_taken), is_grave=True)
    for purpose, column, other in (("caller", a, b), ("callee", b, a)):
        faces_numbers = column.share_of("word") > 0.9 and other.share_of("phone number") > 0.9
        if faces_numbers and offer.is_open(purpose) and len(reading.rows) >= 3:
            better = [c.name for c in spare if c.share_of("phone number") > 0.5][:2]
            question = (
                f"{column} is named like {PARTIES[purpose]}, but holds words and not numbers."
            )
            yield either(question, f"columns.{purpose}", *better, column.name)
        elif (
            offer.is_open(purpose)
            and not party_score(column.name, purpose)
            and _is_odd(column, other)
        ):
            question = (
                f"Neither its heading nor its values show that {column} is {PARTIES[purpose]}."
            )
            yield either(question, f"columns.{purpose}", column.name, "NAME")
    if not reading.has_named_parties:
        question = f"No heading names the parties, so the values decided: from {a} to {b}."
        turned = {"columns.caller": b.name, "columns.callee": a.name}
        yield Doubt(question, (as_taken, turned), is_grave=False)
    names_a_line = first_party_from_names(reading.purposes) == "owner" and party_style(
        b.name, "callee"
    )
    if names_a_line and "direction" not in reading.purposes and offer.is_open("direction"):
        question = (
            "The columns are a line and its other party, but none gives the direction, so the line "
            "is taken to have dialled."
        )
        yield either(question, "columns.direction", "", "NAME", is_grave=False)


def _is_odd(party: Column, other: Column) -> bool:
    """Tell whether a column shares no id with the other party, and hardly repeats its own."""
    is_new_each_time = len(party.distinct) > 0.4 * len(party.values) >= MIN_ROWS
    return is_new_each_time and likeness(party, other) < MIN_LIKENESS and not overlap(party, other)


def _about_other_numbers(offer: Offer, reading: Reading, spare: list[Column]) -> Iterator[Doubt]:
    """Doubt a further column of the same people, and one that fills a party's gaps."""
    parties = [reading.purposes[purpose] for purpose in PARTIES if purpose in reading.purposes]
    for purpose in PARTIES:
        stand_ins = completion.stand_ins(offer, reading, purpose)
        if stand_ins and f"{purpose}_fallback" not in reading.purposes:
            party = reading.purposes[purpose]
            question = f"{party} is empty in some rows, where {stand_ins[0]} has a number."
            is_grave = party.filled < 0.9 and bool(party_score(stand_ins[0].name, purpose))
            is_grave = is_grave or not stand_ins[0].is_named
            names = (stand_ins[0].name, "")[:: 1 if is_grave else -1]
            yield either(question, f"columns.{purpose}_fallback", *names, is_grave=is_grave)
    for column in [] if offer.is_given("callee") else spare:
        scores = {purpose: party_score(column.name, purpose) for purpose in PARTIES}
        if set(scores.values()) == {None} or not holds_ids(column):
            continue
        rows = zip(column.ids, reading.ends, strict=True)
        is_one_of_them = mostly([own in ("", *ends) for own, ends in rows], bool)
        is_of_people = column.share_of("phone number") > 0.6 and (
            len(parties) == 1 or max(overlap(column, party) for party in parties) > 0.3
        )
        if is_of_people and not is_one_of_them and all(differ(column, p) for p in parties):
            purpose = "caller" if (scores["caller"] or 0) > (scores["callee"] or 0) else "callee"
            taken = {
                f"columns.{p}": reading.purposes[p].name for p in PARTIES if p in reading.purposes
            }
            is_by_name = all(
                (party_score(reading.purposes[r].name, r) or 0) >= USUAL - 1
                for r in PARTIES
                if r in reading.purposes
            )
            question = f"{column} holds phone numbers too, and is not used."
            yield Doubt(
                question, (taken, taken | {f"columns.{purpose}": column.name}), not is_by_name
            )


def _about_totals(offer: Offer, reading: Reading, spare: list[Column]) -> Iterator[Doubt]:
    """Doubt whether a row is one call, if a column of whole numbers may count them."""
    if not offer.is_open("calls"):
        yield from _about_other_counts(reading, spare)
        return
    is_timed = any(
        reading.purposes[p].is_finer_than_slots for p in ("start", "time") if p in reading.purposes
    )
    may_be_totals = not is_timed and len(reading.rows) >= MIN_ROWS
    taken = reading.purposes.get("calls")
    unnamed = [
        c
        for c in [reading.purposes.get("duration")]
        if c and claims.duration_score(c) < claims.HINT and offer.is_open("duration")
    ]
    for column in spare + unnamed:
        is_counted = column.says(say.COUNT, "weight") and not column.says(
            say.NOT_TALK, say.DESCRIPTIVE
        )
        is_unexplained = not column.says(
            say.DESCRIPTIVE, say.MONEY, say.DIRECTION, say.RESULT, "id code"
        )
        if (
            not column.is_whole
            or column.positive[-1] == 1
            or column.counts_rows
            or column.time_form
        ):
            continue
        is_small = column.typical < 1000 and len(column.counts) > 3 and not taken
        has_signs = reading.lists_each_pair_once or _grows_with(
            reading.purposes.get("duration"), column
        )
        is_likely = may_be_totals and is_unexplained and is_small and has_signs
        if (is_counted and not is_timed) or is_likely:
            question = f"Each row may be a total, with the number of its calls in {column}."
            if taken:
                question = f"Both {taken} and {column} may count a row's calls. {ONE_COUNT}"
            names = [taken.name, column.name] if taken else [column.name, ""]
            is_grave = not (
                column.says("weight") and party_score(reading.purposes["callee"].name, "callee")
            )
            yield either(
                question, "columns.calls", *names[:: 1 if is_grave else -1], is_grave=is_grave
            )
            return
        if column.says("calls") and not column.says(say.NOT_TALK) and not taken:
            question = f"{column} may count calls, but each row is taken for one call."
            yield either(question, "columns.calls", "", column.name, is_grave=False)


def _about_other_counts(reading: Reading, spare: list[Column]) -> Iterator[Doubt]:
    """Warn of a second count beside the one that the settings name, such as that of messages."""
    for column in spare if "calls" in reading.purposes else ():
        if column.is_whole and column.says(say.COUNT, "sms") and not column.says(say.DESCRIPTIVE):
            question = f"{column} may count calls or messages too, and is left out. {ONE_COUNT}"
            names = reading.purposes["calls"].name, column.name
            yield either(question, "columns.calls", *names, is_grave=False)


def _grows_with(length: Column | None, count: Column) -> bool:
    """Tell whether the rows with a higher count last much longer, as sums of calls do."""
    if not length or length is count:
        return False
    rows = sorted(zip(count.amounts, length.amounts, strict=True), key=lambda row: row[0] or 0)
    lengths, third = [seconds or 0 for _, seconds in rows], len(rows) // 3
    return sum(lengths[-third:]) > 2 * sum(lengths[:third])


def _about_the_length(offer: Offer, reading: Reading, spare: list[Column]) -> Iterator[Doubt]:
    length = reading.purposes.get("duration")
    if {"minutes", "seconds"} <= {
        column.canonical for column in [*spare, *reading.purposes.values()]
    }:
        question = "There are columns of minutes and of seconds, and only one can be the duration."
        yield either(question, "columns.duration", "", length.name if length else "NAME")
    elif length and claims.duration_score(length) < claims.HINT and not reading.unit:
        # No heading says so. It is borne out if it is zero in just the rows without any talk.
        is_borne_out = completion.is_zero_where(length, reading.has_no_talk)
        is_likely = is_borne_out or claims.has_the_marks_of_lengths(length)
        question = f"{length} looks like the duration in seconds, but no heading says so."
        yield either(question, "columns.duration", length.name, "", is_grave=not is_likely)
    elif end := reading.purposes.get("end"):
        if offer.is_open("end") and not end.says(say.END):
            question = f"{end} looks like the end of each call, but no heading says so."
            yield either(question, "columns.end", end.name, "", is_grave=False)
    elif not length:
        parties = [reading.purposes[purpose] for purpose in PARTIES if purpose in reading.purposes]
        for column in spare if len(reading.rows) < MIN_ROWS else ():
            if column.positive and not (column.is_named or claims.may_be_a_length(column)):
                question = f"{column} may be the duration, but the rows are too few to show it."
                yield either(question, "columns.duration", "", column.name, is_grave=False)
        for column in filter(_is_unreadable_length, spare):
            question = (
                f"{column} is named like a duration, but cannot be read. Write it as seconds."
            )
            yield either(question, "columns.duration", "", column.name)
            return
        for column in filter(claims.may_be_a_length, spare):
            if not any(map(column.follows_from, parties)):
                question = f"{column} may be the duration, by which unanswered calls are told."
                yield either(question, "columns.duration", column.name, "")
                return


def _is_unreadable_length(column: Column) -> bool:
    is_named = column.says(say.DURATION) and not column.says(say.NOT_TALK, say.MONEY, "id")
    has_digits = column.mostly(lambda value: any(map(str.isdigit, value)))
    return (
        is_named
        and has_digits
        and not (column.positive or column.time_form)
        and len(column.counts) > MIN_ROWS
    )


def _about_the_ringing(offer: Offer, reading: Reading, spare: list[Column]) -> Iterator[Doubt]:
    """Doubt a length from start to end, if an unused time lies between them."""
    start = reading.purposes.get("time") or reading.purposes.get("start")
    end = reading.purposes.get("end")
    if not (start and end and offer.is_open("answer")) or {"answer", "duration"} & {
        *reading.purposes
    }:
        return
    for column in spare:
        if claims.follows(column, start) and claims.follows(end, column):
            question = f"{column} lies between start and end, and may be the time of the answer."
            yield either(question, "columns.answer", column.name, "")
            return


def _about_the_type(offer: Offer, reading: Reading) -> Iterator[Doubt]:
    """Doubt a type by which most of the rows in which two numbers talked are no calls."""
    kind, length = reading.purposes.get("type"), reading.purposes.get("duration")
    if not (kind and length and offer.is_open("type")) or reading.words.not_calls:
        return
    is_between_numbers = [all(end.lstrip("+").isdigit() for end in ends) for ends in reading.ends]
    talked = [row for row in reading.rows if length.amounts[row] and is_between_numbers[row]]
    meanings = reading.meanings("type")
    dropped = [kind.lower[row] for row in talked if meanings[row] == "not_calls"]
    if len(dropped) >= max(0.9 * len(talked), MIN_ROWS):
        question = (
            f"By {kind}, the rows with {names_for_message(sorted(set(dropped)))} are no calls. "
            "Yet they are between two numbers, and have nearly all of the lengths."
        )
        yield either(question, "columns.type", "", kind.name)


def _about_the_status(offer: Offer, reading: Reading) -> Iterator[Doubt]:
    """Doubt a status that calls a row unanswered though it lasts longer than a phone rings."""
    status, length = reading.purposes.get("status"), reading.purposes.get("duration")
    if not (status and length and offer.is_open("status")) or length.typical > claims.LONGEST_CALL:
        return
    meanings, ways = reading.meanings("status"), reading.meanings("direction")
    missed = [
        r for r in reading.rows if meanings[r] == "unanswered" and "voice" not in status.lower[r]
    ]
    long = [row for row in missed if (length.amounts[row] or 0) > completion.LONGEST_RINGING]
    if len(long) >= max(3, 0.3 * len(missed)):
        answered_ways = {ways[row] for row in reading.rows if meanings[row] != "unanswered"}
        is_grave = (
            len(missed) > 0.5 * len(reading.rows) or not {ways[r] for r in long} <= answered_ways
        )
        question = (
            f"The status in {status} contradicts the durations: {len(long):,} of the "
            f"{len(missed):,} sampled calls that it marks unanswered last for minutes."
        )
        names = ("", status.name)[:: 1 if is_grave else -1]
        yield either(question, "columns.status", *names, is_grave=is_grave)
