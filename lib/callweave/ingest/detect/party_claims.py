"""Score each pair of columns as the caller and the callee, by their names and values together.

A heading scores up to 3. Values of different kinds outweigh that, and so does a column that only
describes another. Shared values decide between headings that are about equally good.
"""

from collections.abc import Iterator
from itertools import product
from typing import Literal

from callweave.ingest.detect import vocabulary as say
from callweave.ingest.detect import words
from callweave.ingest.detect.claim import Claim, Offer
from callweave.ingest.detect.headers import PARTIES, canonical_name, words_of
from callweave.ingest.detect.profile import MIN_ROWS, Column, name_says

# The scores of a heading: a usual name, one with a suggestive word, one with only "number".
USUAL, HINT, VAGUE = 2.5, 2.0, 1.0
MIN_LIKENESS = 0.2  # Below this, two columns hold different kinds of value.
MAX_CANDIDATES = 12  # for each party
NUMBER_KINDS = ("phone number", "extension")


def party_style(name: str, purpose: str) -> Literal["dialling", "owning"] | None:
    """Tell in which terms a heading describes the `caller` or the `callee`.

    Returns:
        `dialling` if it says who dialled whom, as `from` and `to` do; `owning` if it names a line
        or its other party, as `subscriber` and `contact` do; None if it does neither.
    """
    canonical = canonical_name(name)
    if name_says(name, say.DIALLING[purpose]) or canonical in ("fromnumber", "tonumber"):
        return "dialling"
    # Names such as `a_msisdn` (the A party) are used both ways, and `other_msisdn` is not the
    # owner, although both contain a word for the owner.
    is_lettered = {"a", "b"} & set(words_of(name)) or canonical in ("amsisdn", "msisdna")
    is_of_other = purpose == "caller" and name_says(name, say.OWNING["callee"])
    is_owning = name_says(name, say.OWNING[purpose]) and not (is_lettered or is_of_other)
    return "owning" if is_owning else None


def party_score(name: str, purpose: str) -> float | None:
    """Score a heading as the `caller` or the `callee`: 0 if it says nothing, None if it says no."""
    canonical, own = canonical_name(name), set(words_of(name))
    if canonical in (usual := say.USUAL_NAMES[purpose].split()):
        # The small terms rank the usual names in their order without taking any below its base.
        base = USUAL if canonical in say.WEAK_NAMES.split() else USUAL + 0.5
        return base - usual.index(canonical) / 1e6 + 1e-3
    # `target` is a usual name of the callee, but can also mean the owner of a line.
    is_another_purpose = canonical in say.KNOWN_NAMES and canonical != "target"
    if is_another_purpose or name_says(name, f"{say.DESCRIPTIVE} {say.NOT_A_PARTY}"):
        return None
    other = "callee" if purpose == "caller" else "caller"
    if "device" in own:  # A device is the owner only where nothing better names it.
        return 0 if purpose == "caller" and own <= {"device", "id"} else None
    if party_style(name, purpose) == "dialling" or say.LETTERS[purpose] in own:
        return HINT
    if (party_style(name, other) == "dialling" and "target" not in own) or say.LETTERS[
        other
    ] in own:
        return None
    if party_style(name, purpose):
        return HINT - 0.3
    if name_says(name, f"{say.DURATION} {say.MONEY}"):
        return None
    return None if party_style(name, other) else VAGUE if name_says(name, say.NUMBER) else 0


def party_claims(offer: Offer) -> list[Claim]:
    """Return the claims to the two parties or, failing any, to the other party of a phone's log."""
    if offer.is_given("caller", "callee"):
        return [Claim(offer.given(*PARTIES), 0, is_usual=True)]
    candidates = [] if offer.is_off("caller") else [_candidates(offer, r) for r in PARTIES]
    pairs = []
    for (a, first), (b, second) in product(*candidates) if candidates else ():
        names = (first, second)
        if a is not b and _is_possible(offer, a, b, names):
            score = first + second + _fit_of_values(offer, a, b, is_blind=not any(names))
            pairs.append(Claim({"caller": a, "callee": b}, score, is_usual=min(names) >= USUAL))
    return pairs or list(_other_party_claims(offer))


def holds_ids(column: Column, least_filled: float = 0.5) -> bool:
    """Tell whether a column could hold parties: no times, fractions, row numbers or known words."""
    if column.filled <= least_filled or column.values[0].startswith(("{", "[")):
        return False
    is_fraction = column.share_of("code") > 0.9 and column.positive and not column.is_whole
    is_vocabulary = len(column.counts) < MIN_ROWS and column.share(words.KNOWN) > 0.8
    is_labelled = column.share(words.LABELLED) > 0.8
    return is_labelled or not (
        column.time_form or column.counts_rows or is_fraction or is_vocabulary
    )


def differ(a: Column, b: Column) -> bool:
    """Tell whether two columns hold different parties in over a tenth of the rows."""
    return sum(x != y for x, y in zip(a.ids, b.ids, strict=True)) > 0.1 * len(a.ids)


def overlap(a: Column, b: Column) -> float:
    """Return the share of ids that are in both columns, relative to the one with fewer."""
    return len(a.distinct & b.distinct) / max(min(len(a.distinct), len(b.distinct)), 1)


