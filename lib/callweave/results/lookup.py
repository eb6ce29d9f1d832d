"""Collect what a finished run holds about one subscriber, for `callweave lookup`."""

import re
import zlib
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from callweave.errors import InputError
from callweave.ingest.detect.formats import candidates
from callweave.ingest.detect.numbers import DIALLED, PUNCTUATION, normalise_number
from callweave.ingest.detect.parties import unwrap_party
from callweave.ingest.detect.spelling import rewritten
from callweave.ingest.key import Key
from callweave.results.run import Run
from callweave.settings.tree import Settings
from callweave.storage.run_format import (
    MEMBERS_INDEX,
    MEMBERSHIP_TABLES,
    PUNCTUATED_NUMBER,
    TABLES_SORTED_BY_ID,
    TIES_INDEX,
    check_is_main_run,
)

Rows = list[dict[str, Any]]
MAX_TIES_SHOWN = 10
TIE_COLUMNS = ["weight", "calls", "jaccard"]
Found = tuple[str, dict[str, Rows], pa.Table]  # the stored id, its rows by table, and its ties


@dataclass(frozen=True)
class Subscriber:
    """What a run holds about one subscriber.

    Attributes:
        id: The id as the run stores it, which may be a pseudonym.
        rows: The subscriber's rows, by the name of their table.
        tie_count: The number of the subscriber's ties.
        strongest_ties: The heaviest ties, each with `weight`, `calls`, `jaccard`, and the other
            end as `id`.
    """

    id: str
    rows: dict[str, Rows]
    tie_count: int
    strongest_ties: Rows


def look_up(run: Run, number: str, settings: Settings) -> Subscriber:
    """Find a subscriber in a run by phone number, and collect their rows and strongest ties.

    Args:
        run: A finished run of the main job.
        number: The phone number, written in any usual way, or its pseudonym.
        settings: The run's settings, which give the region, the formats and the key for pseudonyms.

    Returns:
        What the run holds about the subscriber.

    Raises:
        InputError: The run does not come from `callweave run`, the settings lack the key of its
            pseudonyms, or the number is not in it.
    """
    check_is_main_run(run.manifest, str(run.folder))
    spellings = _stored_spellings(run, number, settings)
    find = _find_in_index if run.manifest["metrics"].get("lookup_index") else _find_in_tables
    if not (found := find(run, spellings)):
        hint = " For a national number, name its country, as in --set numbers.region=ES."
        raise InputError(
            f"That number is in no accepted call of {run.folder}. Check it."
            + hint * (not settings.numbers.region)
        )
    stored_id, rows, ties = found
    rows |= _circles_and_features(run, stored_id)
    order = [("weight", "descending"), ("calls", "descending"), ("id", "ascending")]
    return Subscriber(
        stored_id, rows, len(ties), ties.sort_by(order).slice(0, MAX_TIES_SHOWN).to_pylist()
    )


def _circles_and_features(run: Run, stored_id: str) -> dict[str, Rows]:
    """Return a subscriber's rows of the tables `circles` and `features`, by table.

    A circle is a household-sized group that the subscriber is in. Each row of `circles` also gets
    the columns that describe its circle, from `circle_groups`.
    """
    is_own = pc.field("id") == stored_id
    rows = {
        table: run.read(table, where=is_own).to_pylist()
        for table in TABLES_SORTED_BY_ID
        if table in run
    }
    if row_of_circle := {row["circle"]: row for row in rows.get("circles", ())}:
        is_own_circle = reduce(or_, (pc.field("circle") == circle for circle in row_of_circle))
        for group in run.read("circle_groups", where=is_own_circle).to_pylist():
            row_of_circle[group["circle"]] |= group
    return rows


def _find_in_tables(run: Run, spellings: list[str]) -> Found | None:
    """Find a subscriber by scanning the tables of a run that has no lookup index.

    Args:
        run: The run to search.
        spellings: The ids that the subscriber's number may be stored as, the likeliest first.

    Returns:
        The id as stored, its rows by table, and its ties with the other end as `id`. None if the
        run has none of the ids.
    """
    # A run without `assignments` still has its ids at the ends of its edges.
    table, columns = ("assignments", ["id"]) if "assignments" in run else ("edges", ["src", "dst"])
    matches = (_stored_id(ids, spellings) for ids in run.read(table, columns).columns)
    if not (stored_id := next(filter(None, matches), None)):
        return None
    rows = {
        table: run.read(table, where=pc.field("id") == stored_id).to_pylist()
        for table in MEMBERSHIP_TABLES
        if table in run
    }
    is_own = (pc.field("src") == stored_id) | (pc.field("dst") == stored_id)
    ties = run.read("ties", ["src", "dst", *TIE_COLUMNS], is_own)
    other = pc.if_else(pc.equal(ties["src"], stored_id), ties["dst"], ties["src"])
    return stored_id, rows, ties.select(TIE_COLUMNS).append_column("id", other)


