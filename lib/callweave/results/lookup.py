"""What a run says of one subscriber."""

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
from callweave.ingest.detect.numbers import DIALLED, PUNCTUATION, normalised
from callweave.ingest.detect.parties import unwrapped
from callweave.ingest.detect.spelling import rewritten
from callweave.ingest.key import Key
from callweave.results.run import Run
from callweave.settings.tree import Settings
from callweave.storage.run_format import (
    MEMBERS_INDEX,
    MEMBERSHIPS,
    PUNCTUATED_NUMBER,
    SORTED_BY_ID,
    TIES_INDEX,
    check_is_main_run,
)

Rows = list[dict[str, Any]]
STRONGEST = 10
OF_TIES = ["weight", "calls", "jaccard"]
Found = tuple[str, dict[str, Rows], pa.Table]  # the stored id, its rows by table, and its ties


@dataclass(frozen=True)
class Subscriber:
    id: str
    rows: dict[str, Rows]  # by table
    tie_count: int
    strongest_ties: Rows  # with the other end as `id`


def look_up(run: Run, number: str, settings: Settings) -> Subscriber:
    check_is_main_run(run.manifest, str(run.folder))
    spellings = _stored_spellings(run, number, settings)
    find = _in_index if run.manifest["metrics"].get("lookup_index") else _in_tables
    if not (found := find(run, spellings)):
        hint = " For a national number: --set numbers.region=ES, say."
        raise InputError(
            f"That number is in no accepted call of {run.folder}. Check it."
            + hint * (not settings.numbers.region)
        )
    name, rows, ties = found
    rows |= _circles_and_features(run, name)
    order = [("weight", "descending"), ("calls", "descending"), ("id", "ascending")]
    return Subscriber(name, rows, len(ties), ties.sort_by(order).slice(0, STRONGEST).to_pylist())


def _circles_and_features(run: Run, name: str) -> dict[str, Rows]:
    """Each of the circles has its row of `circle_groups` added."""
    is_own = pc.field("id") == name
    rows = {
        table: run.read(table, where=is_own).to_pylist() for table in SORTED_BY_ID if table in run
    }
    if own := {row["circle"]: row for row in rows.get("circles", ())}:
        is_one = reduce(or_, (pc.field("circle") == circle for circle in own))
        for group in run.read("circle_groups", where=is_one).to_pylist():
            own[group["circle"]] |= group
    return rows


def _in_tables(run: Run, spellings: list[str]) -> Found | None:
    table, columns = ("assignments", ["id"]) if "assignments" in run else ("edges", ["src", "dst"])
    names = (_stored_id(ids, spellings) for ids in run.read(table, columns).columns)
    if not (name := next(filter(None, names), None)):
        return None
    rows = {
        table: run.read(table, where=pc.field("id") == name).to_pylist()
        for table in MEMBERSHIPS
        if table in run
    }
    is_own = (pc.field("src") == name) | (pc.field("dst") == name)
    ties = run.read("ties", ["src", "dst", *OF_TIES], is_own)
    other = pc.if_else(pc.equal(ties["src"], name), ties["dst"], ties["src"])
    return name, rows, ties.select(OF_TIES).append_column("id", other)


def _in_index(run: Run, spellings: list[str]) -> Found | None:
    texts = {key for text in spellings for key in (text, re.sub(r"[^\d+]", "", text))}
    keys = (zlib.crc32(text.encode(errors="replace")) for text in texts)
    has_key = reduce(or_, (pc.field("key") == key for key in keys))
    near = run.read(MEMBERS_INDEX, where=has_key)
    if not (name := _stored_id(near["id"], spellings)):
        return None

    def rows_of(table: str) -> pa.Table:
        own = near.filter((pc.field("id") == name) & (pc.field("table") == table))
        columns = [column for column in own.column_names if column.startswith(f"{table}__")]
        return pa.table({"id": own["id"]} | {c.partition("__")[2]: own[c] for c in columns})

    rows = {table: rows_of(table).to_pylist() for table in MEMBERSHIPS if table in run}
    ties = run.read(TIES_INDEX, [*OF_TIES, "other"], has_key & (pc.field("id") == name))
    return name, rows, ties.rename_columns([*OF_TIES, "id"])


def _stored_spellings(run: Run, number: str, settings: Settings) -> list[str]:
    spellings = _spellings(number.strip(), settings)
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
    """The first of the spellings that is among the ids. The log may have had punctuation."""
    if name := _first_match(ids, ids, spellings):
        return name
    dotted = ids.filter(pc.match_substring_regex(ids, PUNCTUATED_NUMBER))
    return _first_match(dotted, pc.replace_substring_regex(dotted, r"[^\d+]", ""), spellings)


def _first_match(ids: pa.ChunkedArray, keys: pa.ChunkedArray, spellings: list[str]) -> str | None:
    ranks = pc.index_in(keys, pa.array(spellings))
    return (
        ids[pc.index(ranks, pc.min(ranks)).as_py()].as_py() if ranks.null_count < len(ids) else None
    )


def _spellings(number: str, settings: Settings) -> list[str]:
    """As typed, as ingest would store it, and then as a log without a region may have it."""
    patterns = [None, *(known.number_pattern for known in candidates(settings).values())]
    parties = [unwrapped(number, pattern) for pattern in patterns]
    found = [number, *parties, *(normalised(party, settings.numbers.region) for party in parties)]
    for party in found[:]:
        if re.match(DIALLED, party, re.ASCII):
            bare = rewritten(party, [PUNCTUATION])
            digits = re.sub(r"^(\+|00)", "", bare)
            # A short id is no phone number, and 007 is not 7.
            found += [bare, f"+{digits}", f"00{digits}", digits] if len(digits) > 6 else []
    if region := settings.numbers.region:
        tails = (full[start:] for full in found[:] for start in (2, 3, 4))  # past a country's code
        national = [prefix + tail for tail in tails for prefix in ("", "0")]
        found += [n for n in national if normalised(n, region) == normalised(parties[0], region)]
    return list(dict.fromkeys(found))
