"""A reading: one account of a whole file, with what it makes of each sampled row."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from callweave.ingest.detect import spelling, words
from callweave.ingest.detect import vocabulary as say
from callweave.ingest.detect.claims import is_answer, is_flag
from callweave.ingest.detect.doubt import Doubt
from callweave.ingest.detect.headers import PARTIES
from callweave.ingest.detect.layout import MEANINGS, FirstParty, Words
from callweave.ingest.detect.party_claims import party_score
from callweave.ingest.detect.profile import Column


@dataclass(frozen=True)
class Reading:
    """What each column means, and what the words in some of them mean.

    Attributes:
        purposes: The column of each purpose.
        score: The evidence for the reading as a whole.
        words: The values with a meaning beyond the built-in words.
        first_party: Whether the first party dialled or owns the line, if the sample shows it.
        unit: The seconds in one unit of the duration, if two columns of times show it.
        doubts: What the sample does not settle.
    """

    purposes: Mapping[str, Column]
    score: float = 0
    words: Words = field(default_factory=Words)
    first_party: FirstParty | None = None
    unit: float | None = None
    doubts: tuple[Doubt, ...] = ()

    def adding(self, **purposes: Column) -> "Reading":
        """Return the reading with these purposes too."""
        return replace(self, purposes={**self.purposes, **purposes})

    def doubting(self, *doubts: Doubt) -> "Reading":
        """Return the reading with these doubts too."""
        return replace(self, doubts=(*self.doubts, *doubts))

    def with_flag_words(self) -> "Reading":
        """Add the words that a direction or status such as `is_outgoing` has by its heading."""
        incoming, unanswered = self.words.incoming, self.words.unanswered
        if (way := self.purposes.get("direction")) and not incoming:
            incoming = _flagged(way, *say.DIRECTION_FLAGS)
        if (status := self.purposes.get("status")) and is_answer(status):
            unanswered += (*spelling.EMPTY, "0", *filter(spelling.is_no_time, status.counts))
        elif status:
            unanswered += _flagged(status, "missed unanswered", "answered connected")
        return replace(self, words=self.words._replace(incoming=incoming, unanswered=unanswered))

    @cached_property
    def rows(self) -> range:
        """The numbers of the sampled rows."""
        return range(len(self.purposes["callee"].cells))

    def cells(self, purpose: str) -> list[str]:
        """Return a purpose's cells in lower case, or empty ones if the reading lacks it."""
        return self.purposes[purpose].lower if purpose in self.purposes else [""] * len(self.rows)

    def meanings(self, purpose: str) -> list[str | None]:
        """Return what the direction, status or type of each row means, as `meaning_of` says."""
        found = {
            value: meaning_of(value, purpose, self.words) for value in set(self.cells(purpose))
        }
        return [found[value] for value in self.cells(purpose)]

    @cached_property
    def ends(self) -> list[tuple[str, str]]:
        """Each row's first and second party."""
        first = self.purposes["caller"].ids if "caller" in self.purposes else [""] * len(self.rows)
        return list(zip(first, self.purposes["callee"].ids, strict=True))

    @property
    def has_named_parties(self) -> bool:
        """Whether the heading of either party is understood."""
        return any(party_score(self.purposes[p].name, p) for p in PARTIES if p in self.purposes)

    @cached_property
    def starts(self) -> list[str]:
        """Each row's start as it is written, or nothing."""
        return list(map("".join, zip(self.cells("start"), self.cells("time"), strict=True)))

    @cached_property
    def has_no_talk(self) -> list[bool]:
        """Whether each row's words say that it is unanswered or a message."""
        marks = zip(
            self.meanings("status"), self.cells("direction"), self.cells("type"), strict=True
        )
        return [
            status == "unanswered"
            or any(words.value_matches(v, f"{words.MISSED}|{words.MESSAGE}") for v in values)
            for status, *values in marks
        ]

    @cached_property
    def mirrored(self) -> list[tuple[int, int]]:
        """The pairs of rows that list one call twice, with its parties the other way round."""
        by_call = defaultdict(list)
        for row, (ends, start) in enumerate(zip(self.ends, self.starts, strict=True)):
            by_call[ends, start].append(row)
        is_exact = any(self.purposes[p].is_exact for p in ("start", "time") if p in self.purposes)
        return [
            (rows[0], by_call[(b, a), start][0])
            for ((a, b), start), rows in by_call.items()
            if is_exact and a < b and ((b, a), start) in by_call
        ]

    @cached_property
    def lists_each_pair_once(self) -> bool:
        """Whether no pair has two rows of one type and date, or any two if times are exact."""
        is_exact = any(self.purposes[p].is_exact for p in ("start", "time") if p in self.purposes)
        starts = [""] * len(self.rows) if is_exact else self.starts
        keys = set(zip(self.ends, starts, self.cells("type"), self.cells("direction"), strict=True))
        return len(keys) > 0.95 * len(self.rows)


def meaning_of(value: str, purpose: str, listed: Words) -> str | None:
    """Return the field of `Words` under which a value falls, or None if the value is not known."""
    if found := next((m for m in MEANINGS[purpose] if value in getattr(listed, m)), None):
        return found
    if purpose == "direction" and listed.incoming:
        return None if listed.outgoing or not value else "outgoing"
    patterns = {
        "direction": {"incoming": words.INCOMING, "outgoing": words.OUTGOING},
        "status": {"unanswered": words.UNANSWERED, "answered": words.CONNECTED},
        "type": {"messages": words.MESSAGE, "not_calls": words.NO_CALL, "voice": words.KNOWN},
    }
    return next((m for m, p in patterns[purpose].items() if words.value_matches(value, p)), None)


def _flagged(column: Column, if_yes: str, if_no: str) -> tuple[str, ...]:
    return words.YES if is_flag(column, if_yes) else words.NO if is_flag(column, if_no) else ()
