"""Tell an edge list from a call log, and find its two ends, its weight and its time."""

import re
from collections.abc import Sequence

from callweave.errors import InputError
from callweave.ingest.detect import claims, spelling
from callweave.ingest.detect import vocabulary as say
from callweave.ingest.detect.claim import Offer
from callweave.ingest.detect.doubt import either
from callweave.ingest.detect.headers import PARTIES, canonical_name
from callweave.ingest.detect.party_claims import overlap
from callweave.ingest.detect.profile import MIN_ROWS, Column
from callweave.ingest.detect.reading import Reading

# Names that graph tools give to the two ends of an edge.
END_NAMES = [
    *(("src", "dst"), ("source", "target"), ("u", "v"), ("i", "j"), ("fromnodeid", "tonodeid")),
    *(
        (f"{stem}{first}", f"{stem}{second}")
        for stem in ("id", "node", "nodeid", "user", "vertex", "v")
        for first, second in ("12", "01", "ab")
    ),
]
NEO4J_ENDS = [re.compile(rf"(?i).*:{end}_id(\(.*\))?|_{end}") for end in ("start", "end")]
WEIGHT_NAMES = ("weight", "w", "value", "count")
MIN_EPOCH_SECONDS = 1e8  # The smallest number that is taken for a time. It falls in 1973.


def find_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """Return the indexes of two headings such as `src, dst` or `:START_ID, :END_ID`, or None."""
    found = [at for end in NEO4J_ENDS for at, name in enumerate(names) if end.fullmatch(name)]
    if len(found) == 2:
        return found[0], found[1]
    canonical = list(map(canonical_name, names))
    pairs = (pair for pair in END_NAMES if set(pair) <= set(canonical))
    return next(((canonical.index(a), canonical.index(b)) for a, b in pairs), None)


def is_edge_list(offer: Offer) -> bool:
    """Tell whether the columns are an edge list. The test is strict, since other rules then apply.

    Unless `input.format` decides, it takes two ends by name and nothing beside them but weights, or
    a column called `weight`, or Neo4j's headings. Without a header, it takes three columns at most.
    """
    settings = offer.settings
    columns = [c for c in offer.columns if not c.is_partition]
    if settings.input.format != "auto":
        return settings.input.format == "edges"
    if not any(column.is_named for column in columns):
        has_index = bool(columns) and not columns[0].name
        return 1 < len(columns) - has_index <= 3 and not offer.named
    names = [_bare_name(column) for column in columns]
    has_only_ends = len([name for name in names if name and name not in WEIGHT_NAMES]) == 2
    is_neo4j = any(NEO4J_ENDS[0].fullmatch(column.name) for column in columns)
    is_graph = find_ends([c.name for c in columns]) and (
        has_only_ends or is_neo4j or "weight" in names
    )
    return bool(is_graph) and not offer.given(*PARTIES)


