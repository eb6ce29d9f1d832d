"""Recognise columns by their names."""

import re
import shlex
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NoReturn

from callweave.errors import InputError
from callweave.ingest.detect.layout import Kind
from callweave.settings.tree import Settings

# For each role, its usual names without case or punctuation, the most telling first.
NAMES = {
    "caller": "caller callernumber callingnumber callingparty callingpartynumber calling "
    "callingmsisdn anumber anum aparty amsisdn msisdna from fromnumber source sourcenumber src "
    "sender origin originator originatingnumber originatingmsisdn callermsisdn callerphone "
    "calleridnumber partya callerid cli ani msisdn",
    "callee": "callee calleenumber callednumber calledparty calledpartynumber called "
    "calledmsisdn bnumber bnum bparty bmsisdn msisdnb to tonumber destination destinationnumber "
    "dest dst target recipient receiver terminatingnumber terminatingmsisdn calleemsisdn "
    "calleephone partyb calleeid calledid dialednumber diallednumber numbercalled dnis "
    "msisdncounterpart counterpart otherpartynumber otherparty othermsisdn other",
    "start": "start starttime startedat callstart callstarttime timestamp datetime ts "
    "startdatetime calldatetime starttimestamp startstamp eventtime startdate calldate date "
    "fecha datum",
    "time": "starttime calltime time hora heure uhrzeit zeit ora",
    "duration": "billsec talktime talking connectedtime talkduration conversationtime "
    "billableseconds billingseconds conversationduration acctsessiontime duration callduration "
    "dur seconds secs minutes length sessiontime duracion duracao duree dauer durata",
    "cost": "cost callcost price charge amount coste importe kosten cout costo",
    "direction": "direction calldirection outgoing",
    "type": "type calltype eventtype recordtype interaction",
    "status": "disposition status callstatus",
    "record_id": "recordid cdrid callid acctsessionid uniqueid uuid id",
    "linked_id": "linkedid correlationid",
}
KNOWN_NAMES = frozenset(" ".join(NAMES.values()).split())
DATE_NAMES = ("startdate", "calldate", "date", "day", "fecha", "datum", "data")
PARTIES = {"caller": "the calling number", "callee": "the called number"}
SECONDS_PER_UNIT = {
    unit: seconds
    for units, seconds in (
        ("s sec secs second seconds seg segundos sek sekunden secondes hhmmss hmmss mmss", 1.0),
        ("ms msec millis milliseconds", 0.001),
        ("us microseconds", 1e-6),
        ("ns nanoseconds", 1e-9),
        ("m min mins minute minutes minutos minuten", 60.0),
        ("h hours", 3600.0),
    )
    for unit in units.split()
}
# Names that graph tools give to the two ends of an edge.
ENDS = [("src", "dst"), ("source", "target"), ("u", "v"), ("i", "j"), ("fromnodeid", "tonodeid")]
WEIGHT_NAMES = ("weight", "w", "value", "count")


def plain(name: str) -> str:
    """A column's name without case, punctuation or unit.

    >>> plain("A_Number"), plain("Duration (min)"), plain("call_duration_ms")
    ('anumber', 'duration', 'callduration')
    """
    return _name_and_unit(name)[0]


@lru_cache(4096)
def words_of(heading: str) -> tuple[str, ...]:
    """The words of a heading, in lower case and without accents.

    >>> words_of("servedMSISDN"), words_of("Número_llamado")
    (('served', 'msisdn'), ('numero', 'llamado'))
    """
    bare = "".join(c for c in unicodedata.normalize("NFD", heading) if not unicodedata.combining(c))
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", bare)
    return tuple(re.findall(r"[^\W_]+", parted.lower()))


def kind_of(columns: Sequence[str], settings: Settings) -> Kind:
    """Only names that mark an edge list make one: its ties follow another rule."""
    if settings.input.format != "auto":
        return "edges" if settings.input.format == "edges" else "calls"
    names = [plain(column) for column in columns]
    is_bare = len([name for name in names if name and name not in WEIGHT_NAMES]) == 2
    is_graph = _ends(names) and (is_bare or "weight" in names)
    is_named = settings.columns.caller or settings.columns.callee
    return "edges" if is_graph and not is_named else "calls"


def is_header(cells: Sequence[str], settings: Settings) -> bool:
    """Whether a line names both parties."""
    found = _find_roles(cells, settings)
    return PARTIES.keys() <= found.keys() or _ends([plain(c) for c in cells]) is not None


def named_roles(place: str, columns: Sequence[str], settings: Settings) -> dict[str, int]:
    """The roles that the settings give, each of which must be there."""
    roles = _named(columns, settings)
    for role, name in settings.columns.model_dump(exclude_none=True).items():
        if name and role not in roles:
            raise InputError(
                f"{place}: there is no column {name} (found: {listed(columns)}). "
                f"Correct the setting columns.{role}."
            )
    return roles


def other_roles(
    columns: Sequence[str], settings: Settings, parties: dict[str, int]
) -> dict[str, int]:
    """The parties' columns, and whatever roles the settings and the usual names give the rest."""
    return _find_roles(columns, settings, parties)