def _candidates(offer: Offer, purpose: str) -> list[tuple[Column, float]]:
    if offer.is_given(purpose):
        return [(offer.given(purpose)[purpose], USUAL + 1)]
    scored = [(c, score) for c in offer.free if (score := party_score(c.name, purpose)) is not None]
    # Beside two columns of phone numbers, those such as `user_id` are a database's keys.
    keys = [c for c in offer.free if words_of(c.name)[-1:] == ("id",)]
    numbers = [c for c in offer.free if c not in keys and c.says(say.NUMBER)]
    keys = keys if sum(c.share_of("phone number") > 0.9 for c in numbers) >= 2 else []
    possible = [
        (column, score)
        for column, score in scored
        if score >= USUAL or (column not in keys and holds_ids(column, 0.1 if score else 0.5))
    ]
    possible.sort(key=lambda pair: -pair[1] - pair[0].share_of("phone number"))
    return possible[:MAX_CANDIDATES]


def likeness(a: Column, b: Column) -> float:
    """Return how far two columns hold the same kinds of id. Extensions call full numbers."""
    if not (a.kinds and b.kinds):
        return float(a.kinds == b.kinds)
    same = sum(min(share, b.share_of(kind)) for kind, share in a.kinds.items())
    return max(same, 0.85 * min(a.share_of(*NUMBER_KINDS), b.share_of(*NUMBER_KINDS)))


def _is_possible(offer: Offer, a: Column, b: Column, names: tuple[float, float]) -> bool:
    """Two usual names are enough. Vaguer ones need support from the values."""
    if min(names) >= USUAL:
        return True
    if a.kinds and not differ(a, b):
        return False
    if all(names):
        # Words that never occur in the other column are labels, such as a kind of line.
        are_labels = not overlap(a, b) and max(a.share_of("word"), b.share_of("word")) > 0.9
        return not are_labels and (likeness(a, b) >= MIN_LIKENESS or min(names) >= HINT)
    are_numbers = min(a.share_of("phone number"), b.share_of("phone number")) > 0.6
    are_shared = overlap(a, b) > 0.3 and len(a.distinct & b.distinct) > 3
    # Hashes and codes are the parties only of what is evidently a log of calls, by elimination.
    recurring = [
        c
        for c in offer.free
        if any(party_score(c.name, purpose) is not None for purpose in PARTIES)
        and holds_ids(c)
        and c.share_of("code", "phone number") > 0.6
        and len(c.distinct) < 0.9 * len(c.cells) >= MIN_ROWS
    ]
    is_call_log = any(c.says(say.DURATION) for c in offer.columns) or _may_have_direction(offer)
    return are_numbers or are_shared or (is_call_log and set(recurring) == {a, b})


def _fit_of_values(offer: Offer, a: Column, b: Column, *, is_blind: bool) -> float:
    alike, rows = likeness(a, b), list(zip(a.ids, b.ids, strict=True))
    score = 2 * alike + 0.9 * overlap(a, b)
    if alike < MIN_LIKENESS:
        score -= 2
    score += 0.3 * (a.share_of("phone number") + b.share_of("phone number"))
    score -= 2 * sum(bool(x) and x == y for x, y in rows) / max(len(rows), 1)
    score += min(a.filled, b.filled) - 1 - (a.numbers_calls or b.numbers_calls)
    others = [
        c
        for c in offer.free
        if c not in (a, b) and not c.numbers_calls
        if any(party_score(c.name, r) is not None for r in PARTIES)
    ][: 2 * MAX_CANDIDATES]
    for column in (a, b):  # A town or a handset's model follows from the party, and is none.
        finer = (c for c in others if len(c.distinct) > len(column.distinct) > 1 and holds_ids(c))
        is_weak = column.share_of("phone number") < 0.5 or not column.is_named
        score -= 1.5 * (is_weak and any(map(column.follows_from, finer)))
    says_who_dialled = any(party_style(c.name, r) == "dialling" for c in (a, b) for r in PARTIES)
    # In a log of some lines' calls, those lines are fewer than the people they talk to.
    has_few_lines = 2 * len(a.distinct) <= len(b.distinct) and overlap(a, b) < 0.3
    score += 0.7 * (has_few_lines and not says_who_dialled and _may_have_direction(offer))
    return score + 0.3 * (is_blind and a.at < b.at)


def _may_have_direction(offer: Offer) -> bool:
    few = (column for column in offer.columns if 1 < len(column.counts) < MIN_ROWS)
    return any(c.says(say.DIRECTION) or c.share(words.DIRECTIONS) > 0.8 for c in few)


def _other_party_claims(offer: Offer) -> Iterator[Claim]:
    """Yield the claims for a log of only the other party, whose owner is in the file's name."""
    if offer.is_given("caller"):
        return
    for column in offer.given("callee").values() or offer.free:
        is_named = party_style(column.name, "callee") == "owning" and party_score(
            column.name, "callee"
        )
        is_number = not column.says(say.DESCRIPTIVE) and column.share_of("phone number") > 0.6
        if offer.is_given("callee") or (holds_ids(column) and (is_named or is_number)):
            by_name = 1 if is_named else 0
            yield Claim({"callee": column}, by_name + 2 * column.share_of("phone number"))