def _find_in_index(run: Run, spellings: list[str]) -> Found | None:
    """Find a subscriber through the run's lookup index, which reads only a few row groups.

    The index is a copy of the rows, sorted by the column `key`. That is the CRC-32 of the id, taken
    without punctuation if the id is a number such as `600 111 222`.

    Args:
        run: The run to search.
        spellings: The ids that the subscriber's number may be stored as, the likeliest first.

    Returns:
        The id as stored, its rows by table, and its ties with the other end as `id`. None if the
        run has none of the ids.
    """
    texts = {form for text in spellings for form in (text, re.sub(r"[^\d+]", "", text))}
    keys = (zlib.crc32(text.encode(errors="replace")) for text in texts)
    has_key = reduce(or_, (pc.field("key") == key for key in keys))
    same_hash = run.read(MEMBERS_INDEX, where=has_key)
    if not (stored_id := _stored_id(same_hash["id"], spellings)):
        return None

    def rows_of(table: str) -> pa.Table:
        """Return the subscriber's rows of one table, from the index's columns `TABLE__NAME`."""
        own = same_hash.filter((pc.field("id") == stored_id) & (pc.field("table") == table))
        columns = [column for column in own.column_names if column.startswith(f"{table}__")]
        return pa.table({"id": own["id"]} | {c.partition("__")[2]: own[c] for c in columns})

    rows = {table: rows_of(table).to_pylist() for table in MEMBERSHIP_TABLES if table in run}
    ties = run.read(TIES_INDEX, [*TIE_COLUMNS, "other"], has_key & (pc.field("id") == stored_id))
    return stored_id, rows, ties.rename_columns([*TIE_COLUMNS, "id"])


def _stored_spellings(run: Run, number: str, settings: Settings) -> list[str]:
    """Return the ids under which a run may have stored a typed phone number, the likeliest first.

    These are the ways to write the number, such as with or without its country code. If the run
    replaced numbers with pseudonyms, the pseudonym of each is returned instead, unless the user has
    typed a pseudonym.

    Raises:
        InputError: The settings do not give the secret key that the run's pseudonyms came from.
    """
    spellings = _possible_spellings(number.strip(), settings)
    # Only a run with pseudonyms has a `key_id`. A pseudonym is 32 hexadecimal digits.
    if not run.manifest["key_id"] or re.fullmatch("[0-9a-f]{32}", spellings[0]):
        return spellings
    key = Key.of(settings.numbers)
    if not key or key.id != run.manifest["key_id"]:
        raise InputError(
            f"{run.folder} has pseudonyms from another key. "
            "Name its key with --set numbers.key_file=FILE, or look up the pseudonym."
        )
    return list(map(key.pseudonym, spellings))


def _stored_id(ids: pa.ChunkedArray, spellings: list[str]) -> str | None:
    """Return the one of a run's `ids` that stands for a typed phone number, or None.

    `spellings` lists the ways to write that number, and an earlier one is preferred. If no id
    matches exactly, ids such as `600 111 222` are compared without their punctuation.
    """
    if exact_match := _first_match(ids, ids, spellings):
        return exact_match
    punctuated = ids.filter(pc.match_substring_regex(ids, PUNCTUATED_NUMBER))
    return _first_match(
        punctuated, pc.replace_substring_regex(punctuated, r"[^\d+]", ""), spellings
    )


def _first_match(ids: pa.ChunkedArray, keys: pa.ChunkedArray, spellings: list[str]) -> str | None:
    """Return the id that matches the earliest of `spellings`, or None if none matches.

    Args:
        ids: The ids as the run stores them.
        keys: For each id, the text to compare: the id itself, or the id without punctuation.
        spellings: The ways to write the wanted phone number, the likeliest first.
    """
    ranks = pc.index_in(keys, pa.array(spellings))
    if ranks.null_count == len(ids):
        return None
    best_row = pc.index(ranks, pc.min(ranks)).as_py()
    return ids[best_row].as_py()


def _possible_spellings(number: str, settings: Settings) -> list[str]:
    """Return the ways in which a run may have written a typed phone number, the likeliest first.

    First comes the number as typed, then as ingest would store it. A run without `numbers.region`
    stores numbers as the log wrote them, so the forms with and without `+` or `00` follow, and the
    national forms if the region is known.
    """
    # The number may be wrapped as in a log, such as `sip:+4420@host`. Unwrap it once by the general
    # rules (None), and once by the pattern of each vendor's log format.
    patterns = [None, *(known.number_pattern for known in candidates(settings).values())]
    unwrapped = [unwrap_party(number, pattern) for pattern in patterns]
    spellings = [
        number,
        *unwrapped,
        *(normalise_number(text, settings.numbers.region) for text in unwrapped),
    ]
    for text in spellings[:]:
        if re.match(DIALLED, text, re.ASCII):
            bare = rewritten(text, [PUNCTUATION])
            digits = re.sub(r"^(\+|00)", "", bare)
            # Only long ids are taken for phone numbers: the short id 007 must not match 7.
            spellings += [bare, f"+{digits}", f"00{digits}", digits] if len(digits) > 6 else []
    if region := settings.numbers.region:
        # Drop the `+` and a country code of one to three digits, and try each with and without a
        # leading 0. Keep the forms that are still the same number in this region.
        tails = (full[start:] for full in spellings[:] for start in (2, 3, 4))
        national = [prefix + tail for tail in tails for prefix in ("", "0")]
        spellings += [
            n
            for n in national
            if normalise_number(n, region) == normalise_number(unwrapped[0], region)
        ]
    return list(dict.fromkeys(spellings))
