"""Infer what can safely be inferred of columns that have no names."""

import re
from collections.abc import Callable, Sequence

from callweave.errors import InputError
from callweave.ingest.detect import spelling, words
from callweave.ingest.detect.headers import masked
from callweave.ingest.detect.parties import is_phone_number, unwrapped
from callweave.ingest.detect.sample import Sample
from callweave.settings.tree import Settings

EARLIEST_EPOCH = 1e8  # 1973
LONGEST_LOG = 3e7  # seconds; ten-digit phone numbers are spread far wider than a sample's times
Inferred = tuple[dict[str, int], list[str]]  # the roles, and what to tell the user


def edge_list_roles(sample: Sample, settings: Settings) -> Inferred:
    roles = {"caller": 0, "callee": 1}
    if len(sample.shape.columns) == 2:
        return roles, []
    meaning: str = settings.input.third_column
    notes = []
    if meaning == "auto":
        meaning, other = (
            ("time", "weight") if _are_times(_columns(sample)[2]) else ("weight", "time")
        )
        notes.append(
            f"The edge list's third column was read as a {meaning}. "
            f"If it is a {other}: --set input.third_column={other}"
        )
    return roles | {"weight" if meaning == "weight" else "start": 2}, notes


def call_log_roles(sample: Sample, named: dict[str, int]) -> Inferred:
    """Times, directions and phone numbers can be told by their looks. Amounts cannot."""
    free = {at: cells for at, cells in enumerate(_columns(sample)) if at not in named.values()}
    inferred: dict[str, int] = {}
    looks: list[tuple[list[str], Callable[[Sequence[str]], bool]]] = [
        (["start"], are_starts),
        (["direction"], lambda cells: mostly(cells, _is_direction)),
        (["status"], lambda cells: mostly(cells, _is_status)),
        (["caller", "callee"], lambda cells: mostly(cells, _is_phone_number, 0.6)),
    ]
    for roles, test in looks:
        wanted = [role for role in roles if role not in named]
        fitting = [at for at, cells in free.items() if test(cells)]
        # Of several times, the first is the start. Any other tie is not ours to break.
        if len(fitting) == len(wanted) or (wanted == ["start"] and fitting):
            inferred |= zip(wanted, fitting, strict=False)
        free = {at: cells for at, cells in free.items() if at not in fitting}
    if not (named | inferred).keys() >= {"caller", "callee"}:
        first = sample.first_line
        raise InputError(
            f"{sample.place}: no header names the calling and called numbers (the first line is: "
            f"{masked(first)[:120]}). Add a header such as caller,callee,start,duration or number "
            "the columns from 1: --set columns.caller=1 --set columns.callee=2"
        )
    return inferred | named, _notes(inferred, free, has_duration="duration" in named)


def _notes(
    inferred: dict[str, int], free: dict[int, list[str]], *, has_duration: bool
) -> list[str]:
    notes = []
    if inferred:
        in_order = sorted(inferred, key=inferred.__getitem__)
        found = ", ".join(f"column {inferred[role] + 1} as the {role}" for role in in_order)
        notes.append(
            f"The log has no header, so the values decided: {found}. "
            f"To choose otherwise: --set columns.{in_order[0]}=N, and so on"
        )
    amounts = [at + 1 for at, cells in free.items() if mostly(cells, spelling.is_amount)]
    if amounts and not has_duration:
        notes.append(
            f"No column was taken for the duration, so calls of no length count. If column "
            f"{amounts[0]} is the duration: --set columns.duration={amounts[0]}"
        )
    return notes


def _columns(sample: Sample) -> list[list[str]]:
    return [sample.values(at) for at in range(len(sample.shape.columns))]


def mostly(cells: Sequence[str], test: Callable[[str], object], share: float = 0.9) -> bool:
    return sum(bool(test(cell)) for cell in cells) > share * len(cells)


def _is_direction(cell: str) -> bool:
    return cell.lower() not in ("true", "false") and words.says(cell, words.DIRECTIONS)


def _is_status(cell: str) -> bool:
    return not cell.isdigit() and words.says(cell, words.RESULTS)


def _is_phone_number(cell: str) -> bool:
    return is_phone_number(unwrapped(cell))


def are_starts(cells: Sequence[str]) -> bool:
    if mostly(cells, lambda cell: re.fullmatch(r"1\d{9}(\.\d+)?", cell)):
        seconds = sorted(float(cell) for cell in cells if re.fullmatch(r"\d+(\.\d+)?", cell))
        # Numbers in one block lie as close as times do, but they recur.
        is_varied = len(set(seconds)) > 0.9 * len(seconds)
        return is_varied and seconds[-1] - seconds[0] < LONGEST_LOG
    if spelling.clock_of(cells) == "digits":
        return mostly(cells, lambda cell: spelling.is_moment(cell, "digits"))
    return mostly(
        cells, lambda cell: not re.match(spelling.COUNT, cell) and spelling.is_moment(cell)
    )


def _are_times(cells: list[str]) -> bool:
    """Dates, epoch seconds and long rising runs are times; other numbers are weights."""
    numbers = [number for cell in cells if (number := spelling.parse_amount(cell)) is not None]
    if 2 * len(numbers) < len(cells):
        return True
    is_rising = numbers == sorted(numbers) and len(set(numbers)) >= 20
    return is_rising or min(numbers, default=0) >= EARLIEST_EPOCH
