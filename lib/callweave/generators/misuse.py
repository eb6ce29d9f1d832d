"""Add handsets, fraud and changes of number to a month of daily life, for the demo.

The rates are assumptions, and no method takes a constant from them.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.random import Generator
from numpy.typing import NDArray

from callweave.generators.daily_life import DailyLife

PARTIES = ("caller", "callee")
FIRST_IMEI = 35 * 10**12
CALLING_BACK = 0.05  # of those whom an odd line calls


class Kind(NamedTuple):
    """Some `lines` that each make so many `calls` to strangers, with a mean length in `seconds`."""

    lines: int
    calls: int
    unanswered: float
    seconds: int


KINDS = {
    "sim_box": Kind(lines=6, calls=80, unanswered=0.2, seconds=150),
    "ring": Kind(lines=9, calls=50, unanswered=0.3, seconds=120),
    "wangiri": Kind(lines=1, calls=300, unanswered=1.0, seconds=0),
    "robocaller": Kind(lines=1, calls=250, unanswered=0.5, seconds=10),
    "courier": Kind(lines=1, calls=120, unanswered=0.2, seconds=30),  # honest, and stays in town
}


def odd_lines() -> dict[str, list[str]]:
    """Return the numbers of each of the `KINDS`."""
    return {
        name: [f"+9998{number}{line:07}" for line in range(kind.lines)]
        for number, (name, kind) in enumerate(KINDS.items())
    }


def with_misuse(records: pa.Table, life: DailyLife, rng: Generator) -> pa.Table:
    """Give each party of some records a handset, and add the calls of the `odd_lines`."""
    numbers = life.country.numbers
    for party in PARTIES:
        handsets = pc.add(pc.index_in(records[party], numbers).cast(pa.int64()), FIRST_IMEI)
        records = records.append_column(f"{party}_imei", handsets)
    starts, town = records["start"].to_numpy(), life.country.settlement
    parts = [records]
    for number, (name, lines) in enumerate(odd_lines().items()):
        kind, people = KINDS[name], np.arange(len(town))
        line = np.repeat(np.arange(kind.lines), kind.calls)
        others = numbers.take(
            rng.choice(people[town == 1] if name == "courier" else people, len(line))
        )
        if name == "ring":  # Each of its lines also calls each other one.
            caller, callee = np.nonzero(~np.eye(kind.lines, dtype=bool))
            line = np.append(line, caller)
            others = [*others.to_pylist(), *np.take(lines, callee)]
        times = starts[np.is_busday(starts.astype("datetime64[D]"))] if name == "ring" else starts
        is_answered = rng.random(len(line)) >= kind.unanswered
        seconds = np.ceil(rng.exponential(kind.seconds, len(line))) * is_answered
        handset = line % 2 if name == "sim_box" else line
        columns = {
            "caller": np.take(lines, line),
            "callee": others,
            "start": rng.choice(times, len(line)),
            "duration": seconds.astype(np.int32),
            "type": np.full(len(line), "voice"),
            "caller_cell": np.full(len(line), f"C{number}"),
            "caller_imei": FIRST_IMEI - 100 * (number + 1) + handset,
        }
        dialled = pa.table(columns)
        back = dialled.filter(is_answered & (rng.random(len(line)) < CALLING_BACK))
        turned = [column.replace("caller", "callee") for column in back.column_names[2:]]
        parts += [dialled, back.rename_columns(["callee", "caller", *turned])]
    return pa.concat_tables(parts, promote_options="default").sort_by("start")


def under_other_numbers(records: pa.Table, numbers: NDArray) -> pa.Table:
    """Return the records with `other_number` in place of each of these numbers."""
    old, new = pa.array(numbers, pa.string()), pa.array(list(map(other_number, numbers)))
    for party in PARTIES:
        column = pc.coalesce(new.take(pc.index_in(records[party], old)), records[party])
        records = records.set_column(records.column_names.index(party), party, column)
    return records


def other_number(number: str) -> str:
    """Return a number that no generated subscriber has, made from one that somebody has."""
    return f"+9997{number[5:]}"
