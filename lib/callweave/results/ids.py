"""Find the id under which a run stores a number that a user has typed."""

from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from callweave.errors import InputError
from callweave.results.index import is_any, is_indexed
from callweave.results.spellings import PSEUDONYM, key_of_run, possible_spellings
from callweave.settings.tree import Settings
from callweave.storage.registry import LOOKUP_NODES, TABLES
from callweave.storage.run_format import check_is_main_run

if TYPE_CHECKING:
    from callweave.results.run import Run

# Matches a phone number written with spaces or punctuation.
PUNCTUATED_NUMBER = r"^[\d+]*[ ./()-][\d+ ./()-]{6,}$"


def stored_id(run: "Run", number: str, settings: Settings, called: str = "That number") -> str:
    """Return the id of a phone number, written in any usual way, or of its pseudonym.

    Args:
        number: What the user typed.
        settings: The run's settings, which give the region, the formats and the key for pseudonyms.
        called: How an error refers to the number, which it never quotes.

    Raises:
        InputError: The run does not come from `callweave run`, the settings lack the key of its
            pseudonyms, or the number is not in it.
    """
    check_is_main_run(run.manifest, str(run.folder))
    spellings = _stored_spellings(run, number, settings)
    if found := _find_id(run, spellings) or _find_absent_id(run, spellings):
        return found
    hint = " For a national number, name its country, as in --set numbers.region=ES."
    raise InputError(
        f"{called} is in no accepted call of {run.folder}. Check it."
        + ("" if settings.numbers.region or number.lstrip().startswith("+") else hint)
    )


def _find_id(run: "Run", spellings: list[str]) -> str | None:
    """Return the id under which a run stores a number, given its possible `spellings`, or None."""
    if is_indexed(run):
        exact = run.read(LOOKUP_NODES, ["id"], is_any("id", spellings))
        # Only a number that is absent, or is stored with punctuation, needs every id to be read.
        ids = exact if len(exact) else run.read(LOOKUP_NODES, ["id"])
    elif "assignments" in run:
        ids = run.read("assignments", ["id"])
    else:
        ids = run.read("edges", list(TABLES["edges"].ids))
    return next(filter(None, (_matching_id(column, spellings) for column in ids.columns)), None)


def _find_absent_id(run: "Run", spellings: list[str]) -> str | None:
    """Do as `_find_id` for a number with no edge: one that was never answered, or has left."""
    tables = {"suspects": "id", "successors": "old_id"}
    columns = (run.read(table, [name])[name] for table, name in tables.items() if table in run)
    return next(filter(None, (_matching_id(ids, spellings) for ids in columns)), None)


def _stored_spellings(run: "Run", number: str, settings: Settings) -> list[str]:
    """Return the ids under which a run may have stored a typed phone number, the likeliest first.

    These are the ways to write the number, such as with or without its country code. If the run
    replaced numbers with pseudonyms, the pseudonym of each is returned instead, unless the user has
    typed a pseudonym.

    Raises:
        InputError: The settings do not give the secret key that the run's pseudonyms came from.
    """
    spellings = possible_spellings(number.strip(), settings)
    if not (key_id := run.manifest["key_id"]) or PSEUDONYM.fullmatch(spellings[0]):
        return spellings
    return list(map(key_of_run(key_id, settings, run.folder).pseudonym, spellings))


def _matching_id(ids: pa.ChunkedArray, spellings: list[str]) -> str | None:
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