def edge_reading(offer: Offer) -> Reading | None:
    """Read the columns as an edge list, whose ends take the purposes `caller` and `callee`."""
    columns = [column for column in offer.free if not column.is_partition]
    is_headed = any(column.is_named for column in offer.columns if not column.is_partition)
    doubts = []
    if columns and not columns[0].name:
        columns = columns[1:]
    # Without a header, that may as well be a tree that lists each node with a parent and a weight.
    is_short = not (is_headed or offer.named) and len(columns) == 3 and columns[0].at == 0
    if (
        is_short
        and columns[0].counts_rows
        and len(columns[0].cells) >= MIN_ROWS
        and overlap(*columns[1:]) > 0.5
    ):
        question = "Column 1 counts the rows, so it may be no end of an edge."
        doubts.append(either(question, "columns.caller", "2", "1"))
    elif is_short and (label := _label_among(columns)):
        columns.remove(label)
        columns += [label] if label.time_form else []
    by_name = [max(columns, key=lambda c: claims.usual_score(c, r), default=None) for r in PARTIES]
    if all(c and claims.usual_score(c, r) for c, r in zip(by_name, PARTIES, strict=True)):
        columns = [*filter(None, by_name), *(c for c in columns if c not in by_name)]
    elif at := find_ends([column.name for column in columns]):
        columns = [*(columns[n] for n in at), *(c for n, c in enumerate(columns) if n not in at)]
    purposes = offer.given(*PARTIES, "weight", "start", "time")
    if "caller" in purposes and not is_headed:
        columns = [column for column in columns if column.at > purposes["caller"].at] or columns
    for purpose in PARTIES:
        if purpose not in purposes and columns:
            purposes[purpose] = columns.pop(0)
    if not PARTIES.keys() <= purposes.keys():
        return None
    meaning = offer.settings.input.third_column
    if is_headed:
        weights = [c for c in columns if meaning == "weight" or _bare_name(c) in WEIGHT_NAMES]
        purposes |= (
            {"weight": weights[0]}
            if weights and meaning != "time" and offer.is_open("weight")
            else {}
        )
        times = max(claims.start_claims(offer), key=lambda claim: claim.score).purposes
        if all(c in columns and (c.canonical in say.KNOWN_NAMES) for c in times.values()):
            purposes = {**times, **purposes}
        for column in columns if "weight" not in purposes and offer.is_open("weight") else ():
            if column not in purposes.values() and column.positive and not column.says("id"):
                question = f"{column} may be the weight of each edge, and is not used."
                doubts.append(either(question, "columns.weight", "", column.name, is_grave=False))
                break
    elif columns:
        if meaning == "auto" and offer.is_open("weight"):
            meaning, other = ("time", "weight") if _are_times(columns[0]) else ("weight", "time")
            question = f"The edge list's third column was read as a {meaning}."
            doubts.append(either(question, "input.third_column", meaning, other, is_grave=False))
        if meaning != "auto":
            purposes.setdefault("weight" if meaning == "weight" else "start", columns[0])
    return Reading(purposes, doubts=tuple(doubts))


def _label_among(columns: Sequence[Column]) -> Column | None:
    """Return the first or second of three columns, if it is a time or a relation and no end.

    It shares no node with the other two, which share many.
    """
    for label in columns[:2]:
        a, b = (column for column in columns if column is not label)
        shared = len(a.distinct & b.distinct)
        is_label = label.time_form or (
            len(label.distinct) < shared and label.share_of("word") > 0.9
        )
        is_apart = not (overlap(label, a) or overlap(label, b))
        if is_label and is_apart and shared > 0.3 * max(len(a.distinct), len(b.distinct)):
            return label
    return None


def refuse_a_matrix(place: str, columns: Sequence[Column]) -> None:
    """Raise `InputError` for a square table of weights, which would be misread as edges."""
    first, *rest = columns
    side = min(len(first.cells), len(rest))
    has_margins = side >= 3 and [c.name for c in rest[:side]] == first.cells[:side]
    cells = [column.amounts for column in columns] if 4 <= len(columns) == len(first.cells) else []
    has_no_loops = cells and all(
        None not in column and not column[n] for n, column in enumerate(cells)
    )
    if (has_margins and first.name != "1") or has_no_loops:
        raise InputError(
            f"{place}: this is an adjacency matrix, with a row and a column for each node. Save it "
            "as an edge list or in Matrix Market's format, or pass the matrix to a Python function."
        )


def _bare_name(column: Column) -> str:
    return canonical_name(column.name.partition(":")[0])  # Neo4j adds a type, as in `weight:float`.


def _are_times(column: Column) -> bool:
    """Tell times from weights: they are no numbers, or a long rising run, or all very large."""
    numbers = [n for value in column.values if (n := spelling.parse_amount(value)) is not None]
    if 2 * len(numbers) < len(column.values):
        return True
    is_rising = numbers == sorted(numbers) and len(set(numbers)) >= 20
    return is_rising or min(numbers, default=0) >= MIN_EPOCH_SECONDS