def refuse_missing_party(place: str, columns: Sequence[str], settings: Settings) -> NoReturn:
    role = "callee" if "caller" in _find_roles(columns, settings) else "caller"
    raise InputError(
        f"{place}: no column looks like {PARTIES[role]} (found: {listed(columns)}). "
        f"Name it with --set columns.{role}=NAME"
    )


def check_distinct(place: str, columns: Sequence[str], roles: dict[str, int]) -> None:
    names = [column.strip().lower() for column in columns]
    for index in roles.values():
        if names.count(names[index]) > 1:
            raise InputError(f"{place}: two columns are called {columns[index]}. Rename one.")


def flag_for(role: str, heading: str) -> str:
    return f"--set {shlex.quote(f'columns.{role}={listed([heading])}')}"


def edge_roles(place: str, columns: Sequence[str], settings: Settings) -> dict[str, int]:
    """The ends by name or, failing that, the first two columns; the weight by name."""
    names = [plain(column) for column in columns]
    if settings.columns.caller or settings.columns.callee or len(columns) < 2:
        found = _find_roles(columns, settings) | named_roles(place, columns, settings)
        if not PARTIES.keys() <= found.keys():
            refuse_missing_party(place, columns, settings)
        check_distinct(place, columns, found)
    else:
        found = _find_roles(columns, settings)
    by_name = (found["caller"], found["callee"]) if PARTIES.keys() <= found.keys() else None
    roles = dict(zip(PARTIES, by_name or _ends(names) or (0, 1), strict=True))
    others = [index for index in range(len(names)) if index not in roles.values()]
    meaning = settings.input.third_column
    weights = others if meaning == "weight" else [i for i in others if names[i] in WEIGHT_NAMES]
    if weights and meaning != "time":
        roles["weight"] = weights[0]
    times = {role: found[role] for role in ("start", "time") if found.get(role) in others}
    return times | roles


def seconds_per_unit(place: str, column: str, usual: str) -> float:
    name, unit = _name_and_unit(column)
    if unit and unit not in SECONDS_PER_UNIT:
        raise InputError(
            f"{place}: the unit of the column {column} is not known. "
            "Name it with --set input.duration_unit=s, ms, min or h"
        )
    named = (word for word in (unit, name, *words_of(column)[-1:]) if word in SECONDS_PER_UNIT)
    return SECONDS_PER_UNIT[next(named, usual)]


def listed(columns: Sequence[str]) -> str:
    """Column names for a message. A supposed header may be a row, so long numbers are masked."""
    names = [masked(c) if len(re.findall(r"\d", c)) > 2 else c for c in columns[:30]]
    return ", ".join(name[:40] for name in names)


def masked(text: str) -> str:
    """Keep the shape of a row and lose its phone numbers."""
    return re.sub(r"\d", "#", text)


@lru_cache(4096)
def _name_and_unit(column: str) -> tuple[str, str]:
    bracketed = re.fullmatch(r"(.+?)[(\[](.*)[)\]]\s*", column)
    name, unit = (
        "".join(words_of(text)) for text in (bracketed.groups() if bracketed else (column, ""))
    )
    suffixed = re.fullmatch(r"(duration|callduration|talktime|dur)(?:in)?(.+)", name)
    if suffixed and suffixed[2] in SECONDS_PER_UNIT:
        return suffixed[1], suffixed[2]
    return name, unit.removeprefix("in")


def _named(columns: Sequence[str], settings: Settings) -> dict[str, int]:
    exact = [column.strip().lower() for column in columns]
    return {
        role: exact.index(name.strip().lower())
        for role, name in settings.columns
        if name and name.strip().lower() in exact
    }


def _find_roles(
    columns: Sequence[str], settings: Settings, parties: dict[str, int] | None = None
) -> dict[str, int]:
    roles = _named(columns, settings) | (parties or {})
    chosen = {role for role, name in settings.columns if name is not None}
    chosen |= set() if parties is None else PARTIES.keys()
    names = [plain(column) for column in columns]
    for role, usual in NAMES.items():
        candidates = (names.index(name) for name in usual.split() if name in names)
        free = [index for index in candidates if index not in roles.values()]
        if free and role not in chosen:
            roles[role] = free[0]
    # A time of day completes a date. Alone, it is the start; otherwise it adds nothing.
    time = None if "time" in chosen else roles.pop("time", None)
    if time is not None and "start" not in roles:
        roles["start"] = time
    elif time is not None and names[roles["start"]].endswith(("date", "fecha", "datum")):
        roles["time"] = time
    return roles


def _ends(names: Sequence[str]) -> tuple[int, int] | None:
    numbered = [
        (f"{stem}{first}", f"{stem}{second}")
        for stem in ("id", "node", "nodeid", "user", "vertex", "v")
        for first, second in ("12", "01", "ab")
    ]
    for first, second in (*ENDS, *numbered):
        if first in names and second in names:
            return names.index(first), names.index(second)
    return None
