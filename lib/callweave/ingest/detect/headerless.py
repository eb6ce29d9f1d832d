"""Infer the roles of columns that have no names from their values, where that is safe."""

import re
from collections.abc import Callable, Sequence

from callweave.errors import InputError
from callweave.ingest.detect import spelling, words
from callweave.ingest.detect.headers import mask_digits
from callweave.ingest.detect.parties import is_phone_number, unwrap_party
from callweave.ingest.detect.sample import Sample
from callweave.settings.tree import Settings

# The smallest number that is taken for seconds since 1970. It falls in 1973.
MIN_EPOCH_SECONDS = 1e8
# The widest range of a sample's Unix times. Ten-digit phone numbers are spread far wider.
MAX_SPAN_SECONDS = 3e7
# The column index of each role, and notes for the user.
Inferred = tuple[dict[str, int], list[str]]


def edge_list_roles(sample: Sample, settings: Settings) -> Inferred:
    """Read the columns of an edge list without a header as two ends, then a weight or a time.

    Returns:
        The column indexes of `caller`, `callee` and any `weight` or `start`, and a note if the
        third column's meaning was guessed.
    """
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
    """Decide from its values what each column means (its role) in a call log without a header.

    Times, directions, statuses and phone numbers can be recognised. A duration is never guessed,
    because a cost looks the same.

    Args:
        sample: The sample, with numbered columns.
        named: The column index of each role that the settings give.

    Returns:
        The column index of each role, including those in `named`, and notes for the user.

    Raises:
        InputError: The caller and the callee cannot be identified.
    """
    unassigned = {
        at: cells for at, cells in enumerate(_columns(sample)) if at not in named.values()
    }
    inferred: dict[str, int] = {}
    tests: list[tuple[list[str], Callable[[Sequence[str]], bool]]] = [
        (["start"], are_starts),
        (["direction"], lambda cells: mostly(cells, _is_direction)),
        (["status"], lambda cells: mostly(cells, _is_status)),
        (["caller", "callee"], lambda cells: mostly(cells, _is_phone_number, share=0.6)),
    ]
    for roles, test in tests:
        wanted = [role for role in roles if role not in named]
        fitting = [at for at, cells in unassigned.items() if test(cells)]
        # Of several columns of times, the first is the start. For any other role, too many
        # fitting columns leave it unassigned.
        if len(fitting) == len(wanted) or (wanted == ["start"] and fitting):
            inferred |= zip(wanted, fitting, strict=False)
        unassigned = {at: cells for at, cells in unassigned.items() if at not in fitting}
    if not (named | inferred).keys() >= {"caller", "callee"}:
        line = sample.first_line
        raise InputError(
            f"{sample.place}: no header names the calling and called numbers (the first line is: "
            f"{mask_digits(line)[:120]}). Add a header such as caller,callee,start,duration or "
            "number the columns from 1: --set columns.caller=1 --set columns.callee=2"
        )
    return inferred | named, _notes_on_guesses(
        inferred, unassigned, has_duration="duration" in named
    )


def _notes_on_guesses(
    inferred: dict[str, int], free: dict[int, list[str]], *, has_duration: bool
) -> list[str]:
    """Tell the user which columns' meanings were guessed, and which column may be the duration.

    Args:
        inferred: The column index of each guessed role, such as `caller`.
        free: The sampled values of each column that was not recognised, by its index.
        has_duration: Whether the settings name the duration column.
    """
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
            f"No column was taken for the duration, so unanswered calls may count. If column "
            f"{amounts[0]} is the duration: --set columns.duration={amounts[0]}"
        )
    return notes


def _columns(sample: Sample) -> list[list[str]]:
    """Return the non-empty sampled values of each column."""
    return [sample.values(at) for at in range(len(sample.shape.columns))]


def mostly(cells: Sequence[str], test: Callable[[str], object], share: float = 0.9) -> bool:
    """Tell whether more than `share` of the cells pass `test`. False if there are no cells."""
    return sum(bool(test(cell)) for cell in cells) > share * len(cells)


def _is_direction(cell: str) -> bool:
    """Tell whether a cell names a direction. True and false need a column name to mean one."""
    return cell.lower() not in ("true", "false") and words.value_matches(cell, words.DIRECTIONS)


def _is_status(cell: str) -> bool:
    """Tell whether a cell names a call's result. A bare code such as 200 could be an amount."""
    return not cell.isdigit() and words.value_matches(cell, words.RESULTS)


def _is_phone_number(cell: str) -> bool:
    return is_phone_number(unwrap_party(cell))


def are_starts(cells: Sequence[str]) -> bool:
    """Tell whether a column's values are times, as opposed to phone numbers or amounts.

    Dates written out count, and so do digits such as 20260125210405. Ten-digit Unix times look like
    phone numbers, so they count only if they rarely repeat and span less than about a year.
    """
    if mostly(cells, lambda cell: re.fullmatch(r"1\d{9}(\.\d+)?", cell)):
        seconds = sorted(float(cell) for cell in cells if re.fullmatch(r"\d+(\.\d+)?", cell))
        # Phone numbers from one range lie as close together as times do, but they repeat.
        is_varied = len(set(seconds)) > 0.9 * len(seconds)
        return is_varied and seconds[-1] - seconds[0] < MAX_SPAN_SECONDS
    if spelling.clock_of(cells) == "digits":
        return mostly(cells, lambda cell: spelling.is_timestamp(cell, "digits"))
    return mostly(
        cells, lambda cell: not re.match(spelling.BARE_NUMBER, cell) and spelling.is_timestamp(cell)
    )


def _are_times(cells: list[str]) -> bool:
    """Tell whether the third column of an edge list holds times rather than weights.

    Times are values that are mostly not numbers, a rising run of at least 20 distinct numbers, or
    numbers that are all large enough to be Unix times.
    """
    numbers = [number for cell in cells if (number := spelling.parse_amount(cell)) is not None]
    if 2 * len(numbers) < len(cells):
        return True
    is_rising = numbers == sorted(numbers) and len(set(numbers)) >= 20
    return is_rising or min(numbers, default=0) >= MIN_EPOCH_SECONDS
