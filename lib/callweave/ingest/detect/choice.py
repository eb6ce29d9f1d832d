"""Choose how a call log that fits no named format is read.

1. Each question about the log gets its claims: which columns are the parties, the start, the
   duration, the count of calls, the direction, the type and the status. A claim's score is the
   evidence of its own columns' headings and values.
2. A reading takes one claim for each question, and no column twice. Its score is the sum of
   theirs, plus the evidence that they fit together.
3. The best reading is completed with the purposes that have no rivals, and codes that the rows
   explain are decoded.
4. It is doubted wherever a reading that scores nearly as well gives other calls, a column that
   could matter is left over, or the rows contradict it.

A grave doubt stops the run, and any other is a warning. Each names the settings that answer it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import product

from callweave.ingest.detect import claims, codes, completion, leftovers, orientation
from callweave.ingest.detect.claim import Claim, Offer
from callweave.ingest.detect.doubt import Doubt
from callweave.ingest.detect.headers import PARTIES
from callweave.ingest.detect.layout import Words
from callweave.ingest.detect.party_claims import differ, party_claims
from callweave.ingest.detect.profile import Column
from callweave.ingest.detect.reading import Reading

MARGIN = 0.25  # A rival within so much of the best score is too close to pass over.
CLAIMS_KEPT = 4  # for each question
WITHIN_REACH = 2.0  # No evidence from other columns lifts a claim by more.
WORD_PURPOSES = {"direction", "type", "status"}


def choose(offer: Offer, listed: Words) -> Reading | None:
    """Return the best reading of the columns with its doubts, or None if none has the parties.

    Args:
        offer: The file's columns, and the settings.
        listed: The meanings that the settings give to values.
    """
    own = [c for c in offer.columns if not c.is_partition or c.at in offer.named.values()]
    parties = party_claims(replace(offer, columns=own))
    if not any("caller" in claim.purposes for claim in parties):  # A folder may name a party.
        parties = [
            c for c in party_claims(offer) if c.is_usual and "caller" in c.purposes
        ] or parties
    if not parties:
        return None
    questions = [
        parties,
        claims.start_claims(offer),
        claims.claims_to(offer, "duration", claims.duration_score),
        claims.count_claims(offer),
        *claims.word_claims(offer),
    ]
    ranked = _ranked([_shortlist(question) for question in questions], listed)
    if not ranked:
        return None
    best = completion.completed(offer, ranked[0][0])
    best = codes.decoded(offer, best)
    best = replace(best, first_party=orientation.first_party_of(offer, best))
    if offer.settings.input.pinned:
        return best
    return best.doubting(*_close_rivals(ranked, best), *leftovers.doubts(offer, best))


def _shortlist(question: list[Claim]) -> list[Claim]:
    """Keep the claims that could win, and the empty one in case their columns are taken."""
    best = sorted(question, key=lambda claim: -claim.score)[:CLAIMS_KEPT]
    within_reach = [c for c in best if c.purposes and c.score >= best[0].score - WITHIN_REACH]
    return within_reach + [claim for claim in question if not claim.purposes]


def _ranked(questions: list[list[Claim]], listed: Words) -> list[tuple[Reading, Sequence[Claim]]]:
    """Return every reading that takes no column twice, with its claims, the best first."""
    fit_of_lengths, fit_of_counts = cache(_fit_of_lengths), cache(_fit_of_counts)
    readings = []
    for chosen in product(*questions):
        purposes = {
            purpose: column for claim in chosen for purpose, column in claim.purposes.items()
        }
        if _takes_a_column_twice(purposes):
            continue
        parties, start, length, count, *worded = chosen
        score = sum(claim.score for claim in chosen)
        score += fit_of_lengths(parties, start, length, *worded, *questions[2])
        score += fit_of_counts(parties, start, count, *worded[:2])
        readings.append((Reading(purposes, score, listed), chosen))
    return sorted(readings, key=lambda pair: -pair[0].score)


def _takes_a_column_twice(purposes: dict[str, Column]) -> bool:
    """One column may be the direction, the type and the status, as with `missed sms`."""
    taken = [column for purpose, column in purposes.items() if purpose not in WORD_PURPOSES]
    # A party such as `From: +4420` gives the direction too, and a time of answer the status.
    may_share = {"direction": purposes["callee"], "status": purposes.get("start")}
    return len(set(taken)) < len(taken) or any(
        purposes[purpose] in taken and purposes[purpose] is not may_share.get(purpose)
        for purpose in WORD_PURPOSES & purposes.keys()
    )


def _reading_of(*chosen: Claim) -> Reading:
    return Reading(
        {purpose: column for claim in chosen for purpose, column in claim.purposes.items()}
    )


def _fit_of_lengths(
    parties: Claim,
    start: Claim,
    length: Claim,
    way: Claim,
    kind: Claim,
    status: Claim,
    *rivals: Claim,
) -> float:
    """Score a duration by being zero where nobody talked, and the rest of a longer one."""
    if not (column := length.purposes.get("duration")):
        return 0
    silent = _reading_of(parties, start, way, kind, status).with_flag_words().has_no_talk
    others = (
        claim.purposes["duration"] for claim in rivals if claim.purposes and claim is not length
    )
    is_talk_time = any(completion.is_part_of(column, other) for other in others)
    return 0.3 * completion.is_zero_where(column, silent) + 1.25 * is_talk_time


def _fit_of_counts(parties: Claim, start: Claim, count: Claim, way: Claim, kind: Claim) -> float:
    """Rule out a count of calls in a log that lists calls one by one."""
    is_of_totals = not count.score or _reading_of(parties, start, way, kind).lists_each_pair_once
    return 0 if is_of_totals else -2 * count.score


def _close_rivals(ranked: list[tuple[Reading, Sequence[Claim]]], best: Reading) -> Iterator[Doubt]:
    """Doubt the parties, the duration and the direction, if other columns are nearly as good."""
    top, winners = ranked[0]
    close = [chosen for reading, chosen in ranked[1:] if top.score - reading.score < MARGIN]
    for at, purposes in ((0, tuple(PARTIES)), (2, ("duration",)), (4, ("direction",))):
        winner = winners[at]
        rivals = (
            chosen[at] for chosen in close if chosen[at].purposes.keys() == winner.purposes.keys()
        )
        rival = next((claim for claim in rivals if _gives_other_calls(winner, claim, best)), None)
        if not rival or (winner.is_usual and at):
            continue
        answers = [{f"columns.{p}": c.name for p, c in x.purposes.items()} for x in (winner, rival)]
        if len(winner.purposes) == len(PARTIES):
            ways = (
                "from {caller} to {callee}".format(**claim.purposes) for claim in (winner, rival)
            )
            question = f"The calls could go {', or '.join(ways)}."
        else:
            purpose = purposes[-1]
            a, b = (claim.purposes[purposes[-1]] for claim in (winner, rival))
            question = f"{a} and {b} both look like the {purpose}, and they disagree."
        yield Doubt(question, tuple(answers), is_grave=not winner.is_usual)


def _gives_other_calls(claim: Claim, rival: Claim, best: Reading) -> bool:
    if "direction" in claim.purposes:
        ways = [best.adding(**c.purposes).meanings("direction") for c in (claim, rival)]
        disagree = sum((a == "incoming") != (b == "incoming") for a, b in zip(*ways, strict=True))
        return best.first_party != "caller" and disagree > 0.2 * len(best.rows)
    if "duration" in claim.purposes:
        return not completion.are_one_length(claim.purposes["duration"], rival.purposes["duration"])
    return any(
        differ(column, rival.purposes[purpose]) for purpose, column in claim.purposes.items()
    )
